use aucd_api::{diagnose_subscriber_request::Capture, *};
use maud::{Markup, html};

use super::subscriber::{PathImsi, get, path};
use crate::{
    form::Form,
    layout::{SUBSCRIBERS, card, heading},
    visit::{AdministratorVisit, Page, Visit},
};

const KINDS: [[&str; 3]; 3] = [
    ["autn", "AUTN", "What a network sent with the RAND, in an Authentication Request."],
    ["res", "RES", "What the card answered, in an Authentication Response."],
    ["auts", "AUTS", "What the card answered when it asked for a resynchronisation."],
];

pub(super) async fn ask(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    get(&visit, &imsi).await?;
    page(&visit, &imsi, &Form::default(), html! {})
}

pub(super) async fn answer(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
    form: Form,
) -> Page {
    let value = form.get("value").to_owned();
    let capture = match form.get("capture") {
        "autn" => Some(Capture::Autn(value)),
        "res" => Some(Capture::Res(value)),
        "auts" => Some(Capture::Auts(value)),
        _ => None,
    };
    let request =
        DiagnoseSubscriberRequest { imsi: imsi.clone(), rand: form.get("rand").into(), capture };
    match visit.subscribers().diagnose_subscriber(request).await {
        Ok(finding) => page(&visit, &imsi, &form, show(finding.get_ref())),
        Err(status) => page(&visit, &imsi, &form.refused(&status, control), html! {}),
    }
}

fn control(field: &str) -> &str {
    if KINDS.iter().any(|[kind, ..]| *kind == field) { "value" } else { field }
}

fn show(finding: &DiagnoseSubscriberResponse) -> Markup {
    let title = match finding.verdict() {
        Verdict::KeysMatch => "The keys match",
        Verdict::StoredOpcIsOp | Verdict::PeerReadOpcAsOp => "OP and OPc are mixed up",
        Verdict::KAndOpcSwapped => "K and OPc are swapped",
        Verdict::OtherAlgorithm => "The algorithm differs",
        Verdict::NoMatch | Verdict::Unspecified => "Nothing matches",
    };
    let is_good = finding.verdict() == Verdict::KeysMatch;
    html! { div.alert.good[is_good].warn[!is_good] role="status" { strong { (title) } p { (finding.explanation) } } }
}

fn page(visit: &Visit, imsi: &str, form: &Form, finding: Markup) -> Page {
    let title = format!("Diagnose {imsi}");
    let content = html! {
        form.narrow method="post" {
            (heading(&title, html! {}))
            p.lead { "Copy one exchange from Wireshark or a node's log. aucd tries the stored keys on it, and the usual mistakes. It changes nothing." }
            (finding)
            (form.show(|controls| card("The exchange", html! {
                div.fields {
                    (controls.capture("rand", "RAND", "32 hex digits"))
                    (controls.choice("capture", "What else do you have?", &KINDS))
                    (controls.capture("value", "Its value", "In hex"))
                }
            })))
            div.actions { button.primary { "Diagnose" } a.button href=(path(imsi)) { "Back to the subscriber" } }
        }
    };
    Ok(visit.page(SUBSCRIBERS, &title, content))
}
