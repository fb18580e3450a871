use aucd_api::*;
use maud::{Markup, html};

use super::{refusals, subscribers};
use crate::{
    chart,
    layout::{OVERVIEW, card, heading, table},
    visit::{Page, Visit},
    words::{self, ago, count, quoted},
};

/// How many rows are shown of the lists that have a page of their own.
const PREVIEW_ROWS: usize = 5;

pub(super) async fn show(visit: Visit) -> Page {
    let overview = visit.overview().get_overview(GetOverviewRequest {}).await?.into_inner();
    let refused =
        visit.events().list_refusals(ListRefusalsRequest::default()).await?.into_inner().refusals;
    let mut flagged = Vec::new();
    if overview.flagged_subscribers > 0 {
        let request = ListSubscribersRequest {
            flagged_only: true,
            page_size: PREVIEW_ROWS as u32,
            ..Default::default()
        };
        flagged = visit.subscribers().list_subscribers(request).await?.into_inner().subscribers;
    }
    let flagged = flagged.iter().map(|it| html! {
        td { (subscribers::link_to(&it.imsi)) } td { (quoted(&it.name)) } td { (ago(it.flag_time)) }
    });
    let nodes = table(
        &["Node", "Serves", "Protocol", "IND"],
        overview.nodes.iter().map(node),
        "No node has asked for vectors yet.",
    );
    let content = html! {
        (heading("Overview", subscribers::search_box("")))
        (figures(&overview))
        (card("The last hour on this daemon", chart::activity(&overview.minutes)))
        @if !refused.is_empty() {
            (card("Latest refusals", refusals::show(&visit, &refused[..refused.len().min(PREVIEW_ROWS)])))
        }
        @if overview.ready {
            div.columns {
                (card("Nodes", nodes))
                (card("Flagged for repeated failures", table(&["IMSI", "Name", "Flagged"], flagged, "No subscriber is flagged.")))
            }
        }
    };
    Ok(visit.page(OVERVIEW, "Overview", content))
}

fn figures(overview: &GetOverviewResponse) -> Markup {
    html! {
        div.figures {
            div.card {
                span { "aucd " (overview.version) }
                @if overview.ready { strong.good { "Ready" } } @else { strong.bad { "Not ready" } }
            }
            @if overview.ready {
                a.card href="/subscribers" { span { "Subscribers" } strong { (count(overview.subscribers)) } }
                div.card { span { "Nodes" } strong { (overview.nodes.len()) } }
                a.card href="/subscribers?flagged=true" { span { "Flagged" } strong { (count(overview.flagged_subscribers)) } }
            }
        }
        @if !overview.ready {
            p.alert { "The daemon cannot write to its database, so it serves no vectors. Its log says why." }
        }
    }
}

fn node(overview: &NodeOverview) -> Markup {
    let node = overview.node.clone().unwrap_or_default();
    html! {
        td.text { @if node.name.is_empty() { span.muted { "unnamed" } } @else { (quoted(&node.name)) } }
        td { (words::node_kind(node.kind())) }
        td { (words::protocol(&overview.protocol)) }
        td { (node.position) }
    }
}
