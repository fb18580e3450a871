//! What each RPC needs of its caller. A method that is not listed here is refused to everyone.

use self::Need::*;
use crate::caller::VectorKind;

#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// Any caller that has a role.
    Known,
    Vectors(VectorKind),
    Serving,
    Reading,
    Administering,
}

pub(crate) const METHODS: &[(&str, &[(&str, Need)])] = &[
    (
        "auc.v1.AuthenticationService",
        &[
            ("GetQuintets", Vectors(VectorKind::Quintet)),
            ("GetTriplets", Vectors(VectorKind::Triplet)),
            ("GetEpsVectors", Vectors(VectorKind::Eps)),
            ("GetFiveGVector", Vectors(VectorKind::FiveG)),
            ("GetEapAkaPrimeVectors", Vectors(VectorKind::EapAkaPrime)),
            ("ReportFailure", Serving),
        ],
    ),
    (
        "auc.v1.LocationService",
        &[("UpdateLocation", Serving), ("PurgeLocation", Serving), ("WatchNode", Serving)],
    ),
    (
        "auc.v1.SubscriberService",
        &[
            ("GetSubscriber", Reading),
            ("ListSubscribers", Reading),
            ("CreateSubscriber", Administering),
            ("UpdateSubscriber", Administering),
            ("DeleteSubscriber", Administering),
            ("BatchDeleteSubscribers", Administering),
            ("BarSubscriber", Administering),
            ("UnbarSubscriber", Administering),
            ("UnflagSubscriber", Administering),
            ("SetSqn", Administering),
            ("DiagnoseSubscriber", Administering),
        ],
    ),
    ("auc.v1.TemporaryKeyService", &[("GetTemporaryKey", Vectors(VectorKind::TemporaryKey))]),
    ("auc.v1.ImportService", &[("Import", Administering)]),
    (
        "auc.v1.ProfileService",
        &[
            ("GetProfile", Reading),
            ("ListProfiles", Reading),
            ("CreateProfile", Administering),
            ("UpdateProfile", Administering),
            ("DeleteProfile", Administering),
        ],
    ),
    (
        "auc.v1.HomeKeyService",
        &[
            ("ListHomeKeys", Reading),
            ("CreateHomeKey", Administering),
            ("DeleteHomeKey", Administering),
        ],
    ),
    ("auc.v1.NodeService", &[("ListNodes", Reading), ("DeleteNode", Administering)]),
    (
        "auc.v1.EventService",
        &[("ListFailureReports", Reading), ("ListResyncs", Reading), ("ListAuditRecords", Reading)],
    ),
    ("grpc.health.v1.Health", &[("Check", Known), ("Watch", Known)]),
    ("grpc.reflection.v1.ServerReflection", &[("ServerReflectionInfo", Known)]),
    ("grpc.reflection.v1alpha.ServerReflection", &[("ServerReflectionInfo", Known)]),
];

pub(crate) fn services() -> impl Iterator<Item = &'static str> {
    METHODS.iter().map(|(service, _)| *service).filter(|service| service.starts_with("auc."))
}

/// How a method's requests arrive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    OneMessage,
    /// A stream that goes on through a drain, since it has work in hand.
    Import,
    /// A stream that clients keep open for as long as they run.
    Reflection,
}

pub(crate) fn input(method: &str) -> Input {
    match method {
        "Import" => Input::Import,
        "ServerReflectionInfo" => Input::Reflection,
        _ => Input::OneMessage,
    }
}
