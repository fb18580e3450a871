//! What every request passes first, and what every response carries.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use subtle::ConstantTimeEq;

use crate::{Console, form::Form, layout};

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
         frame-ancestors 'none'; base-uri 'none'",
    ),
    // With no-referrer, a browser would send its own forms with the Origin "null".
    (header::REFERRER_POLICY, "same-origin"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(crate) async fn admit(
    State(console): State<Arc<Console>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match examine(&console, &request) {
        Some(answer) => answer,
        None => next.run(request).await,
    };
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// The response that stops a request, or `None` to let it in.
fn examine(console: &Console, request: &Request) -> Option<Response> {
    let refuse = |title, advice| Some(layout::notice(StatusCode::FORBIDDEN, title, advice));
    let headers = request.headers();
    let Some(host) = text(headers, header::HOST).filter(|host| is_loopback(host)) else {
        return refuse(
            "Another address",
            "The console answers only as localhost or a loopback address.",
        );
    };
    let is_foreign =
        headers.get(header::ORIGIN).is_some_and(|origin| *origin != format!("http://{host}"));
    let site = text(headers, HeaderName::from_static("sec-fetch-site"));
    if is_foreign || !request.method().is_safe() && site.is_some_and(|site| site != "same-origin") {
        return refuse("Another site", "This request came from a page that is not the console's.");
    }

    let is_token = |given: &str| bool::from(given.as_bytes().ct_eq(console.token.as_bytes()));
    // A browser keeps cookies by host and not by port, and two consoles may be open.
    let cookie_name = format!("aucd-{}", console.address.port());
    if request.uri().path() == "/" && is_token(Form::of_query(request.uri()).get("token")) {
        let cookie = format!("{cookie_name}={}; HttpOnly; SameSite=Lax; Path=/", console.token);
        return Some(([(header::SET_COOKIE, cookie)], Redirect::to("/")).into_response());
    }
    let cookies = text(headers, header::COOKIE).unwrap_or_default().split(';');
    let mut cookies = cookies.filter_map(|cookie| cookie.trim().split_once('='));
    let has_token = cookies.any(|(name, value)| name == cookie_name && is_token(value));
    // The page that refuses a request needs the style sheet too.
    if has_token || [layout::STYLE_PATH, layout::ICON_PATH].contains(&request.uri().path()) {
        return None;
    }
    refuse(
        "This needs the link",
        "Open the link that “aucd console” printed. It changes each time the console starts.",
    )
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Whether a Host header names loopback. Any other name may be one that a foreign site has pointed
/// here. The port is ignored, since a tunnel may change it.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        !host.contains('@')
            && (name == "localhost" || name.parse::<IpAddr>().is_ok_and(|it| it.is_loopback()))
    })
}
