//! One request on its way to the centre, and its reply.

use std::sync::{Arc, OnceLock};

use aucd_access::{Caller, Serving};
use aucd_aka::Imsi;
use aucd_centre::Centre;
use hyper::{StatusCode, Uri};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{problem::Problem, route::Route};

pub(crate) type Result<T> = std::result::Result<T, Problem>;

pub(crate) struct Call<'a> {
    pub(crate) centre: &'a Centre,
    pub(crate) caller: &'a Arc<Caller>,
    pub(crate) route: Route,
    pub(crate) uri: Uri,
    pub(crate) body: &'a [u8],
    /// A request counts once against its caller's limits, however many steps and tries it takes.
    pub(crate) permit: OnceLock<Serving>,
}

impl Call<'_> {
    /// Returns the request's permit and its subscriber. An NF instance's id changes with each
    /// start, so it names a node only where a location needs one.
    pub(crate) async fn admit(&self, instance: Option<&str>) -> Result<(Serving, Imsi)> {
        let node = instance.map(|id| self.caller.name_for(id)).transpose()?;
        let serving = match self.permit.get() {
            Some(serving) => serving.clone(),
            None => self.caller.serve(None)?,
        };
        self.permit.get_or_init(|| serving.clone());
        let serving = node.map(|node| serving.speaking_as(node)).transpose()?.unwrap_or(serving);
        let deconcealing = async {
            self.centre.authentication().deconceal(&serving, self.route.subscriber.parse()?).await
        };
        let imsi = deconcealing.await.map_err(|why| Problem::incorrect("supiOrSuci", why))?;
        Ok((serving, imsi))
    }

    /// Parses the members of the body that `T` has. Nesting deeper than 128 is refused.
    pub(crate) fn read<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(serde_json::from_slice(self.body)?)
    }

    /// Parses the whole body, so that a reply can repeat it.
    pub(crate) fn object(&self) -> Result<Value> {
        self.read().map(Value::Object)
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<String> {
        let pairs = form_urlencoded::parse(self.uri.query()?.as_bytes());
        let values: Vec<_> = pairs.filter(|(key, _)| key == name).map(|(_, value)| value).collect();
        Some(values.join(",")).filter(|value| !value.is_empty())
    }
}

pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    /// For a new resource, the part of its URI that follows the request's path.
    pub(crate) location: Option<String>,
    /// The body, encoded as JSON.
    pub(crate) body: Option<Vec<u8>>,
}

impl Reply {
    pub(crate) const NO_CONTENT: Self =
        Self { status: StatusCode::NO_CONTENT, location: None, body: None };

    pub(crate) fn ok(body: impl Serialize) -> Self {
        Self { status: StatusCode::OK, location: None, body: serde_json::to_vec(&body).ok() }
    }

    pub(crate) fn created(location: String, body: Value) -> Self {
        Self {
            status: StatusCode::CREATED,
            location: Some(location),
            body: serde_json::to_vec(&body).ok(),
        }
    }

    /// The reply to a PUT.
    pub(crate) fn stored(existed: bool, body: Value) -> Self {
        if existed { Self::ok(body) } else { Self::created(String::new(), body) }
    }
}
