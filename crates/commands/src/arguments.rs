//! Kinds of value that several commands take.

use std::{
    convert::Infallible,
    fs::File,
    io::{self, BufRead, Read},
    str::FromStr,
};

use anyhow::{Context, Result, anyhow, ensure};
use aucd_aka::{Algorithm, Auts, Invalid, OperatorKey, Rand, SyncFailure};
use aucd_api as api;
use clap::Args;
use zeroize::Zeroizing;

const MAX_SECRET_BYTES: usize = 1024;

/// A parser for a [`aucd_aka::Named`] enum, whose names appear in the help and in completions.
macro_rules! choice {
    ($type:ty) => {{
        use aucd_aka::Named;
        use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
        // JSON output spells the names with underscores.
        let value = |it: &$type| PossibleValue::new(it.name()).alias(it.name().replace('-', "_"));
        PossibleValuesParser::new(<$type as Named>::ALL.iter().map(value))
            .try_map(|it| <$type>::from_name(&it))
    }};
}
pub(crate) use choice;

/// The value itself, `@FILE`, or `-` for the next line of standard input. A failure is kept for
/// later, since clap would print a value that it refuses.
#[derive(Clone)]
pub struct SecretArg(Result<Zeroizing<Vec<u8>>, String>);

impl FromStr for SecretArg {
    type Err = Infallible;

    /// Reads the value at once, so that lines of input go to the flags in their order.
    fn from_str(argument: &str) -> Result<Self, Infallible> {
        Ok(Self(fetch(argument).map_err(|why| format!("{why:#}"))))
    }
}

fn fetch(argument: &str) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_SECRET_BYTES));
    let limit = MAX_SECRET_BYTES as u64 + 1;
    match (argument, argument.strip_prefix('@')) {
        ("-", _) => io::stdin().lock().take(limit).read_until(b'\n', &mut bytes).map(drop)?,
        (_, Some(path)) => File::open(path)
            .and_then(|file| file.take(limit).read_to_end(&mut bytes).map(drop))
            .with_context(|| format!("cannot read {path}"))?,
        (text, None) => bytes.extend(text.bytes()),
    }
    ensure!(bytes.len() <= MAX_SECRET_BYTES, "it is longer than {MAX_SECRET_BYTES} bytes");
    Ok(bytes)
}

/// The operator key that `--op` or `--opc` gives.
pub fn operator_key(op: Option<&SecretArg>, opc: Option<&SecretArg>) -> Result<OperatorKey> {
    Ok(match (op, opc) {
        (Some(op), _) => OperatorKey::Op(op.parse("--op")?),
        (_, Some(opc)) => OperatorKey::Opc(opc.parse("--opc")?),
        _ => OperatorKey::None,
    })
}

impl SecretArg {
    pub fn bytes(&self, flag: &str) -> Result<&[u8]> {
        self.0.as_ref().map(|bytes| &bytes[..]).map_err(|why| anyhow!("{flag}: {why}"))
    }

    pub fn read(&self, flag: &str) -> Result<Zeroizing<String>> {
        let text = str::from_utf8(self.bytes(flag)?).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or_else(|| anyhow!("{flag}: expected plain text, in UTF-8"))?;
        let text = text.trim_start_matches('\u{feff}').trim();
        ensure!(!text.is_empty(), "{flag}: it is empty");
        Ok(Zeroizing::new(text.into()))
    }

    pub fn parse<T: FromStr<Err = Invalid>>(&self, flag: &str) -> Result<T> {
        Ok(self.read(flag)?.parse().map_err(|why: Invalid| why.of(flag))?)
    }
}

#[derive(Args)]
pub struct KeyArgs {
    /// K in hex. Like every secret it can be given as @FILE, or as - for a line of standard input
    #[arg(long, visible_alias = "ki", value_name = "HEX")]
    pub k: Option<SecretArg>,
    /// OPc, or TOPc for TUAK
    #[arg(long, value_name = "HEX", requires = "k", conflicts_with = "op")]
    pub opc: Option<SecretArg>,
    /// OP, or TOP for TUAK, from which OPc is derived
    #[arg(long, value_name = "HEX", requires = "k")]
    pub op: Option<SecretArg>,
    /// The card's algorithm [default: milenage]
    #[arg(long, value_name = "NAME", requires = "k", ignore_case = true)]
    #[arg(value_parser = choice!(Algorithm))]
    pub algorithm: Option<Algorithm>,
}

impl KeyArgs {
    pub fn read(&self) -> Result<Option<api::Keys>> {
        let hex = |secret: &Option<SecretArg>, flag| match secret {
            Some(secret) => secret.read(flag).map(|text| text.to_string()),
            None => Ok(String::new()),
        };
        let (k, op, opc) = (hex(&self.k, "--k")?, hex(&self.op, "--op")?, hex(&self.opc, "--opc")?);
        Ok(self.k.is_some().then(|| api::Keys { k, op, opc }))
    }
}

#[derive(Args)]
pub struct SyncFailureArgs {
    /// The challenge that the card refused
    #[arg(long, value_name = "HEX", requires = "auts")]
    rand: Option<Rand>,
    /// The card's answer, from which the counter is resynchronised
    #[arg(long, value_name = "HEX", requires = "rand")]
    auts: Option<Auts>,
}

impl SyncFailureArgs {
    pub fn get(&self) -> Option<SyncFailure> {
        self.rand.zip(self.auts).map(|(rand, auts)| SyncFailure { rand, auts })
    }
}

/// The mask of the fields for which a flag was given.
pub fn mask_of(fields: &[(&str, bool)]) -> prost_types::FieldMask {
    let given = fields.iter().filter(|(_, is_given)| *is_given);
    prost_types::FieldMask { paths: given.map(|(path, _)| (*path).into()).collect() }
}
