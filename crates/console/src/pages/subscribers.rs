//! The list, and the search.

use aucd_api::*;
use axum::{
    http::Uri,
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use tonic::Status;

use crate::{
    form::Form,
    layout::{SUBSCRIBERS, heading, link, table},
    visit::{Page, Visit},
    words::{GENERATIONS, quoted},
};

const PAGE: u32 = 50;

/// The box is posted, so that a key which is pasted into it gets into no URL.
pub(super) async fn search(form: Form) -> Page {
    if form.harmless("q") != form.untrimmed("q") {
        return Err(Status::invalid_argument(
            "That looks like a key, and nobody can be found by one.",
        )
        .into());
    }
    Ok(Redirect::to(&link(SUBSCRIBERS.1, &[("q", form.get("q"))])).into_response())
}

pub(super) fn search_box(text: &str) -> Markup {
    html! {
        form.search method="post" action=(SUBSCRIBERS.1) role="search" {
            input type="search" name="q" value=(text) placeholder="IMSI, number, ICCID or name"
                aria-label="IMSI, number, ICCID or name" autocomplete="off";
            button { "Search" }
        }
    }
}

pub(super) async fn list(visit: Visit, uri: Uri) -> Page {
    let query = Form::of_query(&uri);
    let text = query.harmless("q").trim();
    let flagged_only = query.is_ticked("flagged");
    let page_token = query.get("page").to_owned();
    let (subscribers, next) = if text.is_empty() {
        let request = ListSubscribersRequest {
            page_size: PAGE,
            page_token,
            flagged_only,
            ..Default::default()
        };
        let page = visit.subscribers().list_subscribers(request).await?.into_inner();
        (page.subscribers, page.next_page_token)
    } else {
        let request = FindSubscribersRequest { text: text.into(), page_size: PAGE, page_token };
        let page = visit.subscribers().find_subscribers(request).await?.into_inner();
        (page.subscribers, page.next_page_token)
    };
    let page_link = |token| {
        link(
            SUBSCRIBERS.1,
            &[("q", text), ("flagged", if flagged_only { "true" } else { "" }), ("page", token)],
        )
    };
    let empty = match () {
        () if !next.is_empty() => "Nobody so far. The next page looks further.",
        () if !text.is_empty() => "Nobody matches.",
        () if flagged_only => "No subscriber is flagged.",
        () => "There are no subscribers yet.",
    };
    let title = if flagged_only { "Flagged subscribers" } else { "Subscribers" };
    let content = html! {
        (heading(title, html! {
            @if visit.may_change {
                a.button href="/import" { "Import a file" }
                a.button.primary href="/subscribers/new" { "Add a subscriber" }
            }
        }))
        section.card.subscribers {
            (search_box(text))
            (table(&["IMSI", "Name", "Number", "Plan", "Registered", "State"], subscribers.iter().map(row), empty))
            nav.actions.paging aria-label="Pages" {
                @if !query.get("page").is_empty() { a.button href=(page_link("")) { "First page" } }
                @if !next.is_empty() { a.button href=(page_link(&next)) { "Next page" } }
            }
        }
    };
    Ok(visit.page(SUBSCRIBERS, title, content))
}

fn row(subscriber: &Subscriber) -> Markup {
    let is_in = |kind| subscriber.locations.iter().any(|location| location.kind() == kind);
    let generations: Vec<_> =
        GENERATIONS.iter().filter(|(kind, _)| is_in(*kind)).map(|(_, name)| *name).collect();
    html! {
        td { (link_to(&subscriber.imsi)) }
        td.text { (quoted(&subscriber.name)) }
        td { (subscriber.msisdn) }
        td { (subscriber.plan) }
        td.text { (generations.join(", ")) }
        td { (state(subscriber)) }
    }
}

pub(super) fn link_to(imsi: &str) -> Markup {
    html! { a.mono href={ "/subscribers/" (imsi) } { (imsi) } }
}

pub(super) fn state(subscriber: &Subscriber) -> Markup {
    html! {
        @if subscriber.barred { span.badge.bad { "Barred" } } @else { span.badge.good { "Active" } }
        @if subscriber.flag_time.is_some() { " " span.badge.warn { "Flagged" } }
    }
}
