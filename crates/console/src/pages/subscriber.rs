//! One subscriber's page, and its buttons.

use aucd_aka::Imsi;
use aucd_api::*;
use axum::{
    extract::{FromRequestParts, Path},
    http::{StatusCode, Uri, request::Parts},
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use tonic::{Code, Status};

use super::subscribers::state;
use crate::{
    form::{Form, name_of},
    layout::{SUBSCRIBERS, action, card, fact, heading, link, question},
    timeline,
    visit::{AdministratorVisit, Page, PageError, Visit},
    words::{GENERATIONS, ago, count, quoted, yes_or_no},
};

/// The IMSI in a path.
pub(super) struct PathImsi(pub(super) String);

impl<S: Send + Sync> FromRequestParts<S> for PathImsi {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, PageError> {
        let given = Path::<String>::from_request_parts(parts, state).await.ok();
        let imsi = given.and_then(|Path(digits)| digits.parse::<Imsi>().ok());
        Ok(Self(imsi.ok_or_else(|| Status::not_found("An IMSI has 6 to 15 digits."))?.to_string()))
    }
}

pub(super) fn path(imsi: &str) -> String {
    format!("/subscribers/{imsi}")
}

pub(super) async fn get(visit: &Visit, imsi: &str) -> Result<Subscriber, Status> {
    let response =
        visit.subscribers().get_subscriber(GetSubscriberRequest { imsi: imsi.into() }).await?;
    Ok(response.into_inner().subscriber.unwrap_or_default())
}

pub(super) async fn show(visit: Visit, PathImsi(imsi): PathImsi, uri: Uri) -> Page {
    let timeline = card("Timeline", timeline::show(&visit, &imsi).await?);
    let subscriber = match get(&visit, &imsi).await {
        Err(status) if status.code() == Code::NotFound => {
            let add = link("/subscribers/new", &[("imsi", &imsi)]);
            let content = html! {
                (heading(&imsi, html! { @if visit.may_change { a.button.primary href=(add) { "Add it" } } }))
                p.alert { "There is no such subscriber, so every request for it is refused." }
                (timeline)
            };
            return Ok(
                (StatusCode::NOT_FOUND, visit.page(SUBSCRIBERS, &imsi, content)).into_response()
            );
        }
        found => found?,
    };
    let title = html! {
        @if subscriber.name.is_empty() { (imsi) } @else { (quoted(&subscriber.name)) } " " (state(&subscriber))
    };
    let content = html! {
        (heading(title, html! { @if visit.may_change { (buttons(&subscriber)) } }))
        @if Form::of_query(&uri).is_ticked("shares-number") {
            p.alert.warn { "Another subscriber has this number too, so a network's look-up by it will fail." }
        }
        (obstacles(&subscriber))
        div.columns {
            div { (timeline) (card("Registered", locations(&subscriber))) }
            div { (card("Settings", settings(&subscriber))) }
        }
    };
    Ok(visit.page(SUBSCRIBERS, &imsi, content))
}

fn buttons(subscriber: &Subscriber) -> Markup {
    let to = |step| format!("{}/{step}", path(&subscriber.imsi));
    html! {
        a.button href=(to("edit")) { "Edit" }
        @if subscriber.algorithm() != Algorithm::Xor { a.button href=(to("keys")) { "Replace keys" } }
        a.button href=(to("diagnose")) { "Diagnose" }
        @if subscriber.flag_time.is_some() { (action(&to("unflag"), "Unflag")) }
        @if subscriber.barred { (action(&to("unbar"), "Unbar")) } @else { (action(&to("bar"), "Bar")) }
        a.button.danger href=(to("delete")) { "Delete" }
    }
}

/// The settings of a subscriber that keep its phone from attaching.
fn obstacles(subscriber: &Subscriber) -> Markup {
    html! {
        @if subscriber.barred {
            p.alert { "This subscriber is barred, so it cannot attach anywhere." }
        } @else if !subscriber.ps_allowed() {
            p.alert.warn { "Packet access is off, so it cannot attach to 4G, 5G or IMS, or use data on 2G and 3G." }
        }
        @if subscriber.flag_time.is_some() {
            p.alert.warn { "It was flagged " (ago(subscriber.flag_time)) ", since its authentication keeps failing. A flag bars nobody." }
        }
    }
}

fn settings(subscriber: &Subscriber) -> Markup {
    html! {
        dl {
            (fact("IMSI", html! { span.mono { (subscriber.imsi) } }))
            (fact("Number", &subscriber.msisdn))
            (fact("ICCID", &subscriber.iccid))
            (fact("IMEI", &subscriber.imei))
            (fact("Plan", html! { a href={ "/plans#" (subscriber.plan) } { (subscriber.plan) } }))
            (fact("APNs", if subscriber.apns.is_empty() { html! { "all" } } else { quoted(&subscriber.apns.join(", ")) }))
            (fact("Static IP addresses", subscriber.fixed_addresses.join(", ")))
            (fact("Circuit access", yes_or_no(subscriber.cs_allowed())))
            (fact("Packet access", yes_or_no(subscriber.ps_allowed())))
            (fact("Card profile", html! { a href={ "/profiles#" (subscriber.profile) } { (quoted(&subscriber.profile)) } }))
            (fact("Algorithm", name_of::<aucd_aka::Algorithm>(subscriber.algorithm, |it| it as i32)))
            (fact("AMF", &subscriber.amf))
            (fact("Counter (SQN)", count(subscriber.sqn_he())))
        }
    }
}

fn locations(subscriber: &Subscriber) -> Markup {
    html! {
        dl {
            @for (kind, generation) in GENERATIONS {
                @match subscriber.locations.iter().find(|it| it.kind() == kind) {
                    Some(location) => (fact(generation, html! { (quoted(&location.node)) " " (ago(location.update_time)) })),
                    None => (fact(generation, html! { span.muted { "not registered" } })),
                }
            }
        }
    }
}

pub(super) fn back_to(imsi: &str) -> Page {
    Ok(Redirect::to(&path(imsi)).into_response())
}

pub(super) async fn bar(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    visit.subscribers().bar_subscriber(BarSubscriberRequest { imsi: imsi.clone() }).await?;
    back_to(&imsi)
}

pub(super) async fn unbar(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    visit.subscribers().unbar_subscriber(UnbarSubscriberRequest { imsi: imsi.clone() }).await?;
    back_to(&imsi)
}

pub(super) async fn unflag(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    visit.subscribers().unflag_subscriber(UnflagSubscriberRequest { imsi: imsi.clone() }).await?;
    back_to(&imsi)
}

pub(super) async fn ask_to_delete(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    get(&visit, &imsi).await?;
    let title = format!("Delete {imsi}?");
    let consequence = "Its keys are erased, and the phone is thrown off the network. This cannot be undone. To stop it for a while, bar it instead.";
    Ok(visit.page(
        SUBSCRIBERS,
        &title,
        question(&title, consequence, "Delete the subscriber", &path(&imsi)),
    ))
}

pub(super) async fn delete(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    visit.subscribers().delete_subscriber(DeleteSubscriberRequest { imsi }).await?;
    Ok(Redirect::to(SUBSCRIBERS.1).into_response())
}
