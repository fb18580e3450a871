//! Operators' calls. The modules here see the store only through [`line`].

mod diagnose;
mod events;
mod home_keys;
mod line;
mod nodes;
mod overview;
mod plans;
mod profiles;
mod reseal;
mod search;
mod subscribers;
mod tables;

use aucd_aka::{Invalid, looks_like_key};
use aucd_model::Result;

pub use self::{
    diagnose::Finding,
    line::{Administering, Reading},
    overview::Overview,
    reseal::Resealing,
    search::Found,
    subscribers::Changed,
    tables::Tables,
};
pub(crate) use self::{
    line::Line,
    plans::{MOST_PLANS, check_plan},
    profiles::MOST_PROFILES,
    subscribers::check_edit,
};

/// Hex digits make a valid name, and a key in the wrong column would then be stored in the clear.
/// It is checked on the way in only, so that older stores still open.
pub(crate) fn check_is_no_key(field: &str, name: &str) -> Result<()> {
    if looks_like_key(name) {
        let reason = "it looks like a key, which must not be stored as a name";
        return Err(Invalid::new(reason).of(field).into());
    }
    Ok(())
}
