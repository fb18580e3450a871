//! A GSUP message that decodes reads the same after it is encoded again.
#![no_main]

use aucd_gsup::codec::{Frame, Message};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut rest = bytes;
    while let Ok(Some((_, length))) = Frame::decode(rest) {
        rest = &rest[length..];
    }
    let Ok(message) = Message::decode(bytes) else { return };
    let _ = message.imsi.with_digits(aucd_aka::Imsi::from_digits);
    let mut sent = Vec::new();
    message.encode(&mut sent);
    if let Ok(Some((Frame::Gsup(payload), _))) = Frame::decode(&sent) {
        assert_eq!(Message::decode(payload), Ok(message));
    }
});
