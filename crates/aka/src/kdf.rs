//! Keys derived from CK and IK: the GSM conversions and the uses of the TS 33.220 B.2 KDF.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{
    Autn, NetworkName, Plmn, Rand, Res, Secret,
    octets::{take, xor},
};

/// SRES (TS 33.102 6.8.1.2).
pub fn c2(res: &Res) -> Secret<4> {
    (0..4).fold([0; 4], |sres, i| xor(sres, take(res.padded(), i * 4))).into()
}

/// Kc (TS 33.102 6.8.1.2).
pub fn c3(ck: &Secret<16>, ik: &Secret<16>) -> Secret<8> {
    let both = xor(*ck.expose(), *ik.expose());
    xor(take(&both, 0), take(&both, 8)).into()
}

/// Derives Kc128 (TS 33.102 B.5).
pub fn kc128(ck: &Secret<16>, ik: &Secret<16>) -> Secret<16> {
    take(from_ck_ik(ck, ik, 0x32, &[]).expose(), 0).into()
}

/// Derives KASME (TS 33.401 A.2).
pub fn kasme(ck: &Secret<16>, ik: &Secret<16>, plmn: &Plmn, autn: &Autn) -> Secret<32> {
    from_ck_ik(ck, ik, 0x10, &[&plmn.to_octets(), &autn.concealed_sqn()])
}

/// Derives CK' and IK' (TS 33.402 A.2 and TS 33.501 A.3).
pub fn ck_ik_prime(
    ck: &Secret<16>,
    ik: &Secret<16>,
    name: &NetworkName,
    autn: &Autn,
) -> (Secret<16>, Secret<16>) {
    let both = from_ck_ik(ck, ik, 0x20, &[name.as_bytes(), &autn.concealed_sqn()]);
    (take(both.expose(), 0).into(), take(both.expose(), 16).into())
}

/// Derives KAUSF (TS 33.501 A.2).
pub fn kausf(ck: &Secret<16>, ik: &Secret<16>, name: &NetworkName, autn: &Autn) -> Secret<32> {
    from_ck_ik(ck, ik, 0x6a, &[name.as_bytes(), &autn.concealed_sqn()])
}

/// RES* or XRES* (TS 33.501 A.4).
pub fn res_star(
    ck: &Secret<16>,
    ik: &Secret<16>,
    name: &NetworkName,
    rand: &Rand,
    res: &Res,
) -> Secret<16> {
    take(from_ck_ik(ck, ik, 0x6b, &[name.as_bytes(), &rand.0, res.expose()]).expose(), 16).into()
}

/// Derives HRES* or HXRES* (TS 33.501 A.5). This function and [`kseaf`] are an AUSF's, and are here
/// because published cases check our values through them.
#[cfg(test)]
pub(crate) fn hres_star(rand: &Rand, res_star: &Secret<16>) -> [u8; 16] {
    use sha2::Digest;
    take(&Sha256::new().chain_update(rand.0).chain_update(res_star.expose()).finalize(), 16)
}

/// Derives KSEAF (TS 33.501 A.6).
#[cfg(test)]
pub(crate) fn kseaf(kausf: &Secret<32>, name: &NetworkName) -> Secret<32> {
    kdf(kausf.expose(), 0x6c, &[name.as_bytes()])
}

fn from_ck_ik(ck: &Secret<16>, ik: &Secret<16>, fc: u8, parameters: &[&[u8]]) -> Secret<32> {
    let key = Zeroizing::new([*ck.expose(), *ik.expose()]);
    kdf(key.as_flattened(), fc, parameters)
}

/// The generic KDF of TS 33.220 B.2. Every parameter's type keeps it far below 2^16 octets.
pub(crate) fn kdf(key: &[u8], fc: u8, parameters: &[&[u8]]) -> Secret<32> {
    let mut mac = hmac(key).chain_update([fc]);
    for parameter in parameters {
        mac.update(parameter);
        mac.update(&(parameter.len() as u16).to_be_bytes());
    }
    <[u8; 32]>::from(mac.finalize().into_bytes()).into()
}

pub(crate) fn hmac(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}
