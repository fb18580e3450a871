use std::{
    collections::HashMap,
    error::Error,
    time::{Duration, Instant},
};

use aucd_aka::{EpsVector, Imsi};
use aucd_diameter::{
    Identity,
    codec::{Header, Message, Writer, application, avp, command, result},
    write_capabilities,
};
use bytes::BytesMut;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use super::{Inspector, Outcome, Workload, network};

const PATIENCE: Duration = Duration::from_secs(30);

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// As an MME, which asks for one vector at a time.
pub async fn diameter(
    address: &str,
    workload: &Workload,
    inspect: Inspector<'_, EpsVector>,
) -> Outcome {
    let start = Instant::now();
    let mut outcome = Outcome::new();
    let broken =
        run(address, workload, inspect, &mut outcome).await.err().map(|why| why.to_string());
    Outcome { broken, elapsed: start.elapsed(), ..outcome }
}

async fn run(
    address: &str,
    workload: &Workload,
    inspect: Inspector<'_, EpsVector>,
    outcome: &mut Outcome,
) -> Result<()> {
    let start = Instant::now();
    let mut stream = timeout(PATIENCE, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    let mme = Identity { host: workload.node.parse()?, realm: "localdomain".parse()? };
    let own_address = stream.local_addr()?.ip();
    let mut unsent = Vec::new();
    Header::request(application::BASE, command::CAPABILITIES_EXCHANGE, 0).encode(
        &mut unsent,
        |out| {
            mme.write_origin(out);
            write_capabilities(own_address, out);
        },
    );
    let mut hss = None;
    let mut received = BytesMut::new();
    let mut in_flight = HashMap::new();
    let mut ids = 1..;
    while hss.is_none() || !in_flight.is_empty() {
        stream.write_all(&unsent).await?;
        unsent.clear();
        received.reserve(256 << 10);
        if timeout(PATIENCE, stream.read_buf(&mut received)).await.or(Err("no answer"))?? == 0 {
            return Err("the server closed the connection".into());
        }
        while let Some(message) = Message::take(&mut received)? {
            if message.header.is_request() {
                mme.answer(&message, result::SUCCESS, &mut unsent, |_| {});
            } else if let Some((imsi, sent)) = in_flight.remove(&message.header.hop_by_hop) {
                if outcome.note(workload, sent, success(&message)) {
                    inspect(imsi, vector(&message)?);
                }
            } else {
                success(&message)?;
                hss = Some(Identity::of_sender(message.avps()?)?);
            }
        }
        let now = Instant::now();
        let Some(hss) = hss.as_ref().filter(|_| now - start < workload.duration) else { continue };
        for id in ids.by_ref().take(workload.in_flight - in_flight.len()) {
            let imsi = workload.draw();
            let header = Header::request(application::S6A, command::AUTHENTICATION_INFORMATION, id);
            mme.request(header, hss, &mut unsent, |out| ask_for_vector(imsi, out));
            in_flight.insert(id, (imsi, now));
        }
    }
    Ok(())
}

fn ask_for_vector(imsi: Imsi, out: &mut Writer) {
    out.octets(avp::USER_NAME, imsi.to_string());
    out.group(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, |out| {
        out.number(avp::NUMBER_OF_REQUESTED_VECTORS, 1)
    });
    out.octets(avp::VISITED_PLMN_ID, network().to_octets());
}

fn success(answer: &Message) -> std::result::Result<(), String> {
    match answer.verdict() {
        Some(result::SUCCESS) => Ok(()),
        Some(other) => Err(format!("{other:?}")),
        None => Err("no result".into()),
    }
}

fn vector(answer: &Message) -> Result<EpsVector> {
    let all = answer.avps()?.required(avp::AUTHENTICATION_INFO)?.group()?;
    let vector = all.required(avp::E_UTRAN_VECTOR)?.group()?;
    let part = |kind| vector.required(kind).map(|avp| avp.data);
    Ok(EpsVector {
        rand: part(avp::RAND)?.try_into()?,
        xres: part(avp::XRES)?.try_into()?,
        autn: part(avp::AUTN)?.try_into()?,
        kasme: part(avp::KASME)?.try_into()?,
    })
}
