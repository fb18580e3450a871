//! The gateway from which hostapd gets vectors for EAP-SIM, EAP-AKA and EAP-AKA'.
//!
//! `codec` and `subscriber_queues` do no IO, and `procedures` calls the centre.

mod codec;
mod procedures;
mod socket;
mod subscriber_queues;

use std::{path::PathBuf, sync::Arc};

use aucd_access::Access;
use aucd_centre::Centre;
use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};

pub use crate::socket::Socket;
use crate::{
    codec::Request,
    procedures::Procedures,
    subscriber_queues::{Admission, SubscriberQueues},
};

/// hostapd's longest message has 86 bytes.
const MAX_DATAGRAM_BYTES: usize = 256;

#[derive(Clone, Debug)]
pub struct Settings {
    pub socket: PathBuf,
    /// Whether the socket's group may use it, as well as its owner.
    pub is_for_group: bool,
    /// Whether quintets have the separation bit, which EAP-AKA' needs.
    pub aka_prime: bool,
}

/// Serves until the drain has begun and the requests in progress are answered.
pub fn serve(
    socket: Socket,
    settings: Settings,
    access: Arc<Access>,
    centre: Arc<Centre>,
) -> BoxFuture<'static, aucd_model::Result<()>> {
    Box::pin(async move {
        let procedures = &Procedures::new(centre, &access, settings.aka_prime)?;
        let socket = &socket;
        let answer = |(request, sender): (Request, _)| async move {
            socket.reply(procedures.answer(request).await, &sender);
            request.imsi
        };
        let mut queues = SubscriberQueues::new();
        let mut in_progress = FuturesUnordered::new();
        let mut datagram = [0; MAX_DATAGRAM_BYTES];
        while !access.draining.is_cancelled() || !in_progress.is_empty() {
            let is_open = !access.draining.is_cancelled();
            tokio::select! {
                Some(imsi) = in_progress.next() => in_progress.extend(queues.finish(imsi).map(answer)),
                received = socket.receiver.recv_from(&mut datagram), if is_open => {
                    let Ok((length, sender)) = received else { continue };
                    let Some(request) = Request::decode(&datagram[..length]).filter(|_| length < MAX_DATAGRAM_BYTES) else {
                        tracing::debug!("hostapd message dropped");
                        continue;
                    };
                    match queues.push(request.imsi, (request, sender)) {
                        Admission::Start(first) => in_progress.push(answer(first)),
                        Admission::Queued => {}
                        Admission::Rejected((_, sender)) => socket.reply(procedures.reject(request), &sender),
                    }
                }
                () = access.draining.cancelled(), if is_open => {}
            }
        }
        Ok(())
    })
}
