//! Single values, with what spreadsheets and people do to them.

use aucd_aka::{Algorithm, Amf, Imsi, Invalid, Key, Sqn};
use base64::prelude::{BASE64_STANDARD, Engine};
use zeroize::Zeroizing;

use crate::{ShortImsi, SqnBase};

type Result<T> = std::result::Result<T, Invalid>;

/// A cell without padding, the marks that keep a spreadsheet's cell as text, and the words for
/// nothing.
pub(crate) fn clean(cell: &str) -> &str {
    let is_padding =
        |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{200b}');
    let cell = cell.trim_start().trim_start_matches('=').trim_matches(is_padding);
    let is_nothing =
        ["null", "none", "n/a", "\\N", "-"].iter().any(|it| it.eq_ignore_ascii_case(cell));
    if is_nothing { "" } else { cell }
}

pub(crate) fn imsi(text: &str, short: Option<ShortImsi>) -> Result<Imsi> {
    let has_prefix = text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("imsi"));
    let text = if has_prefix { text[4..].trim_start_matches('-') } else { text };
    let digits: String = text.split_whitespace().collect();
    check_not_rounded(&digits)?;
    // No MCC starts with 1, and the test network's, 001, does once it has been a number.
    let is_short = digits.len() == 13 && digits.starts_with('1')
        || digits.len() == 12 && digits.starts_with("101");
    let imsi = digits.parse()?;
    match short {
        None if is_short => Err(Invalid::new(format!(
            "{imsi} seems to have lost its leading zeros, as in a spreadsheet; save the column as \
             text, or give --short-imsi pad (to read {imsi:0>15}) or --short-imsi keep"
        ))),
        Some(ShortImsi::Pad) => format!("{imsi:0>15}").parse(),
        _ => Ok(imsi),
    }
}

/// Parses a key in hex, or in base64 as Magma has it.
pub(crate) fn key(text: &str) -> Result<Key> {
    check_not_rounded(text)?;
    let is_base64 = text.len() == 24 && text.ends_with("==");
    match is_base64.then(|| BASE64_STANDARD.decode(text)) {
        Some(Ok(octets)) => Zeroizing::new(octets)[..].try_into(),
        _ => text.parse(),
    }
}

/// In a list, a comma alone is no decimal mark.
pub(crate) fn check_not_rounded_list(text: &str) -> Result<()> {
    if text.contains(['e', 'E', '.']) { check_not_rounded(text) } else { Ok(()) }
}

fn check_not_rounded(text: &str) -> Result<()> {
    if text.contains(['.', ',', '+'])
        && text.replace(',', ".").parse::<f64>().is_ok()
        && !text.starts_with('+')
    {
        return Err(Invalid::new(
            "a spreadsheet has turned this into a number, and digits may be lost; open the \
             original file again with the column as text",
        ));
    }
    Ok(())
}

/// Parses an SQN. Returns `None` if the value could be read in either base.
pub(crate) fn sqn(text: &str, base: Option<SqnBase>) -> Result<Option<Sqn>> {
    // The SequenceNumber of TS 29.505, as OAI keeps it in one column.
    if text.starts_with('{') {
        let object: serde_json::Value =
            serde_json::from_str(&text.replace('\\', "")).unwrap_or_default();
        let inner = object["sqn"].as_str().filter(|inner| !inner.starts_with('{'));
        return sqn(
            inner.ok_or_else(|| Invalid::new("expected JSON with the member sqn"))?,
            Some(SqnBase::Hex),
        );
    }
    check_not_rounded(text)?;
    let digits: String = text.split_whitespace().collect();
    let is_same_in_both =
        digits.trim_start_matches('0').len() <= 1 && digits.bytes().all(|c| c.is_ascii_digit());
    let is_marked = digits.starts_with("0x") || digits.starts_with("0X");
    match base {
        _ if is_marked || is_same_in_both => digits.parse().map(Some),
        Some(base) => {
            let number = u64::from_str_radix(&digits, base as u32);
            Sqn::new(
                number.map_err(|_| Invalid::new(format!("expected a 48-bit number in {base}")))?,
            )
            .map(Some)
        }
        None if digits.bytes().all(|c| c.is_ascii_hexdigit()) => Ok(None),
        None => Err(Invalid::new("expected a number")),
    }
}

/// A spreadsheet writes 0000 as 0.
pub(crate) fn amf(text: &str) -> Result<Amf> {
    if text == "0" { Ok(Amf([0, 0])) } else { text.parse() }
}

pub(crate) fn algorithm(text: &str) -> Result<Algorithm> {
    if text.eq_ignore_ascii_case("mil") {
        Ok(Algorithm::Milenage)
    } else {
        text.to_ascii_lowercase().parse()
    }
}

pub(crate) fn msisdn(text: &str) -> Result<String> {
    check_not_rounded(text)?;
    let digits: String = text
        .trim_start_matches("msisdn-")
        .trim_start_matches('+')
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '-')
        .collect();
    if digits.len() > 15 || !digits.bytes().all(|c| c.is_ascii_digit()) {
        return Err(Invalid::new("expected 1 to 15 digits"));
    }
    Ok(digits)
}

pub(crate) fn number(text: &str) -> Result<u32> {
    text.parse().map_err(|_| Invalid::new("expected a whole number"))
}

pub(crate) fn truth(text: &str) -> Result<bool> {
    match &*text.to_ascii_lowercase() {
        "1" | "true" | "yes" | "y" | "t" => Ok(true),
        "0" | "false" | "no" | "n" | "f" => Ok(false),
        _ => Err(Invalid::new("expected 1, 0, true, false, yes or no")),
    }
}

/// Whether a state means active. It is `None` for a word that says neither, and for a number, which
/// could mean either.
pub(crate) fn is_active(state: &str) -> Option<bool> {
    match &*clean(state).to_ascii_lowercase() {
        "active" | "activated" | "enabled" | "granted" | "ok" => Some(true),
        "inactive" | "deactivated" | "disabled" | "barred" | "blocked" | "suspended"
        | "terminated" => Some(false),
        _ => None,
    }
}

/// True for OP and false for OPc.
pub(crate) fn is_op(text: &str) -> Result<bool> {
    match &*text.to_ascii_lowercase() {
        "op" => Ok(true),
        "opc" => Ok(false),
        _ => Err(Invalid::new("expected op or opc")),
    }
}
