use std::{fmt, path::PathBuf, str::FromStr};

use aucd_aka::Invalid;

use crate::postgres::Options;

/// Where a store is. It prints without its password.
#[derive(Clone)]
pub enum DatabaseUrl {
    Sqlite(PathBuf),
    Postgres(Options),
}

impl FromStr for DatabaseUrl {
    type Err = Invalid;

    fn from_str(url: &str) -> Result<Self, Invalid> {
        match url.split_once(':') {
            Some(("sqlite", rest)) => match rest.strip_prefix("//").unwrap_or(rest) {
                "" | ":memory:" => {
                    Err(Invalid::new("counters must be on disk: give sqlite://PATH"))
                }
                path if path.contains('?') => Err(Invalid::new("sqlite://PATH takes no options")),
                path => Ok(Self::Sqlite(path.into())),
            },
            Some(("postgres" | "postgresql", rest)) if rest.starts_with("//") => {
                Options::parse(&rest[2..]).map(Self::Postgres)
            }
            _ => Err(Invalid::new("expected sqlite://PATH or postgres://USER@HOST/DATABASE")),
        }
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "sqlite://{}", path.display()),
            Self::Postgres(options) => options.fmt(f),
        }
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_form_of_url_shows_its_password() {
        for url in [
            "postgres://u:hunter2@h/d",
            "postgres://u@h/d?password=hunter2",
            "postgres://u:12/hunter2@h/d",
            "postgres://u:hunter2#@h/d",
            "postgre://u:hunter2@h/d",
        ] {
            let shown = format!("{:?}", url.parse::<DatabaseUrl>());
            assert!(!shown.contains("hunter2"), "{shown}");
        }
    }
}
