use aucd_aka::Invalid;
use prost_types::FieldMask;

use super::Result;

/// Which fields a request changes: those that it names or, if it names none, those that it sets.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mask<'a> {
    paths: &'a [String],
    has_wildcard: bool,
}

impl<'a> Mask<'a> {
    pub(super) const EVERY_FIELD: Self = Self { paths: &[], has_wildcard: true };

    pub(crate) fn new(mask: Option<&'a FieldMask>, fields: &[&str]) -> Result<Self> {
        let paths = mask.map_or(&[][..], |mask| &mask.paths);
        if !paths.iter().all(|path| path == "*" || fields.contains(&path.as_str())) {
            return Err(
                Invalid::new(format!("expected only {}", fields.join(", "))).of("update_mask")
            );
        }
        Ok(Self { paths, has_wildcard: paths.iter().any(|path| path == "*") })
    }

    pub(crate) fn covers(self, field: &str, is_set: bool) -> bool {
        self.has_wildcard || self.names(field) || self.paths.is_empty() && is_set
    }

    /// Whether the request changes a field that older clients do not know, and so must not clear
    /// with `*`.
    pub(super) fn covers_newer(self, field: &str, is_set: bool) -> bool {
        self.covers(field, is_set) && (is_set || self.names(field))
    }

    fn names(self, field: &str) -> bool {
        self.paths.iter().any(|path| path == field)
    }

    /// The new value, if there is to be one. A field that is named and not set takes `default`.
    pub(super) fn pick<T>(self, field: &str, given: Option<T>, default: T) -> Option<T> {
        self.covers(field, given.is_some()).then(|| given.unwrap_or(default))
    }

    pub(super) fn set<T>(self, field: &str, given: Option<T>, default: T, to: &mut T) {
        if let Some(value) = self.pick(field, given, default) {
            *to = value;
        }
    }
}
