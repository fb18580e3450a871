//! Published values, through the binary. The arithmetic's own tests hold it to every case.

use serde_json::Value;

use crate::support::{
    card::*,
    files::{published_file, read_json},
};

fn text<'a>(case: &'a Value, field: &str) -> &'a str {
    case[field].as_str().unwrap_or_else(|| panic!("no {field} in {case}"))
}

fn number(hex: &str) -> u64 {
    u64::from_str_radix(hex, 16).unwrap()
}

#[test]
#[ignore = "needs the published vectors under SHARED_DIR"]
fn the_sets_of_ts_35_208_hold_when_provisioned_by_op_or_opc() {
    let (daemon, published) =
        (workdir().serve(""), read_json(published_file("vectors/milenage.json")));
    let cases = published["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 20);
    for (index, case) in cases.iter().enumerate() {
        let [k, rand, sqn, amf, mac] = ["k", "rand", "sqn", "amf", "f1"].map(|it| text(case, it));
        let autn = format!("{:012x}{amf}{mac}", number(sqn) ^ number(text(case, "f5")));
        for (digit, key) in ["op", "opc"].iter().enumerate() {
            let (imsi, keys) =
                (format!("0010{digit}{index:010}"), format!("--k {k} --{key} {}", text(case, key)));
            daemon.aucd(&format!("subscriber add {imsi} {keys}")).ok();
            let found =
                daemon.aucd(&format!("diagnose {imsi} --rand {rand} --autn {autn} --json")).json();
            assert_eq!(
                (text(&found, "verdict"), &found["sqn"]),
                ("keys_match", &number(sqn).into())
            );
            let vector = daemon
                .aucd(&format!("compute vector {keys} --rand {rand} --sqn 0x{sqn} --json"))
                .json();
            assert_eq!(
                ["xres", "ck", "ik"].map(|it| &vector[it]),
                ["f2", "f3", "f4"].map(|it| &case[it])
            );
        }
        let derived =
            daemon.aucd(&format!("compute opc --k {k} --op {} --json", text(case, "op"))).json();
        assert_eq!(derived["opc"], case["opc"]);
    }
}

#[test]
#[ignore = "needs the published vectors under SHARED_DIR"]
fn captures_from_the_field_resynchronise_and_are_diagnosed() {
    let (daemon, published) =
        (workdir().serve(""), read_json(published_file("vectors/field_cases.json")));
    let case =
        |id: &str| published["cases"].as_array().unwrap().iter().find(|it| it["id"] == id).unwrap();
    let add = |case: &Value, as_opc: &str| {
        let (imsi, k) = (text(case, "imsi"), text(case, "k"));
        daemon
            .aucd(&format!("subscriber add {imsi} --k {k} --opc {} --amf 9001", text(case, as_opc)))
            .ok();
        format!("{imsi} --rand {} --json", text(case, "rand"))
    };
    for (id, source) in [("resync-needs-zero-amf", "computed"), ("resync-osmocom", "published")] {
        let (it, sqn_ms) = (case(id), number(text(&case(id)[source], "sqn_ms")));
        let (flags, auts) = (add(it, "opc"), text(it, "auts"));
        daemon.aucd(&format!("subscriber set-sqn {} 0x400000000000", text(it, "imsi"))).ok();
        assert_eq!(
            daemon.aucd(&format!("vectors {flags} --auts {auts} --count 1")).json()["resync"],
            "reset"
        );
        assert_eq!(counter(&daemon, text(it, "imsi")), (sqn_ms / 32 + 1) * 32);
        let keys =
            format!("--k {} --opc {} --rand {}", text(it, "k"), text(it, "opc"), text(it, "rand"));
        assert_eq!(
            daemon.aucd(&format!("compute auts {keys} --auts {auts} --json")).json()["sqn_ms"],
            sqn_ms
        );
    }

    let verdict =
        |flags: String| daemon.aucd(&format!("diagnose {flags}")).json()["verdict"].take();
    let it = case("opc-read-as-op-1");
    let (flags, res) = (add(it, "opc"), text(&it["published_when_opc_is_read_as_op"], "res"));
    assert_eq!(verdict(format!("{flags} --autn {}", text(it, "autn"))), "keys_match");
    assert_eq!(verdict(format!("{flags} --res {res}")), "peer_read_opc_as_op");
    let it = case("vector-from-op");
    assert_eq!(
        verdict(format!("{} --autn {}", add(it, "op"), text(it, "autn"))),
        "stored_opc_is_op"
    );
}
