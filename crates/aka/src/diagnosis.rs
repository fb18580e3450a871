//! Finding out why a captured exchange does not match the stored keys.

use crate::{
    Algorithm, Amf, Autn, Auts, AutsConcealment, Credentials, Functions, Key, MilenageConstants,
    OperatorKey, Parameters, Profile, Rand, Res, Sqn, SyncFailure,
};

/// What was captured with a RAND.
#[derive(Clone, Debug)]
pub enum Capture {
    /// The AUTN that a network sent.
    Autn(Autn),
    /// The RES that a card answered, or the SRES of a GSM challenge.
    Res(Res),
    /// The AUTS that a card answered.
    Auts(Auts),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Verdict {
    #[strum(serialize = "keys_match")]
    KeysMatch = 1,
    #[strum(serialize = "stored_opc_is_op")]
    StoredOpcIsOp = 2,
    #[strum(serialize = "peer_read_opc_as_op")]
    PeerReadOpcAsOp = 3,
    #[strum(serialize = "k_and_opc_swapped")]
    KAndOpcSwapped = 4,
    #[strum(serialize = "other_algorithm")]
    OtherAlgorithm = 5,
    #[strum(serialize = "no_match")]
    NoMatch = 6,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnosis {
    pub verdict: Verdict,
    /// With [`Verdict::OtherAlgorithm`]: what the other side runs.
    pub peer_runs: Option<String>,
    /// The SQN of an AUTN, or the SQN_MS of an AUTS.
    pub sqn: Option<Sqn>,
    pub amf: Option<Amf>,
}

/// Tries the stored keys, then the usual mistakes.
pub fn diagnose(
    stored: &Credentials,
    profile: &Profile,
    rand: &Rand,
    capture: &Capture,
) -> Diagnosis {
    let attempt = |verdict, peer_runs, keys: &Credentials, profile: &Profile| {
        let functions = Functions::new(keys, profile).ok()?;
        let (sqn, amf) = match capture {
            Capture::Autn(autn) => (Some(functions.open_autn(rand, autn)?.0), Some(autn.amf())),
            Capture::Auts(auts) => {
                let verified = functions.verify_auts(&SyncFailure { rand: *rand, auts: *auts })?;
                (Some(verified.sqn_ms()), None)
            }
            Capture::Res(res) => {
                let sres = Res::new(functions.triplet(*rand).sres.expose());
                (functions.respond(rand).res == *res || sres == *res).then_some((None, None))?
            }
        };
        Some(Diagnosis { verdict, peer_runs, sqn, amf })
    };
    let with_keys = |verdict, k: &Key, operator| {
        let keys = Credentials::new(stored.algorithm(), k.clone(), operator, profile).ok()?;
        attempt(verdict, None, &keys, profile)
    };
    // The arithmetic is the same for a network's capture and a card's. A network that works with
    // the card shows what the stored value should be; a card shows only that the two sides read it
    // differently.
    let read_as_op = match capture {
        Capture::Autn(_) => Verdict::StoredOpcIsOp,
        _ => Verdict::PeerReadOpcAsOp,
    };
    let (k, opc) = (stored.k(), stored.opc());
    attempt(Verdict::KeysMatch, None, stored, profile)
        .or_else(|| with_keys(read_as_op, k, OperatorKey::Op(opc?.clone())))
        .or_else(|| with_keys(Verdict::KAndOpcSwapped, opc?, OperatorKey::Opc(k.clone())))
        .or_else(|| {
            alternatives(stored, profile, capture).into_iter().find_map(
                |(name, keys, parameters)| {
                    attempt(
                        Verdict::OtherAlgorithm,
                        Some(name),
                        &keys,
                        &parameters.try_into().ok()?,
                    )
                },
            )
        })
        .unwrap_or(Diagnosis { verdict: Verdict::NoMatch, peer_runs: None, sqn: None, amf: None })
}

/// Other settings of the stored algorithm, then other algorithms with the same K.
fn alternatives(
    stored: &Credentials,
    profile: &Profile,
    capture: &Capture,
) -> Vec<(String, Credentials, Parameters)> {
    let res_length = match capture {
        Capture::Res(res) => Some(res.expose().len() as u8),
        _ => None,
    };
    let mut all = Vec::new();
    let mut vary = |what: &str, change: &dyn Fn(&mut Parameters)| {
        let mut parameters = Parameters::clone(profile);
        change(&mut parameters);
        all.push((format!("{} with {what}", stored.algorithm()), stored.clone(), parameters));
    };
    vary("the standard r and c constants", &|it| it.milenage = MilenageConstants::default());
    vary("one Keccak iteration", &|it| it.tuak_iterations = 1);
    vary(&format!("conceal_sqn {}", !profile.conceal_sqn), &|it| it.conceal_sqn ^= true);
    for concealment in AutsConcealment::ALL {
        vary(&format!("auts_concealment {concealment}"), &|it| it.auts_concealment = *concealment);
    }
    if let Some(length) = res_length {
        vary(&format!("res_length {length}"), &|it| it.res_length = res_length);
    }

    let zeros = || Key::new(&[0; 16]);
    let mut others = vec![
        ("milenage with an OPc of zeros", Algorithm::Milenage, OperatorKey::Opc(zeros())),
        ("milenage with an OP of zeros", Algorithm::Milenage, OperatorKey::Op(zeros())),
    ];
    // An XOR response is K in the clear. With a short one, a caller could guess K piece by piece.
    if res_length.is_none_or(|length| length >= 8) {
        others.push(("xor", Algorithm::Xor, OperatorKey::None));
    }
    all.extend(others.into_iter().filter_map(|(name, algorithm, operator)| {
        let keys = Credentials::new(algorithm, stored.k().clone(), operator, profile).ok()?;
        Some((name.into(), keys, Parameters { res_length, ..Parameters::default() }))
    }));
    all
}
