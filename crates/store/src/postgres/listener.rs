//! Hearing what other replicas announce, on a connection of its own.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::broadcast,
    time::{sleep, timeout},
};

use super::primary::{Link, Primary};
use crate::{Error, Notice, ReceivedNotice, Result};

pub(super) const CHANNEL: &str = "aucd";
/// Silence may be a server that vanished without closing the connection, so after this long it
/// is asked, and has as long again to answer.
const PATIENCE: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(250);

/// In place of a process's id, where it leaves callbacks to the others.
pub(super) const UNSIGNED: i64 = 0;

pub(super) fn payload(notice: &Notice, signature: i64) -> String {
    format!("{signature} {}", notice.encode())
}

fn hear(payload: &str, own_id: i64) -> Option<ReceivedNotice> {
    let (signature, notice) = payload.split_once(' ')?;
    let needs_callback = [UNSIGNED, own_id].contains(&signature.parse().ok()?);
    Some(ReceivedNotice { notice: Notice::decode(notice)?, needs_callback })
}

pub(super) async fn listen(primary: &Primary) -> Result<Link> {
    let link = primary.connect().await?;
    ask(&link, &format!("LISTEN {CHANNEL}")).await?;
    Ok(link)
}

/// Passes notifications on for ever. Those sent while the connection is down are lost.
pub(super) async fn relay(
    mut link: Link,
    primary: Arc<Primary>,
    own_id: i64,
    to: broadcast::Sender<ReceivedNotice>,
) {
    loop {
        let error = pass_on(&mut link, &primary, own_id, &to).await;
        tracing::warn!(%error, "nodes get no cancellations until this connection is back");
        primary.abandon(link.backend);
        drop(link);
        link = loop {
            match listen(&primary).await {
                Ok(link) => break link,
                Err(_) => sleep(PAUSE).await,
            }
        };
        tracing::info!("the connection that brings cancellations is back");
        let _ = to.send(Notice::Catalogue.into());
    }
}

/// Returns why the connection is of no further use.
async fn pass_on(
    link: &mut Link,
    primary: &Primary,
    own_id: i64,
    to: &broadcast::Sender<ReceivedNotice>,
) -> Error {
    loop {
        if let Err(error) = primary.check(link) {
            return error;
        }
        match timeout(PATIENCE, link.connection.notifications.recv()).await {
            Ok(Some(payload)) => drop(hear(&payload, own_id).map(|heard| to.send(heard))),
            Ok(None) => return Error::Unavailable("the connection was closed".into()),
            Err(_) => {
                if let Err(error) = ask(link, "SELECT 1").await {
                    return error;
                }
            }
        }
    }
}

async fn ask(link: &Link, sql: &str) -> Result<()> {
    let answer = timeout(PATIENCE, link.connection.client.batch_execute(sql)).await;
    Ok(answer.map_err(|_| Error::Unavailable("no answer".into()))??)
}
