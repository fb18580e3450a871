//! All that has happened to one subscriber, newest first, in plain words.

use std::cmp::Reverse;

use aucd_api::*;
use maud::{Markup, html};
use prost_types::Timestamp;
use tonic::Status;

use crate::{
    visit::Visit,
    words::{self, ago, count, quoted},
};

const LENGTH: u32 = 50;

struct Entry {
    time: Option<Timestamp>,
    /// A class of the style sheet.
    tone: &'static str,
    title: Markup,
    text: Markup,
}

pub(crate) async fn show(visit: &Visit, imsi: &str) -> Result<Markup, Status> {
    macro_rules! latest {
        ($method:ident, $request:ident) => {{
            let request = $request { imsi: imsi.into(), page_size: LENGTH, ..Default::default() };
            visit.events().$method(request).await?.into_inner()
        }};
    }
    let mut entries = Vec::new();
    entries.extend(
        latest!(list_failure_reports, ListFailureReportsRequest)
            .failure_reports
            .iter()
            .map(failure),
    );
    entries.extend(latest!(list_resyncs, ListResyncsRequest).resyncs.iter().map(resync));
    entries.extend(
        latest!(list_audit_records, ListAuditRecordsRequest).audit_records.iter().map(change),
    );
    let request = ListRefusalsRequest { imsi: imsi.into(), ..Default::default() };
    entries.extend(
        visit.events().list_refusals(request).await?.into_inner().refusals.iter().map(refusal),
    );
    entries.sort_by_key(|entry| Reverse(entry.time.map(|time| (time.seconds, time.nanos))));

    Ok(html! {
        @if entries.is_empty() {
            p.empty { "No failure, resynchronisation, refusal or change has been recorded. Imports are not shown here." }
        }
        ol.timeline {
            @for entry in entries.iter().take(LENGTH as usize) {
                li class=(entry.tone) { div { strong { (entry.title) } (ago(entry.time)) } p { (entry.text) } }
            }
        }
        @if entries.len() >= LENGTH as usize {
            p.muted { "“aucd failures " (imsi) "” and “aucd audit " (imsi) "” list what is older." }
        }
    })
}

fn failure(report: &FailureReport) -> Entry {
    let meaning = match report.cause() {
        FailureCause::WrongUserResponse => {
            "The card gave the wrong answer. Its K or OPc may differ from those stored here."
        }
        FailureCause::WrongNetworkSignature => {
            "The card refused the network's challenge. Its K, OPc or algorithm may differ from those stored here."
        }
        FailureCause::Unspecified => {
            "The node did not say why. The usual cause is a K or OPc that differs from the card's."
        }
    };
    Entry {
        time: report.time,
        tone: "failures",
        title: html! { "Authentication failed at " (node(&report.node_address, &report.caller)) },
        text: html! { (meaning) @if !report.rand.is_empty() { " The RAND was " code { (report.rand) } "." } },
    }
}

fn resync(resync: &Resync) -> Entry {
    let text = match resync.outcome() {
        ResyncOutcome::Reset => format!(
            "The card and the counter were out of step, so the counter was moved from {} to {}.",
            count(resync.sqn_before),
            count(resync.sqn_after)
        ),
        ResyncOutcome::AlreadyInRange => "The card refused an old challenge. The counter was in step, and stayed. If this repeats, check the profile's IND length and delta.".into(),
        _ => "The request was not made with the stored keys, so the counter stayed. The card's K or OPc may differ.".into(),
    };
    Entry {
        time: resync.time,
        tone: "resyncs",
        title: html! { "Resynchronisation at " (node(&resync.node, &resync.caller)) },
        text: html! { (text) },
    }
}

fn refusal(refusal: &Refusal) -> Entry {
    Entry {
        time: refusal.time,
        tone: "refusals",
        title: html! { "Refused at " (quoted(&refusal.node)) },
        text: html! {
            @if refusal.count == 1 { "Once" } @else { (count(refusal.count)) " times" }
            " over " (words::protocol(&refusal.protocol)) ": " (words::reason(refusal)) "."
        },
    }
}

fn change(record: &AuditRecord) -> Entry {
    let what = match record.action.as_str() {
        "subscriber.create" => "Added",
        "subscriber.update" => "Changed",
        "subscriber.delete" => "Deleted",
        "subscriber.bar" => "Barred",
        "subscriber.unbar" => "Unbarred",
        "subscriber.unflag" => "Flag cleared",
        "subscriber.set-sqn" => "Counter set",
        other => other,
    };
    let has_more_to_say = !record.action.ends_with("bar");
    Entry {
        time: record.time,
        tone: "change",
        title: html! { (what) " by " (quoted(&record.caller)) },
        text: html! { @if has_more_to_say { (quoted(&in_words(&record.detail))) } },
    }
}

/// An audit record's detail, which is `field=value`, with any name last and in quotes.
fn in_words(detail: &str) -> String {
    const LABELS: [(&str, &str); 11] = [
        ("keys", "New keys for"),
        ("profile", "Card profile:"),
        ("plan", "Plan:"),
        ("amf", "AMF:"),
        ("cs_allowed", "Circuit access:"),
        ("ps_allowed", "Packet access:"),
        ("msisdn", "Number:"),
        ("iccid", "ICCID:"),
        ("apns", "APNs:"),
        ("fixed_addresses", "Static IP addresses:"),
        ("sqn_he", "Counter:"),
    ];
    let (settings, name) =
        detail.split_once("name=\"").map_or((detail, None), |(rest, name)| (rest, Some(name)));
    let word = |word: &str| {
        let label = |(field, value)| Some((LABELS.iter().find(|(it, _)| *it == field)?.1, value));
        match word.split_once('=').and_then(label) {
            Some(("APNs:", "")) => "APNs: all.".into(),
            Some((label, "")) => format!("{label} none."),
            Some((label, "true")) => format!("{label} on."),
            Some((label, "false")) => format!("{label} off."),
            Some((label, value)) => format!("{label} {value}."),
            None => word.into(),
        }
    };
    let name = name.map(|name| format!("Name: \"{name}"));
    settings.split_whitespace().map(word).chain(name).collect::<Vec<_>>().join(" ")
}

fn node(name: &str, caller: &str) -> Markup {
    quoted(if name.is_empty() { caller } else { name })
}
