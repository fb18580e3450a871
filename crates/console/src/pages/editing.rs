//! The forms that add a subscriber, and change its settings or its keys.

use aucd_aka::Sqn;
use aucd_api::*;
use axum::{
    http::Uri,
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use prost_types::FieldMask;
use tonic::Status;

use super::subscriber::{PathImsi, back_to, get, path};
use crate::{
    form::{Controls, Form, clash_in, name_of, wrong},
    layout::{SUBSCRIBERS, card, heading, link},
    visit::{AdministratorVisit, Page, Visit},
};

const SETTINGS: [&str; 10] = [
    "name",
    "msisdn",
    "iccid",
    "plan",
    "profile",
    "apns",
    "fixed_addresses",
    "amf",
    "cs_allowed",
    "ps_allowed",
];

/// What the selects offer.
struct Catalogue {
    plans: Vec<String>,
    profiles: Vec<String>,
}

impl Catalogue {
    async fn read(visit: &Visit) -> Result<Self, Status> {
        let plans = visit.plans().list_plans(ListPlansRequest {}).await?.into_inner().plans;
        let profiles =
            visit.profiles().list_profiles(ListProfilesRequest {}).await?.into_inner().profiles;
        Ok(Self {
            plans: plans.into_iter().map(|plan| plan.name).collect(),
            profiles: profiles.into_iter().map(|profile| profile.name).collect(),
        })
    }
}

pub(super) async fn new(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    let default = || "default".to_owned();
    let mut form = form_of(&Subscriber {
        plan: default(),
        profile: default(),
        amf: aucd_aka::Amf::default().to_string(),
        cs_allowed: Some(true),
        ps_allowed: Some(true),
        ..Subscriber::default()
    });
    form.set("imsi", Form::of_query(&uri).get("imsi"));
    adding_page(&visit, &form).await
}

pub(super) async fn add(AdministratorVisit(visit): AdministratorVisit, form: Form) -> Page {
    let imsi = form.get("imsi");
    let adding = async {
        let subscriber = Subscriber {
            algorithm: algorithm(&form)?,
            sqn_he: form.parsed::<Sqn>("sqn_he")?.map(Sqn::get),
            ..settings_in(&form, imsi)
        };
        let request =
            CreateSubscriberRequest { subscriber: Some(subscriber), keys: Some(keys_in(&form)?) };
        visit.subscribers().create_subscriber(request).await
    };
    match adding.await.map(tonic::Response::into_inner) {
        Ok(added) => saved(&added.subscriber.unwrap_or_default().imsi, &added.warnings),
        Err(status) => adding_page(&visit, &form.refused(&clash_in("imsi", status), control)).await,
    }
}

async fn adding_page(visit: &Visit, form: &Form) -> Page {
    let catalogue = Catalogue::read(visit).await?;
    let controls = form.show(|controls| html! {
        (card("Card", html! {
            div.fields {
                (controls.text("imsi", "IMSI", "6 to 15 digits"))
                (controls.text("sqn_he", "Counter (SQN)", "The card's last. Empty for a new card"))
                (key_controls(controls))
            }
        }))
        (card("Settings", setting_controls(controls, &catalogue)))
    });
    Ok(form_page(
        visit,
        "Add a subscriber",
        controls,
        html! { button.primary { "Add the subscriber" } },
        SUBSCRIBERS.1,
    ))
}

pub(super) async fn edit(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    editing_page(&visit, &imsi, &form_of(&get(&visit, &imsi).await?).remembering()).await
}

pub(super) async fn update(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
    form: Form,
) -> Page {
    let paths = form.changes(SETTINGS);
    if paths.is_empty() {
        return back_to(&imsi);
    }
    let request = UpdateSubscriberRequest {
        subscriber: Some(settings_in(&form, &imsi)),
        update_mask: Some(FieldMask { paths }),
        keys: None,
    };
    match visit.subscribers().update_subscriber(request).await {
        Ok(updated) => saved(&imsi, &updated.into_inner().warnings),
        Err(status) => editing_page(&visit, &imsi, &form.refused(&status, control)).await,
    }
}

async fn editing_page(visit: &Visit, imsi: &str, form: &Form) -> Page {
    let catalogue = Catalogue::read(visit).await?;
    let controls = form.show(|controls| card("Settings", setting_controls(controls, &catalogue)));
    Ok(form_page(
        visit,
        &format!("Edit {imsi}"),
        controls,
        html! { button.primary { "Save" } },
        &path(imsi),
    ))
}

pub(super) async fn keys(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
) -> Page {
    keys_page(&visit, &imsi, &form_of(&get(&visit, &imsi).await?))
}

pub(super) async fn replace_keys(
    AdministratorVisit(visit): AdministratorVisit,
    PathImsi(imsi): PathImsi,
    form: Form,
) -> Page {
    let replacing = async {
        if !form.is_ticked("sure") {
            return Err(Status::failed_precondition(
                "Tick the box to confirm that the stored keys are to be erased.",
            ));
        }
        let subscriber = Subscriber {
            imsi: imsi.clone(),
            algorithm: algorithm(&form)?,
            ..Subscriber::default()
        };
        let request = UpdateSubscriberRequest {
            subscriber: Some(subscriber),
            update_mask: None,
            keys: Some(keys_in(&form)?),
        };
        visit.subscribers().update_subscriber(request).await
    };
    match replacing.await {
        Ok(_) => back_to(&imsi),
        Err(status) => keys_page(&visit, &imsi, &form.refused(&status, control)),
    }
}

fn keys_page(visit: &Visit, imsi: &str, form: &Form) -> Page {
    let controls = form.show(|controls| card("New keys", html! {
        div.fields { (key_controls(controls)) }
        (controls.tick("sure", "Erase the stored keys. This cannot be undone. The counter stays."))
    }));
    let button = html! { button.danger { "Replace the keys" } };
    Ok(form_page(visit, &format!("Replace the keys of {imsi}"), controls, button, &path(imsi)))
}

fn form_page(
    visit: &Visit,
    title: &str,
    controls: Markup,
    button: Markup,
    way_back: &str,
) -> axum::response::Response {
    let content = html! {
        form.narrow method="post" {
            (heading(title, html! {}))
            (controls)
            div.actions { (button) a.button href=(way_back) { "Cancel" } }
        }
    };
    visit.page(SUBSCRIBERS, title, content)
}

fn saved(imsi: &str, warnings: &[String]) -> Page {
    let shares_number = if warnings.is_empty() { "" } else { "true" };
    Ok(Redirect::to(&link(&path(imsi), &[("shares-number", shares_number)])).into_response())
}

fn key_controls(controls: &Controls) -> Markup {
    const KINDS: [[&str; 3]; 2] = [
        ["opc", "OPc", "It differs for each card. Most key files and SIM vendors give this one."],
        [
            "op",
            "OP",
            "It is the same for all of an operator's cards. aucd derives the OPc, and keeps no OP.",
        ],
    ];
    html! {
        (controls.key("k", "K", "32 hex digits, also called Ki. It is never shown again"))
        (controls.select("algorithm", "Algorithm", "", [("milenage", "Milenage"), ("tuak", "TUAK")]))
        (controls.choice("operator_kind", "Which operator key do you have? The wrong one fails every attach.", &KINDS))
        (controls.key("operator_key", "Its value", "32 hex digits, or 64 for TUAK"))
    }
}

fn setting_controls(controls: &Controls, catalogue: &Catalogue) -> Markup {
    html! {
        div.fields {
            (controls.text("name", "Name", "Any text, for finding it"))
            (controls.text("msisdn", "Number (MSISDN)", "With its country code, and no +"))
            (controls.text("iccid", "ICCID", "The number that is printed on the card"))
            (controls.select("plan", "Plan", "AMBR, slices and APNs on 4G and 5G", catalogue.plans.iter().map(|it| (it, it))))
            (controls.text("apns", "APNs", "Separated by commas. Empty allows all"))
            (controls.text("fixed_addresses", "Static IP addresses", "As in internet=192.0.2.7"))
            (controls.select("profile", "Card profile", "What its batch of cards has in common", catalogue.profiles.iter().map(|it| (it, it))))
            (controls.text("amf", "AMF", "4 hex digits"))
        }
        (controls.tick("cs_allowed", "Circuit access: calls and SMS on 2G and 3G"))
        (controls.tick("ps_allowed", "Packet access: 4G, 5G, IMS, and data on 2G and 3G"))
    }
}

/// The control that holds a field of the API.
fn control(field: &str) -> &str {
    if matches!(field, "op" | "opc") { "operator_key" } else { field }
}

fn form_of(subscriber: &Subscriber) -> Form {
    let mut form = Form::default();
    form.set("name", &subscriber.name);
    form.set("msisdn", &subscriber.msisdn);
    form.set("iccid", &subscriber.iccid);
    form.set("plan", &subscriber.plan);
    form.set("profile", &subscriber.profile);
    form.set("apns", subscriber.apns.join(", "));
    form.set("fixed_addresses", subscriber.fixed_addresses.join(", "));
    form.set("amf", &subscriber.amf);
    form.set("cs_allowed", subscriber.cs_allowed());
    form.set("ps_allowed", subscriber.ps_allowed());
    form.set("algorithm", name_of::<aucd_aka::Algorithm>(subscriber.algorithm, |it| it as i32));
    form
}

fn settings_in(form: &Form, imsi: &str) -> Subscriber {
    Subscriber {
        imsi: imsi.into(),
        name: form.get("name").into(),
        msisdn: form.get("msisdn").into(),
        iccid: form.get("iccid").into(),
        plan: form.get("plan").into(),
        profile: form.get("profile").into(),
        apns: form.list("apns"),
        fixed_addresses: form.list("fixed_addresses"),
        amf: form.get("amf").into(),
        cs_allowed: Some(form.is_ticked("cs_allowed")),
        ps_allowed: Some(form.is_ticked("ps_allowed")),
        ..Subscriber::default()
    }
}

fn algorithm(form: &Form) -> Result<i32, Status> {
    Ok(form.named::<aucd_aka::Algorithm>("algorithm")?.map_or(0, |algorithm| algorithm as i32))
}

fn keys_in(form: &Form) -> Result<Keys, Status> {
    let value = form.get("operator_key").to_owned();
    let (op, opc) = match form.get("operator_kind") {
        "op" => (value, String::new()),
        "opc" => (String::new(), value),
        _ => return Err(wrong("operator_kind", "say which of the two it is")),
    };
    Ok(Keys { k: form.get("k").into(), op, opc })
}
