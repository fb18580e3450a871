//! A network function's two ends: a client of the daemon, and a server that it calls.

use std::{convert::Infallible, sync::Arc, time::Duration};

use aucd_aka::{Autn, NetworkName, Rand, Rejection, Usim, kdf};
use aucd_rig::Daemon;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{
    Request, Response, body::Incoming, client::conn::http2 as client,
    server::conn::http2 as server, service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::timeout,
};

pub const NETWORK: &str = "5G:mnc001.mcc001.3gppnetwork.org";
pub const INSTANCE: &str = "a0324e28-fbe0-41f1-814a-6df627fe3edb";

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub location: Option<String>,
    pub body: Value,
}

#[derive(Clone)]
pub struct Consumer {
    sender: client::SendRequest<Full<Bytes>>,
    pub root: String,
}

impl Consumer {
    pub async fn connect(daemon: &Daemon) -> Self {
        let address = daemon.address("sbi");
        Self::on(TcpStream::connect(&address).await.unwrap(), format!("http://{address}")).await
    }

    pub async fn on(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        root: String,
    ) -> Self {
        let (sender, connection) =
            client::handshake(TokioExecutor::new(), TokioIo::new(stream)).await.unwrap();
        tokio::spawn(connection);
        Self { sender, root }
    }

    pub async fn send(&self, method: &str, path: &str, body: String) -> Answer {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.root));
        let request = request.header("content-type", "application/json").body(body.into()).unwrap();
        let (head, body) = self.sender.clone().send_request(request).await.unwrap().into_parts();
        let header = |name| head.headers.get(name).map(|value| value.to_str().unwrap().to_owned());
        let body = serde_json::from_slice(&body.collect().await.unwrap().to_bytes())
            .unwrap_or(Value::Null);
        if !head.status.is_success() {
            assert_eq!(header("content-type").unwrap(), "application/problem+json");
            assert!(body["status"] == head.status.as_u16() && body["cause"].is_string());
        }
        Answer { status: head.status.as_u16(), location: header("location"), body }
    }

    pub async fn ask(&self, method: &str, path: &str, body: Value) -> Answer {
        self.send(method, path, if body.is_null() { String::new() } else { body.to_string() }).await
    }

    pub async fn get(&self, path: &str) -> Answer {
        self.ask("GET", path, Value::Null).await
    }

    pub async fn generate(&self, imsi: &str, resynchronisation: Value) -> Answer {
        let path = format!("/nudm-ueau/v1/imsi-{imsi}/security-information/generate-auth-data");
        let body = json!({"servingNetworkName": NETWORK, "ausfInstanceId": INSTANCE,
            "resynchronizationInfo": resynchronisation});
        self.ask("POST", &path, body).await
    }

    /// Registers the subscriber at the AMF with the id `amf`, which has six hex digits.
    pub async fn register(&self, imsi: &str, amf: &str, callback: &str) -> Answer {
        let body = json!({"amfInstanceId": format!("{amf}{}", &INSTANCE[6..]), "ratType": "NR",
            "deregCallbackUri": callback, "guami": guami(amf), "initialRegistrationInd": true,
            "pei": "imeisv-8665070400405301"});
        self.ask("PUT", &amf_path(imsi), body).await
    }
}

pub fn amf_path(imsi: &str) -> String {
    format!("/nudm-uecm/v1/imsi-{imsi}/registrations/amf-3gpp-access")
}

pub fn guami(amf: &str) -> Value {
    json!({"plmnId": {"mcc": "001", "mnc": "01"}, "amfId": amf})
}

/// Challenges the card. If it accepts, it must agree on every value. Otherwise the error is the
/// `resynchronizationInfo` to send back.
pub fn challenge_5g(usim: &mut Usim, answer: &Answer) -> Result<(), Value> {
    let vector = &answer.body["authenticationVector"];
    let part = |name: &str| vector[name].as_str().unwrap_or_else(|| panic!("{answer:?}"));
    let rand: Rand = part("rand").parse().unwrap();
    let autn: Autn = part("autn").parse().unwrap();
    let name: NetworkName = NETWORK.parse().unwrap();
    let card = match usim.authenticate(&rand, &autn) {
        Ok(card) => card,
        Err(Rejection::SyncFailure(auts)) => {
            return Err(json!({"rand": part("rand"), "auts": hex::encode(auts.0)}));
        }
        Err(Rejection::MacFailure) => panic!("the card found a wrong MAC"),
    };
    if vector["avType"] == "5G_HE_AKA" {
        let res_star = kdf::res_star(&card.ck, &card.ik, &name, &rand, &card.res);
        assert_eq!(part("xresStar"), hex::encode(res_star.expose()));
        assert_eq!(
            part("kausf"),
            hex::encode(kdf::kausf(&card.ck, &card.ik, &name, &autn).expose())
        );
    } else {
        let (ck, ik) = kdf::ck_ik_prime(&card.ck, &card.ik, &name, &autn);
        assert_eq!(
            ["xres", "ckPrime", "ikPrime"].map(part),
            [card.res.expose(), ck.expose(), ik.expose()].map(hex::encode)
        );
    }
    Ok(())
}

#[derive(Clone, Debug)]
pub struct Received {
    pub method: String,
    pub path: String,
    pub token: Option<String>,
    /// The request's JSON body. A body that is not JSON is kept as a string.
    pub body: Value,
}

pub struct Producer {
    pub root: String,
    requests: mpsc::UnboundedReceiver<Received>,
}

impl Producer {
    /// Starts a server that answers every request with 204.
    pub async fn willing() -> Self {
        Self::start(|_| (204, Value::Null)).await
    }

    pub async fn start(answer: impl Fn(&Received) -> (u16, Value) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let root = format!("http://{}", listener.local_addr().unwrap());
        let (sender, requests) = mpsc::unbounded_channel();
        let answer = Arc::new(answer);
        let elsewhere = format!("{root}/redirected");
        let service = service_fn(move |request: Request<Incoming>| {
            let (sender, answer, elsewhere) = (sender.clone(), answer.clone(), elsewhere.clone());
            async move {
                let (head, body) = request.into_parts();
                let text =
                    String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
                let received = Received {
                    method: head.method.to_string(),
                    path: head.uri.path().into(),
                    token: head.headers.get("authorization").map(|it| it.to_str().unwrap().into()),
                    body: serde_json::from_str(&text).unwrap_or(text.into()),
                };
                let (status, body) = answer(&received);
                let _ = sender.send(received);
                let body = Full::<Bytes>::from(if body.is_null() {
                    String::new()
                } else {
                    body.to_string()
                });
                Ok::<_, Infallible>(
                    Response::builder()
                        .status(status)
                        .header("location", elsewhere)
                        .body(body)
                        .unwrap(),
                )
            }
        });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let builder = server::Builder::new(TokioExecutor::new());
                tokio::spawn(builder.serve_connection(TokioIo::new(stream), service.clone()));
            }
        });
        Self { root, requests }
    }

    pub async fn next(&mut self) -> Received {
        timeout(Duration::from_secs(30), self.requests.recv()).await.expect("nothing came").unwrap()
    }
}
