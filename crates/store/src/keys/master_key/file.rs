//! A master key as 64 hex digits in a file.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::PathBuf,
    str::FromStr,
};

use aucd_aka::{Invalid, Secret, looks_like_key};
use zeroize::Zeroizing;

use super::PURPOSE;
use crate::{
    Error, PrivateFile, Result,
    keys::cipher::{Cipher, FIRST_LABEL},
};

pub(super) struct KeyFile(pub(super) PathBuf);

/// Refuses a key that was given in place of a path, since it would become a file's name and be
/// printed.
impl FromStr for KeyFile {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if ["pkcs11:", "module-path=", "pin-source=", "pin-value"]
            .iter()
            .any(|part| text.contains(part))
        {
            return Err(Invalid::new(
                "it looks like a URI, which must start with pkcs11: and have no quotes of its own",
            ));
        }
        let path = PathBuf::from(text);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if looks_like_key(&name) && !path.exists() {
            return Err(Invalid::new("expected the path of a file, and not the key itself"));
        }
        Ok(Self(path))
    }
}

impl KeyFile {
    fn read(&self) -> Result<Cipher> {
        const LIMIT: usize = 1024;
        let mut text = Zeroizing::new(Vec::with_capacity(LIMIT * 2));
        let read = File::open(&self.0).and_then(|f| f.take(LIMIT as u64).read_to_end(&mut text));
        read.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::Refused(format!(
                "{self} is missing, and the database holds keys that were encrypted under a master \
                 key: put that file back, or name it with --master-key"
            )),
            _ => Error::Refused(format!("cannot read {self}: {error}")),
        })?;
        let key = str::from_utf8(&text).unwrap_or("?").trim_start_matches('\u{feff}').parse();
        let key = key.map_err(|why| Error::Refused(format!("{self}: {why}")))?;
        Ok(Cipher::new(&key, FIRST_LABEL))
    }

    fn create(&self) -> io::Result<()> {
        let key = Secret::<32>::generate(&mut rand::rng());
        let mut line = Zeroizing::new([b'\n'; 65]);
        hex::encode_to_slice(key.expose(), &mut line[..64]).map_err(io::Error::other)?;
        let new = PrivateFile::create(&self.0)?;
        new.file().write_all(&*line)?;
        new.finish()
    }

    pub(super) fn wrap(&self, data_key: &Secret<32>) -> Result<Vec<u8>> {
        if !self.0.exists() {
            self.create().map_err(|why| Error::Refused(format!("cannot create {self}: {why}")))?;
            tracing::warn!("created {self}; keep a copy, as no key can be read without it");
        }
        Ok(self.read()?.encrypt(PURPOSE, &[data_key.expose()])?.as_bytes().to_vec())
    }

    pub(super) fn unwrap(&self, wrapped: &[u8]) -> Result<Option<Secret<32>>> {
        Ok(self.read()?.decrypt(PURPOSE, wrapped, |key| key.try_into().ok()))
    }
}

impl std::fmt::Display for KeyFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the master key file {}", self.0.display())
    }
}
