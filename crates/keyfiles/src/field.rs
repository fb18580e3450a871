//! What a column can mean, and the names under which people write it.

use std::str::FromStr;

use aucd_aka::{Invalid, Named};

/// Columns that are not here, such as PINs, PUKs, ADM keys, KIC, KID and KIK, are never read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Field {
    Imsi,
    K,
    /// K under a transport key.
    Eki,
    Op,
    Opc,
    Eopc,
    /// Says whether the value in `Opc` is an OP or an OPc.
    OpType,
    Amf,
    Sqn,
    Algorithm,
    Msisdn,
    Apns,
    Imei,
    Profile,
    IndBits,
    ResLength,
    CsAllowed,
    PsAllowed,
    Barred,
    /// A key check value of K or of the transport key.
    Kcv,
}

/// One value for each field.
pub(crate) type PerField<T> = [T; Field::ALL.len()];

impl Field {
    /// Only names that leave no doubt. An IMEI or a profile in a vendor's table is not ours.
    pub(crate) fn named(heading: &str) -> Option<Self> {
        let name = simplify(heading);
        Some(match name.strip_suffix("hex").or(name.strip_suffix("dec")).unwrap_or(&name) {
            "imsi" | "supi" | "ueid" | "imsinumber" => Self::Imsi,
            "k" | "ki" | "key" | "kki" => Self::K,
            "kikey" | "authkey" | "authenticationkey" | "subscriberkey" | "secretkey" => Self::K,
            // free5GC's and OAI's names: in spite of them, the values are in the clear.
            "permanentkey" | "encpermanentkey" => Self::K,
            "opc" | "topc" | "opckey" | "encopckey" | "opopc" | "oporopc" => Self::Opc,
            "eki" | "ek" | "encki" | "encryptedki" | "kiencrypted" => Self::Eki,
            "eopc" | "encopc" | "encryptedopc" | "opcencrypted" => Self::Eopc,
            "op" | "top" | "opkey" => Self::Op,
            "optype" => Self::OpType,
            "amf" | "authenticationmanagementfield" => Self::Amf,
            "sqn" | "sqnhe" | "sqnms" | "lastsqn" | "sequencenumber" => Self::Sqn,
            "algorithm" | "algo" | "alg" | "auth" => Self::Algorithm,
            "msisdn" => Self::Msisdn,
            "apn" | "apns" => Self::Apns,
            "indbits" | "indbitlen" => Self::IndBits,
            "reslen" | "reslength" => Self::ResLength,
            "csallowed" | "namcs" => Self::CsAllowed,
            "psallowed" | "namps" => Self::PsAllowed,
            "barred" => Self::Barred,
            "kcv" | "kikcv" | "keycheckvalue" => Self::Kcv,
            _ => return None,
        })
    }
}

/// A heading without case, spaces and punctuation.
pub(crate) fn simplify(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// `FIELD=HEADING`, `FIELD=NUMBER` counting from 1, or `FIELD=` to read no such column.
#[derive(Clone, Debug)]
pub struct Mapping {
    pub(crate) field: Field,
    pub(crate) column: String,
}

impl FromStr for Mapping {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts = text.split_once('=');
        let (field, column) =
            parts.ok_or_else(|| Invalid::new("expected FIELD=COLUMN, as in k=Secret"))?;
        let field = if field.eq_ignore_ascii_case("ki") {
            Field::K
        } else {
            Field::from_name(field.trim())?
        };
        Ok(Self { field, column: column.trim().into() })
    }
}
