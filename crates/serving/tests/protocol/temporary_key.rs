//! The claims of temporary-key AKA that lie between phone and node.

use std::time::Duration;

use aucd_serving::temporary_key::*;

use crate::*;

const LIMITS: Limits = Limits { uses: 3, seconds: 60 };
const START: Duration = Duration::ZERO;

fn first_phase(rng: &mut StdRng) -> (Handset, TemporaryKey) {
    let mut handset = Handset::new(imsi(1), credentials(1));
    let request = handset.request_key(&plmn(), rng, START);
    assert!(request.is_genuine(&credentials(1), &plmn()));
    assert!(!request.is_genuine(&credentials(2), &plmn()));
    assert!(!request.is_genuine(&credentials(1), &Plmn::new("001", "001").unwrap()));
    (handset, TemporaryKey::derive(&credentials(1), request.rand1, Amf::default(), &plmn(), LIMITS))
}

#[test]
fn each_authentication_leaves_new_keys_at_both_ends() {
    let rng = &mut StdRng::seed_from_u64(1);
    let (mut handset, key) = first_phase(rng);
    let (mut node, mut seen) = (Delegate::new(key, START), Vec::new());
    while let Some(challenge) = node.challenge(rng, START) {
        let response = handset.respond(&challenge, START).unwrap();
        assert_eq!(node.verify(&response.res).as_ref(), Some(&response));
        assert_eq!(node.verify(&response.res), None);
        for key in [response.ck, response.ik] {
            assert!(!seen.contains(&key));
            seen.push(key);
        }
    }
    assert_eq!(seen.len(), 2 * LIMITS.uses as usize);
}

#[test]
fn neither_end_accepts_a_stranger_or_a_replay() {
    let rng = &mut StdRng::seed_from_u64(1);
    let ((mut handset, key), (_, other_key)) = (first_phase(rng), first_phase(rng));
    let (forged, wrong) = other_key.challenge(Rand::generate(rng), 1);
    assert_eq!(handset.respond(&forged, START), Err(Refusal::MacFailure));

    let mut node = Delegate::new(key, START);
    let challenge = node.challenge(rng, START).unwrap();
    assert_eq!(node.verify(&wrong.res), None);
    let old = handset.respond(&challenge, START).unwrap();
    assert_eq!(handset.respond(&challenge, START), Err(Refusal::Replayed));
    assert_eq!(
        handset.respond(&Challenge { count: 2, ..challenge }, START),
        Err(Refusal::MacFailure)
    );
    node.challenge(rng, START).unwrap();
    assert_eq!(node.verify(&old.res), None);
}

#[test]
fn a_node_cannot_stretch_its_key() {
    let rng = &mut StdRng::seed_from_u64(1);
    let (mut handset, key) = first_phase(rng);
    let late = LIMITS.lifetime() + Duration::from_secs(1);
    let mut challenge = |count| key.challenge(Rand::generate(rng), count).0;
    assert_eq!(handset.respond(&challenge(4), START), Err(Refusal::Expired));
    assert_eq!(handset.respond(&challenge(1), late), Err(Refusal::Expired));
    let stretched = Challenge { limits: Limits { uses: 9, ..LIMITS }, ..challenge(4) };
    assert_eq!(handset.respond(&stretched, START), Err(Refusal::MacFailure));
    assert_eq!(Delegate::new(key, START).challenge(rng, late), None);
}
