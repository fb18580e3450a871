//! Where settings come from: flags, then variables, then the file, then the defaults.

use std::{collections::BTreeSet, env, fmt::Display, fs, io::Read, path::Path, str::FromStr};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::{Invalid, Named};
use config::{Config, File, FileFormat, Map, Source, Value, ValueKind};

/// The manual's own example is the list of keys, so the two cannot drift apart.
const DEFAULTS: &str = include_str!("../../../../config/default.toml");
const MAX_FILE_BYTES: u64 = 1 << 20;
const CALLERS: &str = "callers";

/// The variables that are not settings, but are read by flags of the command line.
const OTHER_VARIABLES: [&str; 5] =
    ["AUCD_CONFIG", "AUCD_SERVER", "AUCD_CA", "AUCD_CERT", "AUCD_CERT_KEY"];

/// A setting whose value is one of an enum's names.
pub struct Choice<T>(pub T);

impl<T: Named> FromStr for Choice<T> {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        T::from_name(text).map(Self)
    }
}

/// Values by dotted key, and all that was found wrong with them so far.
pub struct Table {
    values: Map<String, Value>,
    /// What goes before a key in a message.
    key_prefix: String,
    problems: Vec<String>,
}

impl Table {
    pub fn defaults() -> Result<Self> {
        Ok(Self::new(parse(DEFAULTS)?, String::new()))
    }

    pub fn load(file: Option<&Path>, flags: &[(&str, Option<&str>)]) -> Result<Self> {
        let mut table = Self::defaults()?;
        let keys: BTreeSet<_> = table.values.keys().cloned().collect();
        if let Some(path) = file {
            let values = read(path).with_context(|| format!("cannot read {}", path.display()))?;
            table.values.extend(values);
        }
        for (name, value) in env::vars_os() {
            let name = name.to_string_lossy();
            let is_foreign = !name.starts_with("AUCD_")
                || OTHER_VARIABLES.contains(&&*name)
                || is_service_link(&name, &value.to_string_lossy());
            match keys.iter().find(|key| variable(key) == name) {
                Some(key) => table.set(key, &value.to_string_lossy()),
                None if is_foreign => {}
                None => table.refuse(&name, "this variable is no setting"),
            }
        }
        for (key, value) in flags {
            value.inspect(|value| table.set(key, value));
        }
        Ok(table)
    }

    fn new(values: Map<String, Value>, key_prefix: String) -> Self {
        Self { values, key_prefix, problems: Vec::new() }
    }

    pub fn set(&mut self, key: &str, value: &str) {
        self.values.insert(key.into(), value.into());
    }

    /// Records a problem with a key. The message must not hold the value, which may be a password.
    pub fn refuse(&mut self, key: &str, why: impl Display) {
        self.problems.push(format!("{}{key}: {why}", self.key_prefix));
    }

    /// A setting's value. Returns `None` if it is absent or empty, or after recording what is wrong
    /// with it.
    pub fn optional<T: FromStr<Err: Display>>(&mut self, key: &str) -> Option<T> {
        let value = self.values.remove(key)?;
        self.parse(key, value)
    }

    pub fn required<T: FromStr<Err: Display>>(&mut self, key: &str) -> Option<T> {
        let before = self.problems.len();
        let value = self.optional(key);
        if value.is_none() && self.problems.len() == before {
            self.refuse(key, "it needs a value");
        }
        value
    }

    pub fn choice<T: Named>(&mut self, key: &str) -> Option<T> {
        self.required(key).map(|Choice(value)| value)
    }

    /// A number within limits. For a wrong one, it records the problem and returns `lowest`.
    pub fn number(&mut self, key: &str, lowest: u32, highest: u32) -> u32 {
        let text: Option<String> = self.required(key);
        let number = text.map(|it| it.parse().ok().filter(|it| (lowest..=highest).contains(it)));
        if number == Some(None) {
            self.refuse(key, format!("expected a whole number from {lowest} to {highest}"));
        }
        number.flatten().unwrap_or(lowest)
    }

    pub fn switch(&mut self, key: &str) -> bool {
        let value = self.values.remove(key).and_then(|it| it.into_bool().ok());
        value.unwrap_or_else(|| {
            self.refuse(key, "expected true or false");
            false
        })
    }

    /// A list, given as an array or as text with commas.
    pub fn list<T: FromStr<Err: Display>>(&mut self, key: &str) -> Option<Vec<T>> {
        let items = match self.values.remove(key)?.kind {
            ValueKind::Array(items) => items,
            other => other.to_string().split(',').map(Value::from).collect(),
        };
        Some(items.into_iter().filter_map(|item| self.parse(key, item)).collect())
    }

    pub fn callers<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Vec<T> {
        let entries = self.values.remove(CALLERS).map_or(Ok(Vec::new()), Value::into_array);
        let entries = entries.and_then(|it| it.into_iter().map(Value::into_table).collect());
        let entries: Vec<_> = entries.unwrap_or_else(|_| {
            self.refuse(CALLERS, "expected [[callers]] sections");
            Vec::new()
        });
        let caller = |(values, number)| {
            let mut entry = Self::new(values, format!("{CALLERS}, entry {number}: "));
            let caller = read(&mut entry);
            self.problems.extend(entry.into_problems());
            caller
        };
        entries.into_iter().zip(1..).filter_map(caller).collect()
    }

    /// Fails with every problem, among them each key that nothing has read.
    pub fn finish<T>(self, settings: Option<T>) -> Result<T> {
        match (settings, &self.into_problems()[..]) {
            (Some(settings), []) => Ok(settings),
            (_, [problem]) => bail!("{problem}"),
            (_, problems) => bail!("the settings have problems:\n  {}", problems.join("\n  ")),
        }
    }

    fn into_problems(mut self) -> Vec<String> {
        for key in self.values.keys().cloned().collect::<BTreeSet<_>>() {
            self.refuse(&key, "there is no such setting");
        }
        self.problems
    }

    fn parse<T: FromStr<Err: Display>>(&mut self, key: &str, value: Value) -> Option<T> {
        let parsed = match value.into_string().as_deref().map(str::trim) {
            Ok("") => return None,
            Ok(text) => text.parse().map_err(|why: T::Err| why.to_string()),
            Err(_) => Err("expected a single value".into()),
        };
        parsed.map_err(|why| self.refuse(key, why)).ok()
    }
}

/// Kubernetes describes each Service to every pod in variables, so one named `aucd` or `aucd-db`
/// brings `AUCD_DB_PORT`, `AUCD_DB_PORT_5432_TCP_ADDR`, `AUCD_DB_SERVICE_HOST` and more.
fn is_service_link(name: &str, value: &str) -> bool {
    let is_url = ["tcp://", "udp://", "sctp://"].iter().any(|scheme| value.starts_with(scheme));
    let has_port_number =
        name.split("_PORT_").skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    ["AUCD_PORT", "AUCD_SERVICE_"].iter().any(|start| name.starts_with(start))
        || name.ends_with("_SERVICE_HOST")
        || name.contains("_SERVICE_PORT")
        || name.ends_with("_PORT") && is_url
        || has_port_number
}

fn variable(key: &str) -> String {
    format!("AUCD_{}", key.replace('.', "_").to_uppercase())
}

fn read(path: &Path) -> Result<Map<String, Value>> {
    let mut bytes = Vec::new();
    fs::File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "it is larger than 1 MiB");
    let text = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0'));
    parse(text.context("it is not in UTF-8, as TOML must be")?.trim_start_matches('\u{feff}'))
}

fn parse(text: &str) -> Result<Map<String, Value>> {
    let config = Config::builder().add_source(File::from_str(text, FileFormat::Toml)).build();
    let top = match config.and_then(|config| config.collect()) {
        Ok(top) => top,
        // The lines of the parser's message that have a bar quote the file, which may hold a
        // password.
        Err(error) => {
            let message = error.to_string();
            let lines = message.lines().filter(|line| !line.contains('|') && !line.is_empty());
            bail!("{}", lines.collect::<Vec<_>>().join(": "))
        }
    };
    let mut values = Map::new();
    for (name, value) in top {
        match value.kind {
            ValueKind::Table(section) if name != CALLERS => {
                values.extend(section.into_iter().map(|(key, it)| (format!("{name}.{key}"), it)));
            }
            _ => drop(values.insert(name, value)),
        }
    }
    Ok(values)
}
