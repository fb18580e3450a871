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
    /// Says whether the value in `Op` or `Opc` is an OP or an OPc.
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
    Name,
    Iccid,
    FixedAddresses,
    /// A word such as active or suspended.
    State,
    Enabled,
    /// Subscriber-Status, which goes with `Barring` (TS 29.272 7.3.29).
    SubscriberStatus,
    Barring,
    /// Network-Access-Mode (TS 29.272 7.3.21).
    AccessMode,
}

/// One value for each field.
pub(crate) type PerField<T> = [T; Field::ALL.len()];

/// What a field may stand inside, in a document or a dotted heading.
const WRAPPERS: [&str; 13] = [
    "accessandmobilitysubscriptiondata",
    "auth",
    "authenticationsubscription",
    "credentials",
    "keys",
    "lte",
    "milenage",
    "op",
    "opc",
    "permanentkey",
    "security",
    "sequencenumber",
    "usim",
];

/// A heading with one of these words holds something as long as a key, but neither K, OP nor OPc.
const OTHER_KEYS: [&str; 30] = [
    "adm",
    "cert",
    "checksum",
    "dek",
    "des",
    "eid",
    "guid",
    "hash",
    "hnet",
    "id",
    "kic",
    "kid",
    "kik",
    "lpa",
    "ota",
    "password",
    "pin",
    "private",
    "proprietary",
    "psk",
    "public",
    "puk",
    "rand",
    "scp",
    "sha",
    "smsp",
    "token",
    "transport",
    "uuid",
    "oid",
];

/// A heading with one of these words says something of a subscriber's service.
const OF_SERVICE: [&str; 14] = [
    "ambr",
    "barring",
    "dnn",
    "ip",
    "pcc",
    "plan",
    "policies",
    "qci",
    "qos",
    "restriction",
    "roaming",
    "seq",
    "slice",
    "sqn",
];

impl Field {
    /// The one vocabulary of tables and documents. A path such as `security.k` is named by its
    /// last part.
    pub(crate) fn named(heading: &str) -> Option<Self> {
        Self::with_name(&simplify(heading)).or_else(|| {
            let is_part =
                |part: &&str| !part.starts_with('$') && part.contains(char::is_alphabetic);
            let mut parts: Vec<_> =
                heading.split(['.', '[']).filter(is_part).map(simplify).collect();
            let field = Self::with_name(&parts.pop()?)?;
            let is_wrapped = parts.iter().all(|part| WRAPPERS.contains(&part.as_str()));
            (is_wrapped && field != Self::Name).then_some(field)
        })
    }

    /// The field with this name, among the names that leave no doubt. An IMEI or a profile in a
    /// vendor's table is not ours.
    fn with_name(name: &str) -> Option<Self> {
        Some(match name.strip_suffix("hex").or(name.strip_suffix("dec")).unwrap_or(name) {
            "imsi" | "supi" | "ueid" | "imsinumber" | "fullimsi" => Self::Imsi,
            "k" | "ki" | "key" | "kki" | "kikey" | "fullkey" => Self::K,
            "authkey" | "authenticationkey" | "subscriberkey" | "secretkey" => Self::K,
            // free5GC's and OAI's names: in spite of them, the values are in the clear.
            "permanentkey" | "permanentkeyvalue" | "encpermanentkey" => Self::K,
            "opc" | "topc" | "opckey" | "opcvalue" | "authopc" | "encopckey" => Self::Opc,
            "opopc" | "oporopc" => Self::Opc,
            "eki" | "ek" | "encki" | "encryptedki" | "kiencrypted" => Self::Eki,
            "eopc" | "encopc" | "encryptedopc" | "opcencrypted" => Self::Eopc,
            "op" | "top" | "opkey" | "opvalue" => Self::Op,
            "optype" => Self::OpType,
            "amf" | "authenticationmanagementfield" => Self::Amf,
            "sqn" | "sqnhe" | "sqnms" | "lastsqn" | "sequencenumber" => Self::Sqn,
            "algorithm" | "algo" | "alg" | "auth" | "authalgo" | "algorithmid" => Self::Algorithm,
            "msisdn" | "msisdns" | "gpsi" | "gpsis" => Self::Msisdn,
            "apn" | "apns" | "dnn" | "activeapns" => Self::Apns,
            "indbits" | "indbitlen" | "indlength" => Self::IndBits,
            "reslen" | "reslength" => Self::ResLength,
            "csallowed" | "namcs" => Self::CsAllowed,
            "psallowed" | "namps" => Self::PsAllowed,
            "barred" => Self::Barred,
            "kcv" | "kikcv" | "keycheckvalue" => Self::Kcv,
            "name" | "subscribername" => Self::Name,
            "iccid" => Self::Iccid,
            "fixedaddresses" => Self::FixedAddresses,
            "state" | "status" | "service" => Self::State,
            "enabled" | "active" => Self::Enabled,
            "subscriberstatus" => Self::SubscriberStatus,
            "operatordeterminedbarring" => Self::Barring,
            "networkaccessmode" | "nam" => Self::AccessMode,
            _ => return None,
        })
    }

    /// Whether the field holds key material, with which a card can be cloned and without which it
    /// fails.
    pub(crate) fn is_key(self) -> bool {
        matches!(self, Self::K | Self::Eki | Self::Op | Self::Opc | Self::Eopc)
    }
}

/// A heading without case, spaces and punctuation.
pub(crate) fn simplify(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A heading's runs of letters in lower case, also split where a capital follows a small letter.
fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut previous = ' ';
    for letter in heading.chars() {
        if !letter.is_alphabetic() || previous.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase().filter(|it| it.is_alphabetic()));
        previous = letter;
    }
    spaced.split_whitespace().map(String::from).collect()
}

pub(crate) fn names_another_key(heading: &str) -> bool {
    let words = words(heading);
    let is_other = |word: &str| {
        OTHER_KEYS
            .iter()
            .any(|it| word.strip_prefix(it).is_some_and(|rest| ["", "key"].contains(&rest)))
    };
    // pySim and vendors write KIc.
    let has_other = words.iter().any(|word| is_other(word)) || is_other(&words.concat());
    has_other && !words.iter().any(|word| ["op", "opc", "topc"].contains(&word.as_str()))
}

pub(crate) fn bears_on_service(heading: &str) -> bool {
    words(heading).iter().any(|word| OF_SERVICE.contains(&word.as_str()))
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
