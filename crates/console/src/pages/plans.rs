use aucd_api::*;
use aucd_model::{Apn, parse_rate};
use axum::{
    http::Uri,
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use prost_types::FieldMask;
use tonic::Status;

use crate::{
    form::{Controls, Form, clash_in, name_of, names, wrong},
    layout::{PLANS, card, fact, heading, link, question, table},
    visit::{AdministratorVisit, Page, Visit},
    words::{count, rate, short_rate, yes_or_no},
};

/// The fields of a plan that are each one control.
const SETTINGS: [&str; 6] =
    ["downlink_bps", "uplink_bps", "slices", "five_g_method", "application_servers", "ims_allowed"];

pub(super) async fn list(visit: Visit) -> Page {
    let plans = visit.plans().list_plans(ListPlansRequest {}).await?.into_inner().plans;
    let content = html! {
        (heading("Plans", html! { @if visit.may_change { a.button.primary href="/plans/edit" { "Add a plan" } } }))
        p.lead { "What a group of subscribers may do on 4G and 5G." }
        @for plan in &plans {
            section.card id=(plan.name) {
                div.heading {
                    h2 { (plan.name) " " span.badge { (count(plan.subscribers)) " subscribers" } }
                    @if visit.may_change { (buttons(PLANS.1, &plan.name, plan.subscribers)) }
                }
                (show(plan))
            }
        }
    };
    Ok(visit.page(PLANS, "Plans", content))
}

/// The buttons of a plan or a profile. One that is in use cannot be deleted.
pub(super) fn buttons(section: &str, name: &str, subscribers: u64) -> Markup {
    let to = |step| link(&format!("{section}/{step}"), &[("name", name)]);
    html! {
        div.actions {
            a.button href=(to("edit")) aria-label={ "Edit " (name) } { "Edit" }
            @if subscribers == 0 && name != "default" {
                a.button.danger href=(to("delete")) aria-label={ "Delete " (name) } { "Delete" }
            }
        }
    }
}

pub(super) fn show(plan: &Plan) -> Markup {
    let apn = |apn: &ApnSettings| {
        html! {
            td { (apn.name) } td { (apn.slice) } td { (ip_type(apn)) } td { (apn.qci()) } td { (apn.priority()) }
            td { (rate(apn.downlink_bps.unwrap_or(plan.downlink_bps()))) }
            td { (rate(apn.uplink_bps.unwrap_or(plan.uplink_bps()))) }
        }
    };
    html! {
        dl {
            (fact("In total", format!("{} down, {} up", rate(plan.downlink_bps()), rate(plan.uplink_bps()))))
            (fact("Slices", plan.slices.join(", ")))
            (fact("5G authentication", method(plan)))
            (fact("IMS", yes_or_no(plan.ims_allowed())))
            (fact("Application servers", plan.application_servers.join(" ")))
        }
        (table(&["APN", "Slice", "IP", "QCI", "ARP priority", "Down", "Up"], plan.apns.iter().map(apn), ""))
    }
}

fn ip_type(apn: &ApnSettings) -> &'static str {
    name_of::<aucd_model::IpType>(apn.ip_type, |it| it as i32)
}

fn method(plan: &Plan) -> &'static str {
    name_of::<aucd_model::FiveGMethod>(plan.five_g_method, |it| it as i32)
}

/// The name in the query. Without one, a form adds.
pub(super) fn chosen(uri: &Uri) -> String {
    Form::of_query(uri).harmless("name").into()
}

pub(super) async fn edit(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    let name = chosen(&uri);
    let model = if name.is_empty() { "default" } else { &name };
    let plan =
        visit.plans().get_plan(GetPlanRequest { name: model.into() }).await?.into_inner().plan;
    page(&visit, &name, &form_of(&plan.unwrap_or_default()).remembering())
}

pub(super) async fn save(
    AdministratorVisit(visit): AdministratorVisit,
    uri: Uri,
    form: Form,
) -> Page {
    let name = chosen(&uri);
    let saving = async {
        if name.is_empty() {
            let plan = Some(plan_in(&form, form.get("name"))?);
            return visit.plans().create_plan(CreatePlanRequest { plan }).await.map(drop);
        }
        let mut paths = form.changes(SETTINGS);
        paths.extend(have_apns_changed(&form).then(|| "apns".into()));
        if paths.is_empty() {
            return Ok(());
        }
        let update_mask = Some(FieldMask { paths });
        let plan = Some(plan_in(&form, &name)?);
        visit.plans().update_plan(UpdatePlanRequest { plan, update_mask }).await.map(drop)
    };
    match saving.await {
        Ok(()) => Ok(Redirect::to(PLANS.1).into_response()),
        Err(status) => page(&visit, &name, &form.refused(&clash_in("name", status), |field| field)),
    }
}

fn have_apns_changed(form: &Form) -> bool {
    (0..Apn::MOST).any(|row| {
        let has_changed = |column: &str| form.has_changed(&format!("{column}{row}"));
        let is_used = !form.get(&format!("apn{row}")).is_empty();
        has_changed("apn")
            || is_used
                && ["slice", "ip", "qci", "priority", "down", "up"].into_iter().any(has_changed)
    })
}

fn page(visit: &Visit, name: &str, form: &Form) -> Page {
    let title = if name.is_empty() { "Add a plan".into() } else { format!("Edit the plan {name}") };
    let used = (0..Apn::MOST)
        .rfind(|row| !form.get(&format!("apn{row}")).is_empty())
        .map_or(0, |last| last + 1);
    let controls = form.show(|controls| html! {
        (card("Plan", html! {
            div.fields {
                @if name.is_empty() { (controls.text("name", "Name", "Letters, digits, dots, hyphens and underscores")) }
                (controls.text("downlink_bps", "Down, in total", "In bit/s, as in 500k, 20M or 1.5G"))
                (controls.text("uplink_bps", "Up, in total", ""))
                (controls.text("slices", "Slices", "Each an SST or SST-SD, as in 1, 2-00007b. The first is the default"))
                (controls.select("five_g_method", "5G authentication", "", names::<aucd_model::FiveGMethod>()))
                (controls.text("application_servers", "IMS application servers", "Separated by spaces, as in MESSAGE=sip:smsc.example"))
            }
            (controls.tick("ims_allowed", "Its subscribers may register with IMS"))
        }))
        (card("APNs", html! {
            p.muted { "The first is the default. Clear a name to remove its APN. An empty rate follows the plan's." }
            (controls.fault("apns"))
            @for row in 0..Apn::MOST.min(used + 2) { (apn_controls(controls, row)) }
        }))
    });
    let content = html! {
        form method="post" {
            (heading(&title, html! {}))
            (controls)
            div.actions { button.primary { "Save" } a.button href=(PLANS.1) { "Cancel" } }
        }
    };
    Ok(visit.page(PLANS, &title, content))
}

fn apn_controls(controls: &Controls, row: usize) -> Markup {
    let text = |name, label| controls.text(&format!("{name}{row}"), label, "");
    let ip_types = [("ipv4v6", "IPv4v6"), ("ipv4", "IPv4"), ("ipv6", "IPv6")];
    html! {
        div.fields.row role="group" aria-label={ "APN " (row + 1) } {
            (text("apn", "Name")) (text("slice", "Slice"))
            (controls.select(&format!("ip{row}"), "IP", "", ip_types))
            (text("qci", "QCI")) (text("priority", "ARP priority")) (text("down", "Down")) (text("up", "Up"))
        }
    }
}

fn form_of(plan: &Plan) -> Form {
    let mut form = Form::default();
    form.set("downlink_bps", short_rate(plan.downlink_bps()));
    form.set("uplink_bps", short_rate(plan.uplink_bps()));
    form.set("slices", plan.slices.join(", "));
    form.set("five_g_method", method(plan));
    form.set("application_servers", plan.application_servers.join(" "));
    form.set("ims_allowed", plan.ims_allowed());
    for (row, apn) in plan.apns.iter().enumerate() {
        form.set(&format!("apn{row}"), &apn.name);
        form.set(&format!("slice{row}"), &apn.slice);
        form.set(&format!("ip{row}"), ip_type(apn));
        form.set(&format!("qci{row}"), apn.qci());
        form.set(&format!("priority{row}"), apn.priority());
        form.set(&format!("down{row}"), apn.downlink_bps.map(short_rate).unwrap_or_default());
        form.set(&format!("up{row}"), apn.uplink_bps.map(short_rate).unwrap_or_default());
    }
    form
}

fn plan_in(form: &Form, name: &str) -> Result<Plan, Status> {
    let apn = |row| {
        Ok(ApnSettings {
            name: form
                .parsed::<Apn>(&format!("apn{row}"))?
                .map(|it| it.to_string())
                .unwrap_or_default(),
            slice: form.get(&format!("slice{row}")).into(),
            ip_type: form
                .named::<aucd_model::IpType>(&format!("ip{row}"))?
                .map_or(0, |it| it as i32),
            qci: form.number::<u8>(&format!("qci{row}"))?.map(u32::from),
            priority: form.number::<u8>(&format!("priority{row}"))?.map(u32::from),
            downlink_bps: form.read(&format!("down{row}"), parse_rate)?,
            uplink_bps: form.read(&format!("up{row}"), parse_rate)?,
        })
    };
    let rows = (0..Apn::MOST).filter(|row| !form.get(&format!("apn{row}")).is_empty());
    // To the API, an empty list of APNs would mean the two default ones.
    if rows.clone().next().is_none() {
        return Err(wrong("apn0", "a plan needs an APN"));
    }
    Ok(Plan {
        name: name.into(),
        downlink_bps: form.read("downlink_bps", parse_rate)?,
        uplink_bps: form.read("uplink_bps", parse_rate)?,
        slices: form.list("slices"),
        apns: rows.map(apn).collect::<Result<_, Status>>()?,
        five_g_method: form
            .named::<aucd_model::FiveGMethod>("five_g_method")?
            .map_or(0, |it| it as i32),
        ims_allowed: Some(form.is_ticked("ims_allowed")),
        application_servers: form
            .get("application_servers")
            .split_whitespace()
            .map(String::from)
            .collect(),
        ..Plan::default()
    })
}

pub(super) async fn ask_to_delete(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    let title = format!("Delete the plan {}?", chosen(&uri));
    Ok(visit.page(
        PLANS,
        &title,
        question(&title, "This cannot be undone.", "Delete the plan", PLANS.1),
    ))
}

pub(super) async fn delete(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    visit.plans().delete_plan(DeletePlanRequest { name: chosen(&uri) }).await?;
    Ok(Redirect::to(PLANS.1).into_response())
}
