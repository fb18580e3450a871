//! A Postgres URL, taken apart as libpq does: hosts, ports and named parameters.

use std::collections::BTreeMap;

use aucd_aka::Invalid;
use percent_encoding::percent_decode_str;

/// Each parameter of libpq that aucd follows, with the variable that stands in for it.
const FOLLOWED: &[(&str, Option<&str>)] = &[
    ("application_name", Some("PGAPPNAME")),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("dbname", Some("PGDATABASE")),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    ("keepalives", None),
    ("keepalives_count", None),
    ("keepalives_idle", None),
    ("keepalives_interval", None),
    ("options", Some("PGOPTIONS")),
    ("passfile", Some("PGPASSFILE")),
    ("password", Some("PGPASSWORD")),
    ("port", Some("PGPORT")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslmode", Some("PGSSLMODE")),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    ("tcp_user_timeout", None),
    ("user", Some("PGUSER")),
];

/// With these libpq would check more, or connect elsewhere, so they must not pass in silence.
const REFUSED_VARIABLES: &[&str] = &[
    "PGREQUIREAUTH",
    "PGREQUIREPEER",
    "PGREQUIRESSL",
    "PGSERVICE",
    "PGSSLCERTMODE",
    "PGSSLCRL",
    "PGSSLCRLDIR",
    "PGSSLMAXPROTOCOLVERSION",
    "PGSSLMINPROTOCOLVERSION",
];

/// Values by libpq's name for them. `host` and `port` are lists, separated by commas.
#[derive(Default)]
pub(super) struct Parameters {
    values: BTreeMap<&'static str, String>,
    /// The variables that values came from, for messages.
    variables: BTreeMap<&'static str, &'static str>,
}

impl Parameters {
    /// `rest` follows `postgres://`. What it leaves open is looked up with `variable`.
    pub(super) fn parse(
        rest: &str,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, Invalid> {
        let mut parameters = Self::default();
        parameters.read_url(rest)?;
        for &(name, source) in FOLLOWED {
            if let Some(source) = source
                && parameters.get(name).is_none()
                && let Some(value) = variable(source)
            {
                parameters.values.insert(name, value);
                parameters.variables.insert(name, source);
            }
        }
        match REFUSED_VARIABLES.iter().find(|name| variable(name).is_some()) {
            Some(name) => Err(Invalid::new(format!("{name} is set, and aucd cannot follow it"))),
            None => Ok(parameters),
        }
    }

    /// An empty value counts as none.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// An error that names the parameter, or the variable that it came from.
    pub(super) fn refuse(&self, name: &str, reason: impl Into<String>) -> Invalid {
        Invalid::new(reason).of(self.variables.get(name).unwrap_or(&name))
    }

    fn read_url(&mut self, rest: &str) -> Result<(), Invalid> {
        let (authority, tail) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        // An unescaped / or ? ends the host early. The start of a password would then be taken
        // for a port, and the rest be printed as the database's name.
        if tail.contains('@') || rest.contains('#') {
            return Err(malformed());
        }
        let (credentials, servers) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).unzip();
        self.values.insert("user", decode(user)?);
        self.values.insert("password", decode(password)?);
        self.values.insert("host", decode(&hosts.join(","))?);
        if ports.iter().any(|port| !port.is_empty()) {
            self.values.insert("port", ports.join(","));
        }
        self.values.insert("dbname", decode(path.trim_start_matches('/'))?);
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').ok_or_else(malformed)?;
            self.read_parameter(&decode(name)?, decode(&value.replace('+', " "))?)?;
        }
        Ok(())
    }

    fn read_parameter(&mut self, name: &str, value: String) -> Result<(), Invalid> {
        // These spellings are not libpq's, but settings that use them have to keep working.
        let setting = name.strip_prefix("options[").and_then(|rest| rest.strip_suffix(']'));
        let (name, value) = match (name, setting) {
            (_, Some(setting)) => {
                ("options", format!("-c {setting}={}", value.replace(' ', "\\ ")))
            }
            ("ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            ("statement-cache-capacity", _) => return Ok(()),
            _ => (name, value),
        };
        let Some(&(name, _)) = FOLLOWED.iter().find(|(known, _)| *known == name) else {
            return Err(Invalid::new(format!(
                "{} is not a parameter that aucd can follow",
                name.escape_default()
            )));
        };
        if value.is_empty() && ["sslmode", "channel_binding"].contains(&name) {
            return Err(Invalid::new("it needs a value").of(name));
        }
        match self.values.get_mut(name) {
            Some(earlier) if name == "options" => *earlier += &format!(" {value}"),
            _ => drop(self.values.insert(name, value)),
        }
        Ok(())
    }
}

/// An IPv6 address stands in brackets.
fn host_and_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.trim_start_matches(':')),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

fn decode(text: &str) -> Result<String, Invalid> {
    percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| malformed())
}

pub(super) fn malformed() -> Invalid {
    Invalid::new(
        "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any of @ / ? # % in the parts \
         percent-encoded",
    )
}
