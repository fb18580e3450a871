use std::{
    collections::{HashMap, hash_map::Entry},
    time::Instant,
};

use aucd_aka::Imsi;
use aucd_gsup::codec::{Bcd, Frame, Message, kind};
use bytes::{Buf, BytesMut};
use futures_util::future::BoxFuture;
use tokio::io::AsyncWriteExt;

use super::{Inspector, Outcome, Result, Sent, Workload, connect, expect_quintets, receive};

const CS: u8 = 2;

/// Runs the workload as a VLR. An answer names only its IMSI, so no subscriber has two requests in
/// flight.
pub fn gsup<'a>(
    address: &'a str,
    workload: &'a Workload,
    inspect: Inspector<'a>,
) -> BoxFuture<'a, Outcome> {
    Box::pin(async move {
        Outcome::of(async |outcome| {
            let vlr =
                Vlr { workload, inspect, outcome, in_flight: HashMap::new(), unsent: Vec::new() };
            vlr.run(address).await
        })
        .await
    })
}

struct Vlr<'a> {
    workload: &'a Workload,
    inspect: Inspector<'a>,
    outcome: &'a mut Outcome,
    in_flight: HashMap<Imsi, Instant>,
    unsent: Vec<u8>,
}

impl Vlr<'_> {
    async fn run(mut self, address: &str) -> Result<()> {
        let start = Instant::now();
        let mut stream = connect(address).await?;
        let mut received = BytesMut::new();
        let mut is_known = false;
        while !is_known || !self.in_flight.is_empty() {
            receive(&mut stream, &mut received).await?;
            while let Some((frame, length)) = Frame::decode(&received)? {
                match frame {
                    Frame::Ping => Frame::Pong.encode(&mut self.unsent),
                    Frame::IdentityRequest => {
                        let serial_number = self.workload.node.as_bytes();
                        Frame::IdentityResponse { serial_number }.encode(&mut self.unsent);
                        is_known = true;
                    }
                    Frame::Gsup(payload) => self.take(Message::decode(payload)?)?,
                    _ => {}
                }
                received.advance(length);
            }
            if is_known && start.elapsed() < self.workload.duration {
                self.fill_window();
            }
            stream.write_all(&self.unsent).await?;
            self.unsent.clear();
        }
        Ok(())
    }

    fn fill_window(&mut self) {
        let now = Instant::now();
        let window = self.workload.in_flight.min(self.workload.subscribers as usize);
        while self.in_flight.len() < window {
            if let Entry::Vacant(free) = self.in_flight.entry(self.workload.draw()) {
                let imsi = Bcd::from_digits(free.key().digits());
                free.insert(now);
                self.send(kind::SEND_AUTH_INFO, imsi);
            }
        }
    }

    fn take(&mut self, message: Message) -> Result<()> {
        let imsi = message.imsi.with_digits(Imsi::from_digits)?;
        if kind::is_request(message.kind) {
            self.send(kind::result(message.kind), message.imsi);
            return Ok(());
        }
        let has_vectors = message.kind == kind::result(kind::SEND_AUTH_INFO);
        let answer = match message.cause {
            Some(cause) => Err(format!("cause {cause:#04x}")),
            None if has_vectors => expect_quintets(message.tuples.len()),
            None => Ok(()),
        };
        if has_vectors && answer.is_ok() {
            if self.outcome.count_vectors(self.workload) {
                (self.inspect)(imsi, message.tuples.into_iter().map(|(_, it)| it).collect());
            }
            if self.workload.is_attach() {
                self.send(kind::UPDATE_LOCATION, message.imsi);
                return Ok(());
            }
        }
        let time = self.in_flight.remove(&imsi).ok_or("an answer to no request")?;
        self.outcome.finish(self.workload, Sent { imsi, time }, answer);
        Ok(())
    }

    fn send(&mut self, kind: u8, imsi: Bcd) {
        Message { kind, imsi, domain: Some(CS), ..Message::default() }.encode(&mut self.unsent);
    }
}
