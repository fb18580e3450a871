use aucd_aka::{Autn, Auts, Quintet, Rand, Triplet};
use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

use super::*;

fn numbers() -> impl Strategy<Value = Bcd> {
    "[0-9]{0,18}".prop_map(|digits| Bcd::from_digits(digits.bytes()))
}

prop_compose! {
    fn tuples()(blocks: [[u8; 16]; 4], sres: [u8; 4], kc: [u8; 8], res in vec(any::<u8>(), 4..=16)) -> Tuple {
        let [rand, ck, ik, autn] = blocks;
        let (rand, xres) = (Rand(rand), res[..].try_into().unwrap());
        let triplet = Triplet { rand, sres: sres.into(), kc: kc.into() };
        (triplet, Quintet { rand, xres, ck: ck.into(), ik: ik.into(), autn: Autn(autn) })
    }
}

prop_compose! {
    fn messages()(
        (kind, pdp_info_complete, bytes) in any::<(u8, bool, [Option<u8>; 9])>(),
        (auts, rand, session_id) in any::<(Option<[u8; 14]>, Option<[u8; 16]>, Option<[u8; 4]>)>(),
        (imsi, msisdn, imei) in (numbers(), option::of(numbers()), option::of(numbers())),
        apns in vec((any::<u8>(), "[a-z*]{1,8}(\\.[a-z0-9-]{1,8}){0,2}"), 0..=10),
        tuples in vec(tuples(), 0..=5),
        (source_name, destination_name) in (vec(any::<u8>(), 0..64), vec(any::<u8>(), 0..64)),
    ) -> Message {
        let [cause, cancel_type, domain, vectors_requested, session_state, rest @ ..] = bytes;
        let [sm_rp_mr, sm_rp_cause, imei_result, class] = rest;
        let pdp_infos = apns.into_iter().map(|(context_id, apn)| PdpInfo { context_id, apn }).collect();
        Message {
            kind, imsi, cause, msisdn, cancel_type, pdp_info_complete, pdp_infos, tuples,
            auts: auts.map(Auts), rand: rand.map(Rand), domain, vectors_requested, session_id,
            session_state, sm_rp_mr, sm_rp_cause, imei, imei_result, class, source_name,
            destination_name,
        }
    }
}

/// Feeds the bytes in pieces of `step`, as a socket might.
fn read(bytes: &[u8], step: usize) -> Vec<Result<Message, Malformed>> {
    let (mut buffer, mut messages) = (Vec::new(), Vec::new());
    for piece in bytes.chunks(step) {
        buffer.extend(piece);
        while let Ok(Some((frame, length))) = Frame::decode(&buffer) {
            if let Frame::Gsup(payload) = frame {
                messages.push(Message::decode(payload));
            }
            buffer.drain(..length);
        }
    }
    messages
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn messages_survive_being_joined_and_split(sent in vec(messages(), 1..4), step in 1..2000_usize) {
        let mut bytes = Vec::new();
        for message in &sent {
            Frame::Ping.encode(&mut bytes);
            message.encode(&mut bytes);
        }
        prop_assert_eq!(read(&bytes, step), sent.into_iter().map(Ok).collect::<Vec<_>>());
    }

    #[test]
    fn management_frames_survive(name in "[ -~]{0,63}") {
        let identity = Frame::IdentityResponse { serial_number: name.as_bytes() };
        for frame in [Frame::Ping, Frame::Pong, Frame::IdentityRequest, identity, Frame::IdentityAck] {
            let mut bytes = Vec::new();
            frame.encode(&mut bytes);
            prop_assert_eq!(Frame::decode(&bytes), Ok(Some((frame, bytes.len()))));
            prop_assert_eq!(Frame::decode(&bytes[..bytes.len() - 1]), Ok(None));
        }
    }

    #[test]
    fn a_damaged_message_is_refused_or_reads_the_same_when_sent_on(
        message in messages(), cut: usize, damage in vec(any::<(usize, u8)>(), 0..4),
    ) {
        let mut bytes = Vec::new();
        message.encode_payload(&mut bytes);
        bytes.truncate(1 + cut % bytes.len());
        for (at, byte) in damage {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        if let Ok(first) = Message::decode(&bytes) {
            bytes.clear();
            first.encode_payload(&mut bytes);
            prop_assert_eq!(Message::decode(&bytes), Ok(first));
        }
    }

    #[test]
    fn digits_survive(digits in "[0-9]{0,18}") {
        prop_assert!(Bcd::from_digits(digits.bytes()).with_digits(|read| read == digits.as_bytes()));
    }
}
