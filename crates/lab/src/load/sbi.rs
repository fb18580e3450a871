use std::{
    error::Error,
    time::{Duration, Instant},
};

use aucd_aka::FiveGVector;
use bytes::Bytes;
use futures_util::{StreamExt, stream::FuturesUnordered};
use http_body_util::{BodyExt, Full};
use hyper::{Request, client::conn::http2, header::CONTENT_TYPE};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::{net::TcpStream, time::timeout};

use super::{Inspector, Outcome, Workload, network};

const PATIENCE: Duration = Duration::from_secs(30);
const AUSF: &str = "00000000-0000-4000-8000-000000000001";

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// As an AUSF, which asks for one vector at a time, by SUPI.
pub async fn sbi(
    address: &str,
    workload: &Workload,
    inspect: Inspector<'_, FiveGVector>,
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
    inspect: Inspector<'_, FiveGVector>,
    outcome: &mut Outcome,
) -> Result<()> {
    let start = Instant::now();
    let stream = timeout(PATIENCE, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let name = network().serving_network_name();
    let body = Bytes::from(
        json!({"servingNetworkName": name.as_str(), "ausfInstanceId": AUSF}).to_string(),
    );
    let ask = || async {
        let imsi = workload.draw();
        let sent = Instant::now();
        let uri = format!(
            "http://{address}/nudm-ueau/v1/imsi-{imsi}/security-information/generate-auth-data"
        );
        let request = Request::post(uri)
            .header(CONTENT_TYPE, "application/json")
            .body(Full::new(body.clone()))?;
        let (head, answer) = sender.clone().send_request(request).await?.into_parts();
        Result::Ok((imsi, sent, head.status, answer.collect().await?.to_bytes()))
    };
    let mut in_flight: FuturesUnordered<_> = (0..workload.in_flight).map(|_| ask()).collect();
    while let Some(answered) = timeout(PATIENCE, in_flight.next()).await.or(Err("no answer"))? {
        let (imsi, sent, status, answer) = answered?;
        if outcome.note(
            workload,
            sent,
            status.is_success().then_some(()).ok_or_else(|| status.to_string()),
        ) {
            inspect(imsi, vector(&serde_json::from_slice(&answer)?)?);
        }
        if start.elapsed() < workload.duration {
            in_flight.push(ask());
        }
    }
    Ok(())
}

fn vector(answer: &Value) -> Result<FiveGVector> {
    let part =
        |name| answer["authenticationVector"][name].as_str().ok_or("expected a vector of 5G AKA");
    Ok(FiveGVector {
        rand: part("rand")?.parse()?,
        autn: part("autn")?.parse()?,
        xres_star: part("xresStar")?.parse()?,
        kausf: part("kausf")?.parse()?,
    })
}
