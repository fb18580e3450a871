//! Which operation of TS 29.503 a request asks for.

use aucd_model::LocationKind;
use hyper::{Method, StatusCode};
use percent_encoding::percent_decode_str;

use crate::problem::Problem;

/// An operation of Nudm. Its name is the `kind` label of the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
pub(crate) enum Operation {
    GenerateAuthData,
    ConfirmAuth,
    DeleteAuth,
    RegisterAmf,
    UpdateAmf,
    GetAmf,
    RegisterSmf,
    DeregisterSmf,
    GetSmf,
    GetDataSets,
    GetNssai,
    GetAmData,
    GetSmfSelData,
    GetSmData,
    GetUeCtxInSmfData,
    Subscribe,
    Unsubscribe,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) operation: Operation,
    /// A SUPI or a SUCI.
    pub(crate) subscriber: String,
    /// The last segment of the path.
    pub(crate) name: String,
}

impl Route {
    pub(crate) fn of(method: &Method, path: &str) -> Result<Self, Problem> {
        let unknown = || {
            Problem::new(
                StatusCode::NOT_FOUND,
                "RESOURCE_URI_STRUCTURE_NOT_FOUND",
                "aucd has no such resource",
            )
        };
        let segments: Vec<_> = path.trim_matches('/').splitn(8, '/').collect();
        let [service, version, subscriber, rest @ ..] = &segments[..] else {
            return Err(unknown());
        };
        let methods = methods(service, version, rest).ok_or_else(unknown)?;
        let Some(&(_, operation)) = methods.iter().find(|(name, _)| name == method) else {
            let detail = "this resource does not take this method";
            return Err(Problem::new(StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED", detail));
        };
        let decode = |segment| percent_decode_str(segment).decode_utf8_lossy().into_owned();
        Ok(Self {
            operation,
            subscriber: decode(subscriber),
            name: decode(rest.last().unwrap_or(&"")),
        })
    }

    /// The kind of location that an operation on an AMF's registration is about.
    pub(crate) fn amf(&self) -> LocationKind {
        if self.name == "amf-3gpp-access" { LocationKind::Amf } else { LocationKind::Non3gppAmf }
    }
}

fn methods(
    service: &str,
    version: &str,
    rest: &[&str],
) -> Option<&'static [(&'static str, Operation)]> {
    use Operation::*;
    // OAI has one version for all services.
    if version != "v1" && (service, version) != ("nudm-sdm", "v2") {
        return None;
    }
    Some(match (service, rest) {
        ("nudm-ueau", ["security-information", "generate-auth-data"]) => {
            &[("POST", GenerateAuthData)]
        }
        // Open5GS leaves the event's id out.
        ("nudm-ueau", ["auth-events"]) => &[("POST", ConfirmAuth), ("PUT", DeleteAuth)],
        ("nudm-ueau", ["auth-events", _]) => &[("PUT", DeleteAuth)],
        ("nudm-uecm", ["registrations", "amf-3gpp-access" | "amf-non-3gpp-access"]) => {
            &[("PUT", RegisterAmf), ("PATCH", UpdateAmf), ("GET", GetAmf)]
        }
        ("nudm-uecm", ["registrations", "smf-registrations", _]) => {
            &[("PUT", RegisterSmf), ("DELETE", DeregisterSmf), ("GET", GetSmf)]
        }
        ("nudm-sdm", []) => &[("GET", GetDataSets)],
        ("nudm-sdm", ["nssai"]) => &[("GET", GetNssai)],
        ("nudm-sdm", ["am-data"]) => &[("GET", GetAmData)],
        ("nudm-sdm", ["smf-select-data"]) => &[("GET", GetSmfSelData)],
        ("nudm-sdm", ["sm-data"]) => &[("GET", GetSmData)],
        ("nudm-sdm", ["ue-context-in-smf-data"]) => &[("GET", GetUeCtxInSmfData)],
        ("nudm-sdm", ["sdm-subscriptions"]) => &[("POST", Subscribe)],
        ("nudm-sdm", ["sdm-subscriptions", _]) => &[("DELETE", Unsubscribe)],
        _ => return None,
    })
}
