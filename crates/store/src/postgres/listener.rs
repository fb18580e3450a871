//! Receiving the notices of all replicas, by `LISTEN` on a connection of its own.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::broadcast,
    time::{sleep, timeout},
};

use super::primary::{Link, Primary};
use crate::{Error, Notice, ReceivedNotice, Result};

/// The name of the store's channel. Channels belong to a database, which may hold a store in each
/// of several schemas.
pub(super) const CHANNEL: &str = "(SELECT CASE relnamespace::regnamespace::text
    WHEN 'public' THEN 'aucd' ELSE 'aucd_' || md5(relnamespace::regnamespace::text) END
    FROM pg_class WHERE oid = 'store_state'::text::regclass)";
/// A server may vanish without closing the connection. After this much silence it is sent a query,
/// and has as long again to answer.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(3);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);

/// A notice starts with the id of the process that makes its HTTP callbacks, or with this value if
/// every replica should make them.
pub(super) const ANY_REPLICA: i64 = 0;

pub(super) fn payload(notice: &Notice, callback_owner: i64) -> String {
    format!("{callback_owner} {}", notice.encode())
}

fn parse(payload: &str, own_id: i64) -> Option<ReceivedNotice> {
    let (callback_owner, notice) = payload.split_once(' ')?;
    let needs_callback = [ANY_REPLICA, own_id].contains(&callback_owner.parse().ok()?);
    Some(ReceivedNotice { notice: Notice::decode(notice)?, needs_callback })
}

pub(super) async fn listen(primary: &Primary) -> Result<Link> {
    let link = primary.connect().await?;
    execute_in_time(&link, &format!("DO $$ BEGIN EXECUTE 'LISTEN ' || {CHANNEL}; END $$")).await?;
    Ok(link)
}

/// Relays notifications for ever. Those sent while the connection is down are lost.
pub(super) async fn relay(
    mut link: Link,
    primary: Arc<Primary>,
    own_id: i64,
    to: broadcast::Sender<ReceivedNotice>,
) {
    loop {
        let error = relay_until_failure(&mut link, &primary, own_id, &to).await;
        tracing::warn!(%error, "nodes get no cancellations until this connection is back");
        primary.abandon(link.connection.tag);
        drop(link);
        link = loop {
            match listen(&primary).await {
                Ok(link) => break link,
                Err(_) => sleep(RECONNECT_INTERVAL).await,
            }
        };
        tracing::info!("the connection that brings cancellations is back");
        let _ = to.send(Notice::Catalogue.into());
    }
}

/// Returns why the connection is of no further use.
async fn relay_until_failure(
    link: &mut Link,
    primary: &Primary,
    own_id: i64,
    to: &broadcast::Sender<ReceivedNotice>,
) -> Error {
    loop {
        if let Err(error) = primary.check(link) {
            return error;
        }
        match timeout(KEEPALIVE_INTERVAL, link.connection.notifications.recv()).await {
            Ok(Some(payload)) => drop(parse(&payload, own_id).map(|notice| to.send(notice))),
            Ok(None) => return Error::unavailable("the connection was closed"),
            Err(_) => {
                if let Err(error) = execute_in_time(link, "SELECT 1").await {
                    return error;
                }
            }
        }
    }
}

async fn execute_in_time(link: &Link, sql: &str) -> Result<()> {
    let answer = timeout(KEEPALIVE_INTERVAL, link.connection.script(sql)).await;
    answer.map_err(|_| Error::timeout("no answer"))??;
    Ok(())
}
