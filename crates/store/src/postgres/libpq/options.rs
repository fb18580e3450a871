//! What the parameters of a URL mean: the servers to try, and how to connect to each.

use std::{
    env, fmt, fs, os::unix::fs::PermissionsExt, path::Path, path::PathBuf, str::FromStr,
    time::Duration,
};

use aucd_aka::Invalid;
use tokio_postgres::{Config, config::ChannelBinding};

use super::{
    tls::TlsOptions,
    url::{Parameters, malformed},
};

const USUAL_PORT: u16 = 5432;
const MAX_SERVERS: usize = 32;
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// A Postgres connection string. It prints without its password.
#[derive(Clone)]
pub struct Options {
    pub(in crate::postgres) servers: Vec<Server>,
    pub(in crate::postgres) tls: TlsOptions,
    /// The time allowed for one server, from the first packet to a session that is ready.
    pub(in crate::postgres) connect_timeout: Duration,
}

#[derive(Clone)]
pub(in crate::postgres) struct Server {
    /// `host:port`, for messages.
    pub(in crate::postgres) name: String,
    pub(in crate::postgres) is_socket: bool,
    config: Config,
    /// Where to look the password up, if none was given.
    password_file: Option<PasswordFile>,
}

impl Server {
    /// The password file is read for each connection, so a new password needs no restart.
    pub(in crate::postgres) fn config(&self) -> Config {
        let mut config = self.config.clone();
        if let Some(password) = self.password_file.as_ref().and_then(|it| it.look_up(&config)) {
            config.password(password);
        }
        config
    }
}

impl Options {
    /// `rest` follows `postgres://`.
    pub(crate) fn parse(rest: &str) -> Result<Self, Invalid> {
        let variable = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        Self::new(&Parameters::parse(rest, variable)?)
    }

    fn new(parameters: &Parameters) -> Result<Self, Invalid> {
        if !matches!(parameters.get("gssencmode"), None | Some("disable" | "prefer")) {
            return Err(parameters.refuse("gssencmode", "aucd has no GSSAPI"));
        }
        let wanted = parameters.get("target_session_attrs");
        if !matches!(wanted, None | Some("any" | "read-write" | "primary")) {
            let reason = "expected read-write, primary or any, since every vector is a write";
            return Err(parameters.refuse("target_session_attrs", reason));
        }
        let seconds = number(parameters, "connect_timeout")?.filter(|seconds| *seconds > 0);
        Ok(Self {
            servers: servers(parameters)?,
            tls: TlsOptions::new(parameters)?,
            connect_timeout: Duration::from_secs(seconds.unwrap_or(5)),
        })
    }
}

fn servers(parameters: &Parameters) -> Result<Vec<Server>, Invalid> {
    let list = |name| parameters.get(name).map_or(Vec::new(), |it| it.split(',').collect());
    let (hosts, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = hosts.len().max(addresses.len()).max(1);
    if count > MAX_SERVERS {
        return Err(parameters.refuse("host", format!("expected at most {MAX_SERVERS}")));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(parameters.refuse("port", "expected one, or one for each host"));
    }
    let shared = shared_config(parameters)?;
    let server = |index: usize| {
        let port = match ports.get(index).or(ports.first()) {
            None | Some(&"") => USUAL_PORT,
            Some(port) => port.parse().map_err(|_| malformed())?,
        };
        let address = addresses.get(index).copied().filter(|address| !address.is_empty());
        let host = hosts.get(index).copied().filter(|host| !host.is_empty());
        let host = host.or(address).unwrap_or_else(|| local_host(port));
        let mut config = shared.clone();
        config.host(host).port(port);
        if let Some(address) = address {
            let wrong = |_| parameters.refuse("hostaddr", "expected an IP address");
            config.hostaddr(address.parse().map_err(wrong)?);
        }
        let password_file = match parameters.get("password") {
            Some(password) => {
                config.password(password);
                None
            }
            None => PasswordFile::new(parameters, host, port),
        };
        let (name, is_socket) = (format!("{host}:{port}"), host.starts_with('/'));
        Ok(Server { name, is_socket, config, password_file })
    };
    (0..count).map(server).collect()
}

/// The settings that hold for every server.
fn shared_config(parameters: &Parameters) -> Result<Config, Invalid> {
    let user = match parameters.get("user") {
        Some(user) => user.to_owned(),
        None => whoami::username().map_err(|_| parameters.refuse("user", "it needs a value"))?,
    };
    let mut config = Config::new();
    config.dbname(parameters.get("dbname").unwrap_or(&user)).user(&user);
    config.application_name(parameters.get("application_name").unwrap_or("aucd"));
    if let Some(options) = parameters.get("options") {
        config.options(options);
    }
    config.channel_binding(match parameters.get("channel_binding") {
        Some("disable") => ChannelBinding::Disable,
        Some("prefer") | None => ChannelBinding::Prefer,
        Some("require") => ChannelBinding::Require,
        _ => {
            return Err(parameters.refuse("channel_binding", "expected disable, prefer or require"));
        }
    });

    let positive = |name| Ok(number::<u32>(parameters, name)?.filter(|value| *value > 0));
    config.keepalives(number(parameters, "keepalives")? != Some(0));
    if let Some(seconds) = positive("keepalives_idle")? {
        config.keepalives_idle(Duration::from_secs(seconds.into()));
    }
    if let Some(seconds) = positive("keepalives_interval")? {
        config.keepalives_interval(Duration::from_secs(seconds.into()));
    }
    if let Some(count) = positive("keepalives_count")? {
        config.keepalives_retries(count);
    }
    if let Some(milliseconds) = positive("tcp_user_timeout")? {
        config.tcp_user_timeout(Duration::from_millis(milliseconds.into()));
    }
    Ok(config)
}

fn number<T: FromStr>(parameters: &Parameters, name: &str) -> Result<Option<T>, Invalid> {
    let parsed = parameters.get(name).map(str::parse).transpose();
    parsed.map_err(|_| parameters.refuse(name, "expected a whole number"))
}

/// The host to use when the URL names none.
fn local_host(port: u16) -> &'static str {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost")
}

/// A password file, and the host and port to look for in it.
#[derive(Clone)]
struct PasswordFile {
    path: PathBuf,
    host: String,
    port: String,
}

impl PasswordFile {
    fn new(parameters: &Parameters, host: &str, port: u16) -> Option<Self> {
        let usual = || Some(env::home_dir()?.join(".pgpass"));
        let path = parameters.get("passfile").map(Into::into).or_else(usual)?;
        let host = if SOCKET_FOLDERS.contains(&host) { "localhost" } else { host };
        Some(Self { path, host: host.into(), port: port.to_string() })
    }

    /// As in libpq, a file that others can read is ignored.
    fn look_up(&self, config: &Config) -> Option<String> {
        if self.path.metadata().ok()?.permissions().mode() & 0o077 != 0 {
            return None;
        }
        let wanted = [&self.host, &self.port, config.get_dbname()?, config.get_user()?];
        password_in(&fs::read_to_string(&self.path).ok()?, wanted)
    }
}

/// A line is `host:port:database:user:password`, where `*` is any and `\` escapes.
fn password_in(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = vec![String::new()];
        let mut characters = line.chars();
        while let Some(character) = characters.next() {
            match character {
                ':' => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(characters.next()),
                _ => fields.last_mut()?.push(character),
            }
        }
        let matches = fields.iter().zip(wanted).all(|(field, it)| field == "*" || field == it);
        fields.into_iter().nth(4).filter(|_| matches)
    })
}

impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.servers.iter().map(|server| server.name.as_str()).collect();
        let config = self.servers.first().map(|server| &server.config);
        let user = config.and_then(Config::get_user).unwrap_or_default();
        let database = config.and_then(Config::get_dbname).unwrap_or_default();
        write!(f, "postgres://{user}@{}/{database}", names.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(rest: &str, variables: &[(&str, &str)]) -> Result<String, String> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        let options = Parameters::parse(rest, variable).and_then(|it| Options::new(&it));
        options.map(|options| options.to_string()).map_err(|why| why.to_string())
    }

    #[test]
    fn hosts_and_ports_are_read_as_libpq_reads_them() {
        for (rest, shown) in [
            ("u@a,b:6432,[::1]:1/d", "u@a:5432,b:6432,::1:1/d"),
            ("u@/d?host=a,b&port=7", "u@a:7,b:7/d"),
            ("u@%2Frun%2Fpg", "u@/run/pg:5432/u"),
            ("u%40x:p@h/d?target_session_attrs=read-write&ssl-mode=disable", "u@x@h:5432/d"),
        ] {
            assert_eq!(parse(rest, &[]), Ok(format!("postgres://{shown}")));
        }
        let variables = [("PGHOST", "h"), ("PGPORT", "9"), ("PGUSER", "x")];
        assert_eq!(parse("u@/d", &variables), Ok("postgres://u@h:9/d".into()));
    }

    #[test]
    fn what_cannot_be_followed_is_refused_by_name() {
        for name in ["sslmod", "sslmode", "sslcrl", "target_session_attrs", "gssencmode"] {
            let refusal = parse(&format!("u@h/d?{name}=required"), &[]).unwrap_err();
            assert!(refusal.starts_with(name), "{refusal}");
        }
        for name in ["PGSSLMODE", "PGSSLCRL", "PGCHANNELBINDING", "PGCONNECT_TIMEOUT"] {
            let refusal = parse("u@h/d", &[(name, "required")]).unwrap_err();
            assert!(refusal.starts_with(name), "{refusal}");
        }
    }

    #[test]
    fn the_first_line_of_the_password_file_that_fits_is_taken() {
        let file = "# h:*:*:*:no\nother:*:*:*:no\nh:5432:*:u:a\\:b\\\\\n*:*:*:*:later\n";
        assert_eq!(password_in(file, ["h", "5432", "d", "u"]).unwrap(), "a:b\\");
    }
}
