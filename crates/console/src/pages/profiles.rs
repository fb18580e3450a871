use aucd_api::*;
use axum::{
    http::Uri,
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use prost_types::FieldMask;
use tonic::Status;

use super::plans::{buttons, chosen};
use crate::{
    form::{Form, clash_in, name_of, names},
    layout::{PROFILES, card, fact, heading, question},
    visit::{AdministratorVisit, Page, Visit},
    words::{count, quoted},
};

/// The fields that the form has, with their labels. Milenage constants are secrets, and in no page.
const FIELDS: [(&str, &str); 8] = [
    ("ind_bits", "IND length, in bits"),
    ("delta", "Delta"),
    ("ind_policy", "IND policy"),
    ("res_length", "RES length, in octets"),
    ("auts_concealment", "Concealment in AUTS"),
    ("gsm_derivation", "GSM derivation"),
    ("tuak_iterations", "TUAK iterations"),
    ("conceal_sqn", "AK conceals the SQN"),
];

pub(super) async fn list(visit: Visit) -> Page {
    let profiles =
        visit.profiles().list_profiles(ListProfilesRequest {}).await?.into_inner().profiles;
    let content = html! {
        (heading("Card profiles", html! { @if visit.may_change { a.button.primary href="/profiles/edit" { "Add a profile" } } }))
        p.lead { "What a batch of cards has in common. The default suits nearly all cards." }
        @for profile in &profiles {
            section.card id=(profile.name) {
                div.heading {
                    h2 { (quoted(&profile.name)) " " span.badge { (count(profile.subscribers)) " subscribers" } }
                    @if visit.may_change { (buttons(PROFILES.1, &profile.name, profile.subscribers)) }
                }
                (show(profile))
            }
        }
    };
    Ok(visit.page(PROFILES, "Card profiles", content))
}

fn show(profile: &Profile) -> Markup {
    let values = form_of(profile);
    let is_custom = profile.milenage_withheld
        || !profile.milenage_r.is_empty()
        || !profile.milenage_c.is_empty();
    html! {
        dl {
            @for (name, label) in FIELDS {
                (fact(label, match values.get(name) { "" => "the algorithm's usual", "true" => "yes", "false" => "no", value => value }))
            }
            (fact("Milenage constants", if is_custom { "its own" } else { "standard" }))
        }
    }
}

pub(super) async fn edit(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    let name = chosen(&uri);
    let model = if name.is_empty() { "default" } else { &name };
    let profile = visit
        .profiles()
        .get_profile(GetProfileRequest { name: model.into() })
        .await?
        .into_inner()
        .profile;
    page(&visit, &name, &form_of(&profile.unwrap_or_default()).remembering())
}

pub(super) async fn save(
    AdministratorVisit(visit): AdministratorVisit,
    uri: Uri,
    form: Form,
) -> Page {
    let name = chosen(&uri);
    let saving = async {
        if name.is_empty() {
            let profile = Some(profile_in(&form, form.get("name"))?);
            return visit
                .profiles()
                .create_profile(CreateProfileRequest { profile })
                .await
                .map(drop);
        }
        let paths = form.changes(FIELDS.map(|(field, _)| field));
        if paths.is_empty() {
            return Ok(());
        }
        let update_mask = Some(FieldMask { paths });
        let profile = Some(profile_in(&form, &name)?);
        visit
            .profiles()
            .update_profile(UpdateProfileRequest { profile, update_mask })
            .await
            .map(drop)
    };
    match saving.await {
        Ok(()) => Ok(Redirect::to(PROFILES.1).into_response()),
        Err(status) => page(&visit, &name, &form.refused(&clash_in("name", status), |field| field)),
    }
}

fn page(visit: &Visit, name: &str, form: &Form) -> Page {
    let title =
        if name.is_empty() { "Add a profile".into() } else { format!("Edit the profile {name}") };
    let [ind_bits, delta, policy, res_length, concealment, derivation, iterations, conceal] =
        FIELDS;
    let controls = form.show(|controls| card("Profile", html! {
        div.fields {
            @if name.is_empty() { (controls.text("name", "Name", "Letters, digits, dots, hyphens and underscores")) }
            (controls.text(ind_bits.0, ind_bits.1, "It must be the card's"))
            (controls.text(delta.0, delta.1, "The largest step in SEQ that the card takes"))
            (controls.select(policy.0, policy.1, "", names::<aucd_aka::IndPolicy>()))
            (controls.text(res_length.0, res_length.1, "Empty for the algorithm's usual"))
            (controls.select(concealment.0, concealment.1, "", names::<aucd_aka::AutsConcealment>()))
            (controls.select(derivation.0, derivation.1, "", names::<aucd_aka::GsmDerivation>()))
            (controls.text(iterations.0, iterations.1, ""))
        }
        (controls.tick(conceal.0, conceal.1))
        p.muted { "A new profile has the standard Milenage constants. “aucd profile update” sets others." }
    }));
    let content = html! {
        form.narrow method="post" {
            (heading(&title, html! {}))
            (controls)
            div.actions { button.primary { "Save" } a.button href=(PROFILES.1) { "Cancel" } }
        }
    };
    Ok(visit.page(PROFILES, &title, content))
}

fn form_of(profile: &Profile) -> Form {
    let mut form = Form::default();
    form.set("ind_bits", profile.ind_bits());
    form.set("delta", profile.delta());
    form.set("ind_policy", name_of::<aucd_aka::IndPolicy>(profile.ind_policy, |it| it as i32));
    if profile.res_length() > 0 {
        form.set("res_length", profile.res_length());
    }
    form.set(
        "auts_concealment",
        name_of::<aucd_aka::AutsConcealment>(profile.auts_concealment, |it| it as i32),
    );
    form.set(
        "gsm_derivation",
        name_of::<aucd_aka::GsmDerivation>(profile.gsm_derivation, |it| it as i32),
    );
    form.set("tuak_iterations", profile.tuak_iterations());
    form.set("conceal_sqn", profile.conceal_sqn());
    form
}

fn profile_in(form: &Form, name: &str) -> Result<Profile, Status> {
    Ok(Profile {
        name: name.into(),
        ind_bits: form.number("ind_bits")?,
        delta: form.number("delta")?,
        ind_policy: form.named::<aucd_aka::IndPolicy>("ind_policy")?.map_or(0, |it| it as i32),
        res_length: form.number("res_length")?,
        auts_concealment: form
            .named::<aucd_aka::AutsConcealment>("auts_concealment")?
            .map_or(0, |it| it as i32),
        gsm_derivation: form
            .named::<aucd_aka::GsmDerivation>("gsm_derivation")?
            .map_or(0, |it| it as i32),
        tuak_iterations: form.number("tuak_iterations")?,
        conceal_sqn: Some(form.is_ticked("conceal_sqn")),
        ..Profile::default()
    })
}

pub(super) async fn ask_to_delete(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    let title = format!("Delete the profile {}?", chosen(&uri));
    Ok(visit.page(
        PROFILES,
        &title,
        question(&title, "This cannot be undone.", "Delete the profile", PROFILES.1),
    ))
}

pub(super) async fn delete(AdministratorVisit(visit): AdministratorVisit, uri: Uri) -> Page {
    visit.profiles().delete_profile(DeleteProfileRequest { name: chosen(&uri) }).await?;
    Ok(Redirect::to(PROFILES.1).into_response())
}
