//! What stands around every page, and the pieces that pages share.

use axum::{
    http::{StatusCode, header},
    response::{Html, IntoResponse, Response},
};
use maud::{DOCTYPE, Markup, Render, html};

use crate::visit::Visit;

pub(crate) const STYLE_PATH: &str = "/style.css";
pub(crate) const ICON_PATH: &str = "/icon.svg";

pub(crate) async fn style() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/css")], include_str!("../assets/style.css"))
}

pub(crate) async fn icon() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "image/svg+xml")], include_str!("../assets/icon.svg"))
}

/// An entry of the menu: its label and its path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Section(&'static str, pub(crate) &'static str);

pub(crate) const OVERVIEW: Section = Section("Overview", "/");
pub(crate) const SUBSCRIBERS: Section = Section("Subscribers", "/subscribers");
pub(crate) const REFUSALS: Section = Section("Refusals", "/refusals");
pub(crate) const PLANS: Section = Section("Plans", "/plans");
pub(crate) const PROFILES: Section = Section("Profiles", "/profiles");

impl Visit {
    pub(crate) fn page(&self, section: Section, title: &str, content: Markup) -> Response {
        let bar = html! {
            nav aria-label="Sections" {
                @for entry in [OVERVIEW, SUBSCRIBERS, REFUSALS, PLANS, PROFILES] {
                    a href=(entry.1) aria-current=[(entry == section).then_some("page")] { (entry.0) }
                }
            }
            span.who {
                (self.console.daemon) " as " (self.caller)
                @if !self.may_change { " " span.badge { "read-only" } }
            }
        };
        document(title, bar, content).into_response()
    }
}

/// A page that needs nothing of the daemon.
pub(crate) fn notice(status: StatusCode, title: &str, advice: &str) -> Response {
    let content = html! {
        section.card.narrow.notice { h1 { (title) } p { (advice) } a href="/" { "To the overview" } }
    };
    (status, document(title, html! {}, content)).into_response()
}

fn document(title: &str, bar: Markup, content: Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · aucd" }
                link rel="stylesheet" href=(STYLE_PATH);
                link rel="icon" href=(ICON_PATH);
            }
            body {
                a.skip href="#main" { "Skip to the content" }
                header { div.bar { a.brand href="/" { img src=(ICON_PATH) alt=""; "aucd" } (bar) } }
                main #main { (content) }
            }
        }
    };
    Html(page.into_string())
}

/// The title of a page, with what can be done on it.
pub(crate) fn heading(title: impl Render, actions: Markup) -> Markup {
    html! { div.heading { h1 { (title) } div.actions { (actions) } } }
}

pub(crate) fn card(title: &str, content: Markup) -> Markup {
    html! { section.card { h2 { (title) } (content) } }
}

/// A table, or the text `empty` if it has no rows.
pub(crate) fn table(
    columns: &[&str],
    rows: impl IntoIterator<Item = Markup>,
    empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() {
            p.empty { (empty) }
        } @else {
            div.scroll {
                table {
                    thead { tr { @for column in columns { th scope="col" { (column) } } } }
                    tbody { @for row in rows { tr { (row) } } }
                }
            }
        }
    }
}

/// A term and its value, for a `dl`.
pub(crate) fn fact(term: &str, value: impl Render) -> Markup {
    let value = value.render();
    html! { dt { (term) } dd { @if value.0.is_empty() { span.muted { "none" } } @else { (value) } } }
}

/// A button that posts to `path`.
pub(crate) fn action(path: &str, label: &str) -> Markup {
    html! { form method="post" action=(path) { button { (label) } } }
}

/// Asks before something that cannot be undone. The answer is posted to the same path.
pub(crate) fn question(title: &str, consequence: &str, label: &str, way_back: &str) -> Markup {
    html! {
        section.card.narrow.notice {
            h1 { (title) }
            p { (consequence) }
            form.actions method="post" { button.danger { (label) } a.button href=(way_back) { "Cancel" } }
        }
    }
}

/// A path with a query.
pub(crate) fn link(path: &str, parameters: &[(&str, &str)]) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(parameters.iter().filter(|(_, value)| !value.is_empty()));
    format!("{path}?{}", query.finish()).trim_end_matches('?').into()
}
