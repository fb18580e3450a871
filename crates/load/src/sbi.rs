use std::time::{Duration, Instant};

use aucd_aka::{FiveGVector, Imsi};
use aucd_client::was_never_sent;
use bytes::Bytes;
use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use http_body_util::{BodyExt, Full};
use hyper::{Method, Request, client::conn::http2, header::CONTENT_TYPE};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::time::timeout;

use super::{Inspector, Outcome, RESPONSE_TIMEOUT, Result, Sent, Workload, connect, network};

/// How long the AMF of Open5GS waits for an answer.
const AMF_TIMEOUT: Duration = Duration::from_secs(10);
const INSTANCE: &str = "00000000-0000-4000-8000-000000000001";

/// Runs the workload as an AUSF, which asks for one vector at a time, by SUPI. For an attach it
/// then registers as an AMF, and reads the access and mobility data.
pub fn sbi<'a>(
    address: &'a str,
    workload: &'a Workload,
    inspect: Inspector<'a, FiveGVector>,
) -> BoxFuture<'a, Outcome> {
    Box::pin(async move {
        Outcome::of(async |outcome| run(address, workload, None, inspect, outcome).await).await
    })
}

/// Runs the workload as [`sbi`] does, with this SUCI in every request for a vector.
pub fn sbi_by_suci<'a>(
    address: &'a str,
    workload: &'a Workload,
    suci: &'a str,
) -> BoxFuture<'a, Outcome> {
    Box::pin(async move {
        Outcome::of(async |outcome| {
            run(address, workload, Some(suci), &mut |_, _| {}, outcome).await
        })
        .await
    })
}

async fn run(
    address: &str,
    workload: &Workload,
    suci: Option<&str>,
    inspect: Inspector<'_, FiveGVector>,
    outcome: &mut Outcome,
) -> Result<()> {
    let end = Instant::now() + workload.duration;
    // A server may ask for a new connection at any time.
    while Instant::now() < end {
        let consumer = Consumer::connect(address).await?;
        use_connection(&consumer, workload, end, suci, inspect, outcome).await?;
    }
    Ok(())
}

async fn use_connection(
    consumer: &Consumer<'_>,
    workload: &Workload,
    end: Instant,
    suci: Option<&str>,
    inspect: Inspector<'_, FiveGVector>,
    outcome: &mut Outcome,
) -> Result<()> {
    let ask = || async {
        let sent = Sent { imsi: workload.draw(), time: Instant::now() };
        let vector = consumer.authenticate(sent.imsi, suci).await;
        let rest = match &vector {
            Ok(_) if workload.is_attach() => consumer.register(sent.imsi).await,
            _ => Ok(()),
        };
        (sent, vector, rest)
    };
    let mut in_flight: FuturesUnordered<_> = (0..workload.in_flight).map(|_| ask()).collect();
    let mut ending = Ok(());
    let mut is_retired = false;
    while let Some((sent, body, rest)) =
        timeout(RESPONSE_TIMEOUT, in_flight.next()).await.or(Err("no answer"))?
    {
        if let Ok(body) = &body
            && outcome.count_vectors(workload)
        {
            inspect(sent.imsi, vector(&serde_json::from_slice(body)?)?);
        }
        match body.and(rest) {
            Ok(()) => outcome.finish(workload, sent, Ok(())),
            Err(error) if error.is::<ErrorAnswer>() => {
                outcome.finish(workload, sent, Err(error.to_string()))
            }
            Err(error) if was_never_sent(&*error) => is_retired = true,
            Err(error) => ending = Err(error),
        }
        if ending.is_ok() && !is_retired && Instant::now() < end {
            in_flight.push(ask());
        }
    }
    ending
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct ErrorAnswer(String);

struct Consumer<'a> {
    address: &'a str,
    sender: http2::SendRequest<Full<Bytes>>,
    authentication: Bytes,
}

impl<'a> Consumer<'a> {
    async fn connect(address: &'a str) -> Result<Self> {
        let stream = TokioIo::new(connect(address).await?);
        let (sender, connection) = http2::handshake(TokioExecutor::new(), stream).await?;
        tokio::spawn(connection);
        let name = network().serving_network_name();
        let body = json!({"servingNetworkName": name.as_str(), "ausfInstanceId": INSTANCE});
        Ok(Self { address, sender, authentication: body.to_string().into() })
    }

    async fn authenticate(&self, imsi: Imsi, suci: Option<&str>) -> Result<Bytes> {
        let name = suci.map_or_else(|| format!("imsi-{imsi}"), String::from);
        let path = format!("nudm-ueau/v1/{name}/security-information/generate-auth-data");
        self.call(Method::POST, &path, self.authentication.clone()).await
    }

    /// Registers as the subscriber's AMF. An error is worse here than before authentication, so it
    /// is counted under a name of its own.
    async fn register(&self, imsi: Imsi) -> Result<()> {
        let answer = match timeout(AMF_TIMEOUT, self.register_and_read(imsi)).await {
            Ok(Err(error)) if error.is::<ErrorAnswer>() => error.to_string(),
            Ok(outcome) => return outcome,
            Err(_) => "no answer".into(),
        };
        Err(ErrorAnswer(format!("{answer} in a registration")).into())
    }

    async fn register_and_read(&self, imsi: Imsi) -> Result<()> {
        let registration = json!({
            "amfInstanceId": INSTANCE,
            // Each subscriber has its own callback, as with a real AMF, but nothing can be called
            // there.
            "deregCallbackUri": format!("urn:example:imsi-{imsi}"),
            "guami": {"plmnId": {"mcc": "001", "mnc": "01"}, "amfId": "020040"},
            "ratType": "NR",
        });
        let path = format!("nudm-uecm/v1/imsi-{imsi}/registrations/amf-3gpp-access");
        self.call(Method::PUT, &path, registration.to_string().into()).await?;
        self.call(Method::GET, &format!("nudm-sdm/v2/imsi-{imsi}/am-data"), Bytes::new())
            .await
            .map(drop)
    }

    async fn call(&self, method: Method, path: &str, body: Bytes) -> Result<Bytes> {
        let request = Request::builder()
            .method(method)
            .uri(format!("http://{}/{path}", self.address))
            .header(CONTENT_TYPE, "application/json")
            .body(Full::new(body))?;
        let (head, answer) = self.sender.clone().send_request(request).await?.into_parts();
        let answer = answer.collect().await?.to_bytes();
        if head.status.is_success() {
            Ok(answer)
        } else {
            Err(ErrorAnswer(head.status.to_string()).into())
        }
    }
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
