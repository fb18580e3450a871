//! A home network's private key, as openssl and Open5GS write it.

use aucd_aka::{Invalid, Secret, suci::Scheme};
use der_parser::parse_der;
use zeroize::Zeroizing;

const X25519: &str = "1.3.101.110";
/// The object identifier of secp256r1, in DER.
const SECP256R1: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";

/// Reads a key from PEM, DER, or hex with or without colons. Only the first two say what the scheme
/// is.
pub fn read_home_key(file: &[u8]) -> Result<(Secret<32>, Option<Scheme>), Invalid> {
    let unknown = || {
        Invalid::new(
            "expected an unencrypted private key on X25519 or secp256r1, in PEM, DER or hex",
        )
    };
    let blocks = pem::parse_many(file).unwrap_or_default();
    let der = blocks
        .iter()
        .find(|block| block.tag().ends_with("PRIVATE KEY"))
        .map(|block| block.contents());
    if let Some((key, scheme)) = from_der(der.unwrap_or(file)) {
        return Ok((key, Some(scheme)));
    }
    let text = str::from_utf8(file).ok().filter(|_| blocks.is_empty()).ok_or_else(unknown)?;
    // The hex may be as `openssl pkey -text` prints it, perhaps with a zero in front.
    let text = text
        .split_once("priv:")
        .map_or(text, |(_, rest)| rest.split("pub:").next().unwrap_or(rest));
    let digits = Zeroizing::new(text.replace([':', ' ', '\t', '\r', '\n', '\u{feff}'], ""));
    Ok((
        digits.strip_prefix("00").filter(|rest| rest.len() == 64).unwrap_or(&digits).parse()?,
        None,
    ))
}

/// Reads PKCS #8 (RFC 5958), or an EC key alone (RFC 5915).
fn from_der(der: &[u8]) -> Option<(Secret<32>, Scheme)> {
    let (_, whole) = parse_der(der).ok()?;
    let parts = whole.as_sequence().ok()?;
    let is_p256 = der.windows(SECP256R1.len()).any(|window| window == SECP256R1);
    let Ok(algorithm) = parts.get(1)?.as_sequence() else {
        return Some((
            parts[1].as_slice().ok()?.try_into().ok()?,
            is_p256.then_some(Scheme::ProfileB)?,
        ));
    };
    let (_, inner) = parse_der(parts.get(2)?.as_slice().ok()?).ok()?;
    let (key, scheme) = match algorithm.first()?.as_oid().ok()?.to_id_string() == X25519 {
        true => (&inner, Scheme::ProfileA),
        false => (inner.as_sequence().ok()?.get(1)?, is_p256.then_some(Scheme::ProfileB)?),
    };
    Some((key.as_slice().ok()?.try_into().ok()?, scheme))
}
