//! Enums, which have the same numbers here as in the API.

use aucd_aka::{Invalid, Named};

use super::Result;

pub(crate) trait Choice: Named {
    /// What the API's names for its values start with.
    const PREFIX: &str;

    fn number(self) -> i32;
}

macro_rules! choices {
    ($($type:ty: $prefix:literal,)+) => {$(
        impl Choice for $type {
            const PREFIX: &str = $prefix;

            fn number(self) -> i32 {
                self as i32
            }
        }
    )+};
}

choices! {
    aucd_aka::Algorithm: "ALGORITHM",
    aucd_aka::AutsConcealment: "AUTS_CONCEALMENT",
    aucd_aka::GsmDerivation: "GSM_DERIVATION",
    aucd_aka::IndPolicy: "IND_POLICY",
    aucd_aka::ResyncOutcome: "RESYNC_OUTCOME",
    aucd_aka::suci::Scheme: "SCHEME",
    aucd_model::AccessType: "ACCESS_TYPE",
    aucd_model::Domain: "DOMAIN",
    aucd_model::FailureCause: "FAILURE_CAUSE",
    aucd_model::FiveGMethod: "FIVE_G_METHOD",
    aucd_model::IpType: "IP_TYPE",
    aucd_model::LocationKind: "LOCATION_KIND",
    aucd_model::NodeKind: "NODE_KIND",
}

pub(crate) fn choice<T: Choice>(field: &str, number: i32) -> Result<T> {
    T::ALL.iter().copied().find(|value| value.number() == number).ok_or_else(|| {
        let spelt =
            |value: &T| format!("{}_{}", T::PREFIX, value.name().replace('-', "_").to_uppercase());
        let names: Vec<_> = T::ALL.iter().map(spelt).collect();
        Invalid::new(format!("expected one of {}", names.join(", "))).of(field)
    })
}

pub(crate) fn optional_choice<T: Choice>(field: &str, number: i32) -> Result<Option<T>> {
    (number != 0).then(|| choice(field, number)).transpose()
}
