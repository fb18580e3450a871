//! The pages, and their paths.

mod diagnose;
mod editing;
pub(crate) mod import;
mod overview;
mod plans;
mod profiles;
mod refusals;
mod subscriber;
mod subscribers;

use std::sync::Arc;

use axum::{
    Router,
    extract::DefaultBodyLimit,
    http::StatusCode,
    routing::{get, post},
};

use crate::{Console, layout};

/// A plan's or a profile's name is in the query, since it may be "..".
pub(crate) fn routes() -> Router<Arc<Console>> {
    let missing = async || {
        layout::notice(StatusCode::NOT_FOUND, "Not found", "The console has no such page.")
    };
    Router::new()
        .route("/", get(overview::show))
        .route("/subscribers", get(subscribers::list).post(subscribers::search))
        .route("/subscribers/new", get(editing::new).post(editing::add))
        .route("/subscribers/{imsi}", get(subscriber::show))
        .route("/subscribers/{imsi}/edit", get(editing::edit).post(editing::update))
        .route("/subscribers/{imsi}/keys", get(editing::keys).post(editing::replace_keys))
        .route("/subscribers/{imsi}/diagnose", get(diagnose::ask).post(diagnose::answer))
        .route("/subscribers/{imsi}/bar", post(subscriber::bar))
        .route("/subscribers/{imsi}/unbar", post(subscriber::unbar))
        .route("/subscribers/{imsi}/unflag", post(subscriber::unflag))
        .route(
            "/subscribers/{imsi}/delete",
            get(subscriber::ask_to_delete).post(subscriber::delete),
        )
        .route("/refusals", get(refusals::list))
        .route("/import", get(import::ask).post(import::receive).layer(DefaultBodyLimit::disable()))
        .route("/import/{id}", get(import::show).post(import::answer_questions))
        .route("/import/{id}/discard", post(import::discard))
        .route("/plans", get(plans::list))
        .route("/plans/edit", get(plans::edit).post(plans::save))
        .route("/plans/delete", get(plans::ask_to_delete).post(plans::delete))
        .route("/profiles", get(profiles::list))
        .route("/profiles/edit", get(profiles::edit).post(profiles::save))
        .route("/profiles/delete", get(profiles::ask_to_delete).post(profiles::delete))
        .route(layout::STYLE_PATH, get(layout::style))
        .route(layout::ICON_PATH, get(layout::icon))
        .fallback(missing)
}
