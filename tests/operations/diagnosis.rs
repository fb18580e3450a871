//! Each verdict of `aucd diagnose`.

use serde_json::json;

use crate::support::card::*;

#[test]
fn each_mistake_gets_its_verdict_and_nothing_changes() {
    let daemon = daemon_with_card(&workdir());
    daemon.aucd(&format!("subscriber set-sqn {IMSI} 3200")).ok();
    let audit = daemon.aucd("audit").ok();
    let diagnose = |peer: &str, (flag, field): (&str, &str), more: &str| {
        let vector =
            daemon.aucd(&format!("compute vector {peer} --sqn 320 --amf 1234 --json")).json();
        let [rand, capture] = ["rand", field].map(|it| vector[it].as_str().unwrap());
        daemon.aucd(&format!("diagnose {IMSI} --rand {rand} {flag} {capture} {more}"))
    };
    let (autn, res, right) =
        (("--autn", "autn"), ("--res", "xres"), format!("--k {K} --opc {OPC}"));
    for (peer, capture, verdict) in [
        (right.clone(), autn, "keys_match"),
        (right.clone(), res, "keys_match"),
        (format!("--k {K} --op {OPC}"), autn, "stored_opc_is_op"),
        (format!("--k {K} --op {OPC}"), res, "peer_read_opc_as_op"),
        (format!("--k {OPC} --opc {K}"), autn, "k_and_opc_swapped"),
        (format!("--k {K} --algorithm xor"), autn, "other_algorithm"),
        (format!("{right} --conceal-sqn false"), autn, "other_algorithm"),
        (format!("--k {OPC} --opc {OPC}"), autn, "no_match"),
    ] {
        assert_eq!(diagnose(&peer, capture, "--json").json()["verdict"], verdict, "{peer}");
    }
    let unexplained = diagnose(&format!("--k {OPC} --opc {OPC}"), autn, "--json").json();
    assert!(unexplained.to_string().contains("given as OP may have been the OPc"), "{unexplained}");
    let found = diagnose(&right, autn, "--json").json();
    assert_eq!(
        json!(["sqn", "amf", "sqn_he", "counter_lead"].map(|it| &found[it])),
        json!([320, "1234", 3200, 90])
    );
    assert_eq!(diagnose(&right, autn, "").ok().trim(), found["explanation"]);

    let quintet = usim().functions().quintet(
        aucd_aka::Rand([7; 16]),
        "32".parse().unwrap(),
        Default::default(),
    );
    let auts = hex::encode(
        challenge(&mut usim_at(6400), &aucd_grpc::encode::quintet(&quintet)).unwrap_err().auts,
    );
    let found = daemon
        .aucd(&format!("diagnose {IMSI} --rand {} --auts {auts} --json", quintet.rand))
        .json();
    assert_eq!(
        json!([found["verdict"], found["sqn"], found["counter_lead"]]),
        json!(["keys_match", 6400, -100])
    );
    assert_eq!((counter(&daemon, IMSI), daemon.aucd("audit").ok()), (3200, audit));
}
