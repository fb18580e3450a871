//! The parts of an RFC 7512 URI that name a secret key. No error repeats any of it, since a PIN
//! may stand in the wrong place.

use std::{collections::BTreeMap, path::PathBuf, str::FromStr};

use aucd_aka::Invalid;
use percent_encoding::percent_decode_str;

const PATH: [&str; 7] = ["token", "manufacturer", "model", "serial", "object", "id", "type"];
const QUERY: [&str; 2] = ["module-path", "pin-source"];

pub(super) struct Uri {
    /// The attributes that choose the token and the key, as they were written.
    pub(super) path: String,
    attributes: BTreeMap<&'static str, Vec<u8>>,
    pub(super) module: PathBuf,
    pub(super) pin_file: PathBuf,
}

impl Uri {
    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.attributes.get(name).map(Vec::as_slice)
    }
}

/// Parses the text that follows `pkcs11:`.
impl FromStr for Uri {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        if text.contains("pin-value") {
            return Err(Invalid::new(
                "pin-value would show the PIN to others: put it in a file, and give pin-source=file:PATH",
            ));
        }
        let attributes = read_attributes(path, ';', &PATH, "before the ?")?;
        let mut query = read_attributes(query, '&', &QUERY, "after the ?")?;
        if attributes.get("type").is_some_and(|kind| kind != b"secret-key") {
            return Err(Invalid::new("type: the master key is a secret-key"));
        }
        if !attributes.contains_key("object") && !attributes.contains_key("id") {
            return Err(Invalid::new("name the key with object=LABEL or id=ID"));
        }
        let mut required = |name, example| {
            let value = query.remove(name).and_then(|value| String::from_utf8(value).ok());
            value.ok_or_else(|| Invalid::new(format!("expected {name}={example} after the ?")))
        };
        let module = required("module-path", "PATH")?.into();
        let source = required("pin-source", "file:PATH")?;
        if source.starts_with('|') {
            return Err(Invalid::new("pin-source: expected a file, and not a command"));
        }
        let pin_file = ["file://", "file:"].iter().find_map(|scheme| source.strip_prefix(scheme));
        Ok(Self {
            path: path.into(),
            attributes,
            module,
            pin_file: pin_file.unwrap_or(&source).into(),
        })
    }
}

fn read_attributes(
    part: &str,
    separator: char,
    known: &[&'static str],
    place: &str,
) -> Result<BTreeMap<&'static str, Vec<u8>>, Invalid> {
    let mut attributes = BTreeMap::new();
    for attribute in part.split(separator).filter(|attribute| !attribute.is_empty()) {
        let pair = attribute
            .split_once('=')
            .and_then(|(name, value)| Some((*known.iter().find(|it| **it == name)?, value)));
        let unknown = || {
            Invalid::new(format!(
                "expected only {} {place}, joined by {separator}",
                known.join(", ")
            ))
        };
        let (name, value) = pair.ok_or_else(unknown)?;
        if attributes.insert(name, percent_decode_str(value).collect()).is_some() {
            return Err(Invalid::new(format!("{name} is given twice")));
        }
    }
    Ok(attributes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_percent_decoded_and_no_error_repeats_a_pin() {
        let uri: Uri =
            "token=My%20HSM;id=%01%ff?module-path=/m.so&pin-source=file:///p".parse().unwrap();
        assert_eq!([uri.get("token"), uri.get("id")], [Some(&b"My HSM"[..]), Some(&[1, 0xff])]);
        assert_eq!([uri.module, uri.pin_file], ["/m.so", "/p"].map(PathBuf::from));
        for (text, why) in [
            ("object=k;pin-value=4711?module-path=m", "pin-value"),
            ("object=k?module-path=m&pin=4711", "expected only"),
            ("object=k?module-path=m&pin-source=|echo 4711", "command"),
            ("object=k;object=4711?module-path=m&pin-source=p", "twice"),
            ("object=k;type=4711?module-path=m&pin-source=p", "secret-key"),
            ("token=4711?module-path=m&pin-source=p", "object="),
            ("object=k?pin-source=4711", "module-path"),
        ] {
            let said = text.parse::<Uri>().err().unwrap().to_string();
            assert!(said.contains(why) && !said.contains("4711"), "{said}");
        }
    }
}
