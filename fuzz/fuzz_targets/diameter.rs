//! For any Diameter message, the grouped AVPs can be read and the answer is well formed.
#![no_main]

use aucd_diameter::{
    Identity,
    codec::{Group, Message, result},
};
use bytes::BytesMut;

fn open(group: Group, depth: u8) {
    for avp in group.iter() {
        let _ = (avp.number(), avp.text(), group.optional(avp.kind));
        if let (Ok(inner), 1..) = (avp.group(), depth) {
            open(inner, depth - 1);
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let hss = Identity { host: "hss".parse().unwrap(), realm: "realm".parse().unwrap() };
    let mut received = BytesMut::from(bytes);
    while let Ok(Some(request)) = Message::take(&mut received) {
        let avps = request.avps().and_then(Group::check_mandatory).inspect(|avps| open(*avps, 4));
        let mut sent = Vec::new();
        hss.answer(&request, result::UNABLE_TO_COMPLY, &mut sent, |out| {
            avps.and_then(Identity::of_sender).err().iter().for_each(|it| it.explain(out));
        });
        if let Ok(Some(answer)) = Message::take(&mut sent[..].into()) {
            assert_eq!(answer.verdict(), Some(result::UNABLE_TO_COMPLY));
        }
    }
});
