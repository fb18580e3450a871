//! Values as people read them.

use std::time::SystemTime;

use aucd_aka::redact;
use aucd_api::{LocationKind, NodeKind, Refusal, RefusalReason};
use maud::{Markup, html};
use prost_types::Timestamp;
use time::UtcDateTime;

/// Shows what a peer or a person wrote, so that it cannot change the direction of the text around
/// it or reveal a key.
pub(crate) fn quoted(text: &str) -> Markup {
    html! { @if !text.is_empty() { bdi { (redact(text)) } } }
}

/// Formats a number as in 1,000,000.
pub(crate) fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// Formats a rate as in 1.5G, which a form takes back exactly.
pub(crate) fn short_rate(bps: u64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (factor, unit) =
        units.into_iter().find(|(factor, _)| bps as f64 >= *factor).unwrap_or((1.0, ""));
    format!("{}{unit}", bps as f64 / factor)
}

/// Formats a rate as in 1.5 Gbit/s.
pub(crate) fn rate(bps: u64) -> String {
    let short = short_rate(bps);
    let number = short.trim_end_matches(char::is_alphabetic);
    format!("{number} {}bit/s", &short[number.len()..])
}

pub(crate) fn yes_or_no(is_so: bool) -> &'static str {
    if is_so { "yes" } else { "no" }
}

/// Formats a time of day as in 14:05, in UTC.
pub(crate) fn clock(time: Timestamp) -> String {
    UtcDateTime::from_unix_timestamp(time.seconds)
        .map_or(String::new(), |it| format!("{:02}:{:02}", it.hour(), it.minute()))
}

/// How long ago, with the time itself for whoever points at it.
pub(crate) fn ago(time: Option<Timestamp>) -> Markup {
    let Some(time) = time else { return html! {} };
    let exact = Timestamp { nanos: 0, ..time }.to_string();
    let words = match Timestamp::from(SystemTime::now()).seconds - time.seconds {
        ..5 => "just now".into(),
        seconds @ ..120 => format!("{seconds} s ago"),
        seconds @ ..7200 => format!("{} min ago", seconds / 60),
        seconds @ ..172_800 => format!("{} h ago", seconds / 3600),
        _ => exact.split('T').next().unwrap_or_default().into(),
    };
    html! { time datetime=(exact) title=(exact) { (words) } }
}

pub(crate) fn protocol(name: &str) -> &str {
    match name {
        "grpc" => "gRPC",
        "gsup" => "GSUP",
        "diameter" => "Diameter",
        "sbi" => "Nudm",
        "" => "not known",
        other => other,
    }
}

pub(crate) fn node_kind(kind: NodeKind) -> &'static str {
    match kind {
        NodeKind::Cs => "2G/3G calls",
        NodeKind::Ps => "2G/3G data",
        NodeKind::Eps => "4G",
        NodeKind::FiveG => "5G",
        NodeKind::EapAkaPrime => "EAP-AKA'",
        NodeKind::Ims => "IMS",
        NodeKind::EapAka => "EAP-AKA",
        NodeKind::Unspecified => "other",
    }
}

/// Each kind of location, and the generation that it stands for.
pub(crate) const GENERATIONS: [(LocationKind, &str); 7] = [
    (LocationKind::Vlr, "2G/3G calls"),
    (LocationKind::Sgsn, "2G/3G data"),
    (LocationKind::Mme, "4G"),
    (LocationKind::Amf, "5G"),
    (LocationKind::SCscf, "IMS"),
    (LocationKind::Aaa, "Wi-Fi to 4G"),
    (LocationKind::Non3gppAmf, "Wi-Fi to 5G"),
];

pub(crate) fn reason(refusal: &Refusal) -> &str {
    match refusal.reason() {
        RefusalReason::Unknown => "the IMSI was unknown",
        RefusalReason::Barred => "the subscriber was barred",
        _ => &refusal.detail,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_comes_back_from_a_form_as_it_was() {
        for bps in [1, 999, 1001, 64_000, 1_500_000_000, 123_456_789, 3_999_999_999_999] {
            assert_eq!(aucd_model::parse_rate(&short_rate(bps)), Ok(bps));
        }
        assert_eq!([rate(1_500_000_000), count(1_000_020)], ["1.5 Gbit/s", "1,000,020"]);
    }
}
