//! Keeping keys out of the names that operators give.

use aucd_aka::{Invalid, looks_like_key};
use aucd_model::Result;

/// Hex digits make a valid name, and a key in the wrong column would then be stored in the clear.
/// Names are checked on the way in only, so that older stores still open.
pub(super) fn check_is_no_key(field: &str, name: &str) -> Result<()> {
    if looks_like_key(name) {
        let reason = "it looks like a key, which must not be stored as a name";
        return Err(Invalid::new(reason).of(field).into());
    }
    Ok(())
}
