//! The two arrays of a store, and their tables.

#[derive(Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(in crate::sqlite) enum Content {
    /// This array has no gaps, so that what is missing can never be read as a counter at zero.
    #[default]
    Counter,
    Location,
}

impl Content {
    pub(in crate::sqlite) const ALL: [Self; 2] = [Self::Counter, Self::Location];

    pub(super) fn name(self) -> &'static str {
        self.into()
    }

    /// Reads the next pages, from the page in `$1`.
    pub(super) fn select_pages(self) -> String {
        let column = match self {
            Self::Counter => "sqns",
            Self::Location => "content",
        };
        format!(
            "SELECT page, {column} AS octets, checksum FROM {self}_pages WHERE page >= $1
            ORDER BY page LIMIT 512"
        )
    }

    /// Reads the journal rows that follow the id in `$1`.
    pub(super) fn select_journal(self) -> String {
        format!(
            "SELECT id, entries, checksum FROM {self}_journal WHERE id > $1 ORDER BY id LIMIT 512"
        )
    }
}
