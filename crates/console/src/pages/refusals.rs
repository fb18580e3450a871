use aucd_api::{ListRefusalsRequest, Refusal, RefusalReason};
use maud::{Markup, html};

use super::subscribers::link_to;
use crate::{
    layout::{REFUSALS, heading, link, table},
    visit::{Page, Visit},
    words::{self, ago, count, quoted},
};

pub(super) async fn list(visit: Visit) -> Page {
    let refusals =
        visit.events().list_refusals(ListRefusalsRequest::default()).await?.into_inner().refusals;
    let content = html! {
        (heading("Refusals", html! {}))
        p.lead { "The phones that this daemon has turned away since it started. It keeps the latest 1,000." }
        section.card { (show(&visit, &refusals)) }
    };
    Ok(visit.page(REFUSALS, "Refusals", content))
}

pub(super) fn show(visit: &Visit, refusals: &[Refusal]) -> Markup {
    let row = |refusal: &Refusal| {
        html! {
            td {
                @if refusal.reason() == RefusalReason::Unknown && visit.may_change {
                    a.mono href=(link("/subscribers/new", &[("imsi", &refusal.imsi)])) { (refusal.imsi) " " span.badge { "add" } }
                } @else {
                    (link_to(&refusal.imsi))
                }
            }
            td.text { (words::reason(refusal)) }
            td.text { (quoted(&refusal.node)) }
            td { (words::protocol(&refusal.protocol)) }
            td { (count(refusal.count)) }
            td { (ago(refusal.time)) }
        }
    };
    let columns = ["IMSI", "Why", "Node", "Protocol", "Times", "Latest"];
    table(&columns, refusals.iter().map(row), "No request has been refused.")
}
