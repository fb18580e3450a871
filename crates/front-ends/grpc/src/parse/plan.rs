use aucd_api as api;
use aucd_model::{ApnSettings, Plan, PlanName, PlanSettings, Slice};

use super::{Mask, Result, optional_choice, optional_text, text, to_u8};

pub(crate) const PLAN_FIELDS: &[&str] = &[
    "uplink_bps",
    "downlink_bps",
    "slices",
    "apns",
    "five_g_method",
    "ims_allowed",
    "application_servers",
];

/// A whole plan, with defaults for what is not set.
pub(crate) fn plan(given: &api::Plan) -> Result<(PlanName, Plan)> {
    let mut settings = PlanSettings::default();
    change_plan(given, Mask::EVERY_FIELD, &mut settings)?;
    Ok((text("name", &given.name)?, settings.try_into()?))
}

pub(crate) fn change_plan(given: &api::Plan, mask: Mask, to: &mut PlanSettings) -> Result<()> {
    let defaults = PlanSettings::default();
    mask.set("uplink_bps", given.uplink_bps, defaults.total.uplink, &mut to.total.uplink);
    mask.set("downlink_bps", given.downlink_bps, defaults.total.downlink, &mut to.total.downlink);
    let method = optional_choice("five_g_method", given.five_g_method)?;
    mask.set("five_g_method", method, defaults.five_g_method, &mut to.five_g_method);
    mask.set("ims_allowed", given.ims_allowed, defaults.ims_allowed, &mut to.ims_allowed);
    if mask.covers("application_servers", !given.application_servers.is_empty()) {
        let servers = given.application_servers.iter().map(|it| text("application_servers", it));
        to.application_servers = servers.collect::<Result<_>>()?;
    }
    if mask.covers("slices", !given.slices.is_empty()) {
        to.slices = slices(given)?.unwrap_or(defaults.slices);
    }
    if let Some(&first) = to.slices.first()
        && mask.covers("apns", !given.apns.is_empty())
    {
        to.apns = match &given.apns[..] {
            [] => defaults.apns.into_iter().map(|it| ApnSettings::usual(it.name, first)).collect(),
            apns => apns
                .iter()
                .map(|it| apn(it, first))
                .collect::<Result<_>>()
                .map_err(|why| why.of("apns"))?,
        };
    }
    Ok(())
}

/// The slices that the plan lists, or else those that its APNs name.
fn slices(given: &api::Plan) -> Result<Option<Vec<Slice>>> {
    let mut slices =
        given.slices.iter().map(|it| text("slices", it)).collect::<Result<Vec<_>>>()?;
    if slices.is_empty() {
        for apn in &given.apns {
            let named = optional_text("slice", &apn.slice)?;
            slices.extend(named.filter(|slice| !slices.contains(slice)));
        }
    }
    Ok(Some(slices).filter(|slices| !slices.is_empty()))
}

fn apn(given: &api::ApnSettings, first_slice: Slice) -> Result<ApnSettings> {
    let slice = optional_text("slice", &given.slice)?.unwrap_or(first_slice);
    let defaults = ApnSettings::usual(text("name", &given.name)?, slice);
    Ok(ApnSettings {
        ip_type: optional_choice("ip_type", given.ip_type)?.unwrap_or(defaults.ip_type),
        qci: given.qci.map_or(Ok(defaults.qci), |qci| to_u8("qci", qci))?,
        priority: given
            .priority
            .map_or(Ok(defaults.priority), |priority| to_u8("priority", priority))?,
        uplink: given.uplink_bps,
        downlink: given.downlink_bps,
        ..defaults
    })
}
