use std::{
    collections::{HashMap, hash_map::Entry},
    error::Error,
    time::{Duration, Instant},
};

use aucd_aka::Imsi;
use aucd_gsup::codec::{Bcd, Frame, Message, kind};
use bytes::{Buf, BytesMut};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use super::{Inspector, Outcome, Workload, expect_quintets};

const PATIENCE: Duration = Duration::from_secs(30);
const CS: u8 = 2;

/// An answer names only its IMSI, so no subscriber has two requests in flight.
pub async fn gsup(address: &str, workload: &Workload, inspect: Inspector<'_>) -> Outcome {
    let (start, mut outcome) = (Instant::now(), Outcome::new());
    let broken =
        run(address, workload, inspect, &mut outcome).await.err().map(|why| why.to_string());
    Outcome { broken, elapsed: start.elapsed(), ..outcome }
}

async fn run(
    address: &str,
    workload: &Workload,
    inspect: Inspector<'_>,
    outcome: &mut Outcome,
) -> Result<(), Box<dyn Error>> {
    let start = Instant::now();
    let mut stream = timeout(PATIENCE, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    let (mut received, mut unsent) = (BytesMut::new(), Vec::new());
    let (mut in_flight, mut is_known) = (HashMap::new(), false);
    let window = workload.in_flight.min(workload.subscribers as usize);
    while !is_known || !in_flight.is_empty() {
        received.reserve(256 << 10);
        if timeout(PATIENCE, stream.read_buf(&mut received)).await.or(Err("no answer"))?? == 0 {
            return Err("the server closed the connection".into());
        }
        while let Some((frame, length)) = Frame::decode(&received)? {
            match frame {
                Frame::Ping => Frame::Pong.encode(&mut unsent),
                Frame::IdentityRequest => {
                    Frame::IdentityResponse { serial_number: workload.node.as_bytes() }
                        .encode(&mut unsent);
                    is_known = true;
                }
                Frame::Gsup(payload) => {
                    let Message { imsi, cause, tuples, .. } = Message::decode(payload)?;
                    let imsi = imsi.with_digits(Imsi::from_digits)?;
                    let sent = in_flight.remove(&imsi).ok_or("an answer to no request")?;
                    let answer = cause.map_or(expect_quintets(tuples.len()), |it| {
                        Err(format!("cause {it:#04x}"))
                    });
                    if outcome.note(workload, sent, answer) {
                        inspect(imsi, tuples.into_iter().map(|(_, quintet)| quintet).collect());
                    }
                }
                _ => {}
            }
            received.advance(length);
        }
        let now = Instant::now();
        while is_known && in_flight.len() < window && now - start < workload.duration {
            if let Entry::Vacant(free) = in_flight.entry(workload.draw()) {
                let (kind, imsi) = (kind::SEND_AUTH_INFO, Bcd::from_digits(free.key().digits()));
                Message { kind, imsi, domain: Some(CS), ..Message::default() }.encode(&mut unsent);
                free.insert(now);
            }
        }
        stream.write_all(&unsent).await?;
        unsent.clear();
    }
    Ok(())
}
