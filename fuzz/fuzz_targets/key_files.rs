#![no_main]

use aucd_keyfiles::{Options, Transport};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let key = "000102030405060708090a0b0c0d0e0f";
    let transport = Transport { key: key.parse().ok(), ..Transport::default() };
    for options in
        [Options::default(), Options { op: key.parse().ok(), transport, ..Options::default() }]
    {
        let _ = aucd_keyfiles::read(file, None, &options, &mut |_| Ok(()));
    }
});
