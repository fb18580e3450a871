#![no_main]

use aucd_keyfiles::{Options, Transport};

/// A file is read by the layout that its start shows. These lead random bytes into each reader.
const STARTS: [&[u8]; 9] = [
    b"",
    b"imsi,k,opc\n",
    b"var_out: IMSI/KI\n",
    b"{\"imsi\": ",
    b"db> db.subscribers.find()\n[{ imsi: ",
    b"supi: imsi-001010000000001\nkey: ",
    b"[usim]\nimsi = 001010000000001\nk = ",
    b"INSERT INTO users (imsi, k, opc) VALUES (",
    b"-- PostgreSQL database dump\nCOPY auc (imsi, ki, opc) FROM stdin;\n",
];

/// One BSON document, with `members` after its `_id`.
fn bson(members: &[u8]) -> Vec<u8> {
    let body = [b"\x07_id\x00123456789012", members, b"\0"].concat();
    [&(body.len() as u32 + 4).to_le_bytes()[..], &body].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The first octet picks the reader, and whether flags are given.
    let Some((choice, bytes)) = input.split_first() else { return };
    let file = match usize::from(choice >> 1) % (STARTS.len() + 2) {
        0 => return drop(aucd_keyfiles::read_home_key(bytes)),
        1 => bson(bytes),
        start => [STARTS[start - 2], bytes].concat(),
    };
    let mut options = Options::default();
    if choice & 1 == 1 {
        let key = "000102030405060708090a0b0c0d0e0f";
        options.op = key.parse().ok();
        options.transport = Transport { key: key.parse().ok(), ..Transport::default() };
    }
    let _ = aucd_keyfiles::read(&file[..], None, &options, &mut |_| Ok(()));
});
