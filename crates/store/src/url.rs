use std::{fmt, path::PathBuf, str::FromStr};

use aucd_aka::Invalid;
use sqlx::postgres::PgConnectOptions;

/// Where a store is. It prints without its password.
#[derive(Clone)]
pub enum DatabaseUrl {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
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
            Some(("postgres" | "postgresql", rest)) => {
                // An unescaped / ? or # ends the host early. The start of the password would
                // then be taken for a port, and the rest be printed as the database's name.
                let after_host = rest.trim_start_matches('/').split_once(['/', '?', '#']);
                let is_ambiguous = after_host.is_some_and(|(_, rest)| rest.contains('@'));
                let options = url.parse().ok().filter(|_| !is_ambiguous).ok_or_else(|| {
                    Invalid::new(
                        "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any of \
                         @ / ? # % in the parts percent-encoded",
                    )
                })?;
                Ok(Self::Postgres(Box::new(options)))
            }
            _ => Err(Invalid::new("expected sqlite://PATH or postgres://USER@HOST/DATABASE")),
        }
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "sqlite://{}", path.display()),
            Self::Postgres(it) => {
                let (user, host, port) = (it.get_username(), it.get_host(), it.get_port());
                write!(f, "postgres://{user}@{host}:{port}/{}", it.get_database().unwrap_or(user))
            }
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
