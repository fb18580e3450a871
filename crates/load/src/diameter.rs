use std::{collections::HashMap, time::Instant};

use aucd_aka::{EpsVector, Imsi};
use aucd_diameter::{
    Identity,
    codec::{Header, Message, Writer, application, avp, command, result},
    write_capabilities,
};
use bytes::BytesMut;
use futures_util::future::BoxFuture;
use tokio::io::AsyncWriteExt;

use super::{Inspector, Outcome, Result, Sent, Workload, connect, network, receive};

/// The ULR-Flags of an MME at an initial attach (TS 29.272 7.3.7).
const ULR_FLAGS: u32 = 0x22;
const EUTRAN: u32 = 1004;

/// Runs the workload as an MME, which asks for one vector at a time.
pub fn diameter<'a>(
    address: &'a str,
    workload: &'a Workload,
    inspect: Inspector<'a, EpsVector>,
) -> BoxFuture<'a, Outcome> {
    Box::pin(async move {
        Outcome::of(async |outcome| run(address, workload, inspect, outcome).await).await
    })
}

async fn run(
    address: &str,
    workload: &Workload,
    inspect: Inspector<'_, EpsVector>,
    outcome: &mut Outcome,
) -> Result<()> {
    let start = Instant::now();
    let mut stream = connect(address).await?;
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
    let mut last_id = 0_u32;
    let mut next_id = || {
        last_id = last_id.wrapping_add(1);
        last_id
    };
    while hss.is_none() || !in_flight.is_empty() {
        stream.write_all(&unsent).await?;
        unsent.clear();
        receive(&mut stream, &mut received).await?;
        while let Some(message) = Message::take(&mut received)? {
            let Header { command, hop_by_hop, .. } = message.header;
            if message.header.is_request() {
                mme.answer(&message, result::SUCCESS, &mut unsent, |_| {});
                continue;
            }
            let answer = success(&message);
            let Some(hss) = &hss else {
                answer?;
                hss = Some(Identity::of_sender(message.avps()?)?);
                continue;
            };
            let sent: Sent = in_flight.remove(&hop_by_hop).ok_or("an answer to no request")?;
            let has_vector = command == command::AUTHENTICATION_INFORMATION && answer.is_ok();
            if has_vector && outcome.count_vectors(workload) {
                inspect(sent.imsi, vector(&message)?);
            }
            if has_vector && workload.is_attach() {
                let id = next_id();
                let header = Header::request(application::S6A, command::UPDATE_LOCATION, id);
                mme.request(header, hss, &mut unsent, |out| update_location(sent.imsi, out));
                in_flight.insert(id, sent);
            } else {
                outcome.finish(workload, sent, answer);
            }
        }
        let time = Instant::now();
        let Some(hss) = hss.as_ref().filter(|_| time - start < workload.duration) else { continue };
        while in_flight.len() < workload.in_flight {
            let imsi = workload.draw();
            let id = next_id();
            let header = Header::request(application::S6A, command::AUTHENTICATION_INFORMATION, id);
            mme.request(header, hss, &mut unsent, |out| ask_for_vector(imsi, out));
            in_flight.insert(id, Sent { imsi, time });
        }
    }
    Ok(())
}

fn update_location(imsi: Imsi, out: &mut Writer) {
    out.octets(avp::USER_NAME, imsi.to_string());
    out.number(avp::RAT_TYPE, EUTRAN);
    out.number(avp::ULR_FLAGS, ULR_FLAGS);
    out.octets(avp::VISITED_PLMN_ID, network().to_octets());
}

fn ask_for_vector(imsi: Imsi, out: &mut Writer) {
    out.octets(avp::USER_NAME, imsi.to_string());
    out.group(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, |out| {
        out.number(avp::NUMBER_OF_REQUESTED_VECTORS, 1)
    });
    out.octets(avp::VISITED_PLMN_ID, network().to_octets());
}

fn success(answer: &Message) -> Result<(), String> {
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
