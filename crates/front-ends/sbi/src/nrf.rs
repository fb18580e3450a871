//! Registration with the NRF (TS 29.510 5.2.2), and its access tokens (5.4.2).

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    str::FromStr,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use aucd_aka::Invalid;
use hyper::{Method, StatusCode, Uri, http::uri::Authority};
use serde_json::{Value, json};
use tokio::{sync::Mutex, time::sleep};

use crate::{
    client::{Client, ClientError, OutgoingRequest},
    new_id,
};

const DEFAULT_HEARTBEAT_SECONDS: u64 = 10;
const REGISTRATION_RETRY_DELAY: Duration = Duration::from_secs(1);
const SERVICES: [(&str, &[(&str, &str)]); 3] = [
    ("nudm-ueau", &[("v1", "1.2.2")]),
    ("nudm-uecm", &[("v1", "1.2.5")]),
    ("nudm-sdm", &[("v2", "2.2.4"), ("v1", "1.0.0")]),
];

/// The scheme and authority of an API, and any prefix.
#[derive(Clone, Debug)]
pub struct ApiRoot(String);

impl ApiRoot {
    pub fn has_tls(&self) -> bool {
        self.0.starts_with("https:")
    }
}

impl FromStr for ApiRoot {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_root = |uri: Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.query().is_none()
                && !text.contains('@')
        };
        match text.parse().is_ok_and(is_root) {
            true => Ok(Self(text.trim_end_matches('/').into())),
            false => Err(Invalid::new("expected a URL such as http://127.0.0.10:7777")),
        }
    }
}

/// Where consumers reach this replica.
pub(crate) struct Endpoint {
    pub(crate) scheme: &'static str,
    pub(crate) listening: SocketAddr,
    pub(crate) advertised: Option<Authority>,
}

pub(crate) struct Nrf {
    root: ApiRoot,
    instance: String,
    endpoint: Endpoint,
    client: Client,
    wants_tokens: AtomicBool,
    /// The access tokens by scope, with the time at which to renew each.
    tokens: Mutex<HashMap<&'static str, (String, Instant)>>,
}

impl Nrf {
    pub(crate) fn new(root: ApiRoot, endpoint: Endpoint, client: Client) -> Self {
        let wants_tokens = AtomicBool::new(false);
        Self { root, instance: new_id(), endpoint, client, wants_tokens, tokens: Mutex::default() }
    }

    /// Registers, and does so again whenever a heartbeat fails.
    pub(crate) async fn stay_registered(&self) {
        let mut last_error = String::new();
        loop {
            match self.register().await {
                Ok(period) => {
                    tracing::info!(
                        nrf = self.root.0,
                        instance = self.instance,
                        "registered with the NRF"
                    );
                    last_error.clear();
                    let error = self.keep_heartbeat(period).await;
                    tracing::warn!(%error, "the NRF has missed a heartbeat");
                }
                Err(error) => {
                    if std::mem::replace(&mut last_error, error.to_string()) != last_error {
                        tracing::warn!(nrf = self.root.0, %error, "cannot register with the NRF");
                    }
                    sleep(REGISTRATION_RETRY_DELAY).await;
                }
            }
        }
    }

    pub(crate) async fn deregister(&self) {
        if let Err(error) = self.manage(Method::DELETE, None).await {
            tracing::warn!(%error, "cannot deregister from the NRF");
        }
    }

    /// Registers this instance, and returns the time between heartbeats.
    async fn register(&self) -> Result<Duration, ClientError> {
        let profile = self.profile().await?.to_string();
        let known = self.manage(Method::PUT, Some(("application/json", profile))).await?;
        // free5GC says here that it wants tokens. Other NRFs say so with a 401.
        self.wants_tokens.fetch_or(known["customInfo"]["oauth2"] == true, Ordering::Relaxed);
        let timer = known["heartBeatTimer"].as_u64().filter(|seconds| *seconds > 0);
        Ok(Duration::from_secs(timer.unwrap_or(DEFAULT_HEARTBEAT_SECONDS).min(3600)) / 2)
    }

    async fn keep_heartbeat(&self, period: Duration) -> ClientError {
        let patch = json!([{"op": "replace", "path": "/nfStatus", "value": "REGISTERED"}]);
        loop {
            sleep(period).await;
            let body = Some(("application/json-patch+json", patch.to_string()));
            if let Err(error) = self.manage(Method::PATCH, body).await {
                return error;
            }
        }
    }

    /// Sends the NRF a request about this instance.
    async fn manage(
        &self,
        method: Method,
        body: Option<(&'static str, String)>,
    ) -> Result<Value, ClientError> {
        let sending = async {
            let uri =
                format!("{}/nnrf-nfm/v1/nf-instances/{}", self.root.0, self.instance).parse()?;
            // free5GC gives a token only to an instance that it knows, and needs none to register.
            let token = match self.token("NRF", "nnrf-nfm").await {
                Err(_) if method == Method::PUT => None,
                token => token?,
            };
            let (status, answer) = self
                .client
                .send(OutgoingRequest { method, uri, token: token.as_deref(), body })
                .await?;
            if status == StatusCode::UNAUTHORIZED {
                self.wants_tokens.store(true, Ordering::Relaxed);
                self.tokens.lock().await.clear();
            }
            if status.is_success() {
                Ok(answer)
            } else {
                Err(format!("it answered {status}").into())
            }
        };
        let result = sending.await;
        self.client.count("nrf", result.is_ok());
        result
    }

    /// An access token for a scope, or `None` if the NRF has not asked for tokens.
    pub(crate) async fn token(
        &self,
        target: &str,
        scope: &'static str,
    ) -> Result<Option<String>, ClientError> {
        if !self.wants_tokens.load(Ordering::Relaxed) {
            return Ok(None);
        }
        if let Some((token, _)) =
            self.tokens.lock().await.get(scope).filter(|(_, until)| *until > Instant::now())
        {
            return Ok(Some(token.clone()));
        }
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([
                ("grant_type", "client_credentials"),
                ("nfInstanceId", &self.instance),
                ("nfType", "UDM"),
                ("targetNfType", target),
                ("scope", scope),
            ])
            .finish();
        let uri = format!("{}/oauth2/token", self.root.0).parse()?;
        let body = Some(("application/x-www-form-urlencoded", form));
        let (status, answer) = self
            .client
            .send(OutgoingRequest { method: Method::POST, uri, token: None, body })
            .await?;
        let token =
            answer["access_token"].as_str().ok_or(format!("it gave no token, but {status}"))?;
        let life = Duration::from_secs(answer["expires_in"].as_u64().unwrap_or(60).min(86_400));
        self.tokens.lock().await.insert(scope, (token.into(), Instant::now() + life / 2));
        Ok(Some(token.into()))
    }

    async fn profile(&self) -> Result<Value, ClientError> {
        let Endpoint { scheme, listening, advertised } = &self.endpoint;
        let port = advertised.as_ref().and_then(Authority::port_u16).unwrap_or(listening.port());
        let host = match advertised {
            Some(authority) => authority.host().trim_matches(['[', ']']).to_owned(),
            None if listening.ip().is_unspecified() => {
                self.client.own_address(&self.root.0.parse()?).await?.to_string()
            }
            None => listening.ip().to_string(),
        };
        let mut profile =
            json!({"nfInstanceId": self.instance, "nfType": "UDM", "nfStatus": "REGISTERED"});
        let mut end_point = json!({"port": port});
        // Open5GS reads only the end points, and free5GC's SMF only the prefix.
        let prefix = match host.parse::<IpAddr>() {
            Ok(address) => {
                let family = if address.is_ipv4() { "ipv4" } else { "ipv6" };
                profile[format!("{family}Addresses")] = json!([host]);
                end_point[format!("{family}Address")] = json!(host);
                format!("{scheme}://{}", SocketAddr::new(address, port))
            }
            Err(_) => {
                profile["fqdn"] = json!(host);
                format!("{scheme}://{host}:{port}")
            }
        };
        let service = |(name, versions): (&str, &[(&str, &str)])| {
            let version = |(in_uri, full): &(&str, &str)| json!({"apiVersionInUri": in_uri, "apiFullVersion": full});
            json!({
                "serviceInstanceId": name,
                "serviceName": name,
                "versions": versions.iter().map(version).collect::<Value>(),
                "scheme": scheme,
                "nfServiceStatus": "REGISTERED",
                "ipEndPoints": [end_point],
                "apiPrefix": prefix,
            })
        };
        profile["nfServices"] = SERVICES.into_iter().map(service).collect();
        Ok(profile)
    }
}
