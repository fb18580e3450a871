use crate::{
    Algorithm, Amf, Credentials, Functions, Invalid, OperatorKey, Parameters, Profile, kdf,
};

/// Checks the cipher, the permutation and the hash, as they run on this processor, against known
/// answers: set 1 of TS 35.208, set 1 of TS 35.233 and case 1 of RFC 5448 appendix C.
pub fn self_test() -> Result<(), Invalid> {
    let check = |name, got: &[u8], expected: &str| match hex::encode(got) == expected {
        true => Ok(()),
        false => Err(Invalid::new(format!("{name} gave a wrong known answer"))),
    };
    let autn = |algorithm, res_length, [k, op, rand, sqn, amf]: [&str; 5]| {
        let profile = Profile::try_from(Parameters { res_length, ..Parameters::default() })?;
        let keys = Credentials::new(algorithm, k.parse()?, OperatorKey::Op(op.parse()?), &profile)?;
        let amf: Amf = amf.parse()?;
        let functions = Functions::new(&keys, &profile)?;
        Ok::<_, Invalid>(functions.challenge(&rand.parse()?, sqn.parse()?, amf).0)
    };

    let milenage = [
        "465b5ce8b199b49faa5f0a2ee238a6bc",
        "cdc202d5123e20f62b6d676ac72cb318",
        "23553cbe9637a89d218ae64dae47bf35",
        "0xff9bb4d0b607",
        "b9b9",
    ];
    let got = autn(Algorithm::Milenage, None, milenage)?;
    check("Milenage", &got.0, "55f328b43577b9b94a9ffac354dfafb3")?;

    let (k, top, rand) = ("ab".repeat(16), "55".repeat(32), "42".repeat(16));
    let got = autn(Algorithm::Tuak, Some(4), [&k, &top, &rand, "0x111111111111", "ffff"])?;
    check("TUAK", &got.0, "608e0f8a8145fffff9a54e6aeaa8618d")?;

    let (ck_prime, _) = kdf::ck_ik_prime(
        &"5349fbe098649f948f5d2e973a81c00f".parse()?,
        &"9744871ad32bf9bbd1dd5ce54e3e2e5a".parse()?,
        &"WLAN".parse()?,
        &"bb52e91c747ac3ab2a5c23d15ee351d5".parse()?,
    );
    check("the KDF", ck_prime.expose(), "0093962d0dd84aa5684b045c9edffa04")
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_known_answers_hold() {
        assert_eq!(super::self_test(), Ok(()));
    }
}
