//! Every algorithm and every kind of vector, from one counter.

use std::collections::VecDeque;

use aucd_aka::*;
use aucd_rig::{Daemon, Workdir};
use serde_json::Value;

use crate::support::card::{IMSI, K, OPC, counter, daemon_with_card, workdir};

on_both_databases!(
    one_card_authenticates_at_every_kind_of_node_under_each_algorithm,
    sucis_are_deconcealed_or_refused
);

/// The flags with which a VLR, an SGSN, an MME, an AUSF and an AAA server ask for vectors.
const NODES: [&str; 5] = [
    "--domain cs",
    "--domain ps",
    "--kind eps --plmn 001-01",
    "--kind five-g --plmn 001-01",
    "--kind eap-aka-prime --network-name WLAN",
];

fn fetch(daemon: &Daemon, flags: &str) -> VecDeque<Value> {
    let response = daemon.aucd(&format!("vectors {flags} --json")).json();
    let list = ["quintets", "vectors"].iter().find_map(|it| response[it].as_array().cloned());
    list.unwrap_or_else(|| vec![response["vector"].clone()]).into()
}

/// Plays the card, and derives each key anew. An error holds the flags for a resynchronisation.
fn authenticate(usim: &mut Usim, node: usize, vector: &Value) -> Result<(), String> {
    let (rand, autn): (Rand, Autn) = (
        vector["rand"].as_str().unwrap().parse().unwrap(),
        vector["autn"].as_str().unwrap().parse().unwrap(),
    );
    assert_eq!(autn.amf().separation_bit(), node >= 2);
    let Response { res, ck, ik } = usim.authenticate(&rand, &autn).map_err(|why| match why {
        Rejection::SyncFailure(auts) => format!("--rand {rand} --auts {auts}"),
        Rejection::MacFailure => panic!("a wrong MAC"),
    })?;
    let plmn = Plmn::new("001", "01").unwrap();
    let (name, wlan) =
        (plmn.serving_network_name(), kdf::ck_ik_prime(&ck, &ik, &"WLAN".parse().unwrap(), &autn));
    let expected: &[(_, &[u8])] = match node {
        0 | 1 => &[("xres", res.expose()), ("ck", ck.expose()), ("ik", ik.expose())],
        2 => {
            &[("xres", res.expose()), ("kasme", &{ *kdf::kasme(&ck, &ik, &plmn, &autn).expose() })]
        }
        3 => &[
            ("xres_star", &{ *kdf::res_star(&ck, &ik, &name, &rand, &res).expose() }),
            ("kausf", &{ *kdf::kausf(&ck, &ik, &name, &autn).expose() }),
        ],
        _ => {
            &[("xres", res.expose()), ("ck_prime", wlan.0.expose()), ("ik_prime", wlan.1.expose())]
        }
    };
    // The vector has no further member, so none with the separation bit holds CK or IK.
    assert_eq!(vector.as_object().unwrap().len(), 2 + expected.len());
    expected
        .iter()
        .for_each(|(field, value)| assert_eq!(vector[field], hex::encode(value), "{field}"));
    Ok(())
}

async fn one_card_authenticates_at_every_kind_of_node_under_each_algorithm(workdir: Workdir) {
    let daemon = workdir.with("AUCD_AKA_ALLOW_XOR", true).serve("");
    let (long, usual) = (format!("{K}{OPC}"), Parameters::default);
    let own = MilenageConstants { r: [3, 17, 64, 101, 127], c: [6, 7, 8, 11, 13] };
    let c = own.c.map(|c| format!("{c:032x}")).join(",");
    let early = AutsConcealment::F5OfMacS;
    for (index, (algorithm, k, op, flags, parameters)) in [
        (Algorithm::Milenage, K, OPC, String::new(), usual()),
        (
            Algorithm::Milenage,
            K,
            OPC,
            format!("--milenage-r 3,17,64,101,127 --milenage-c {c}"),
            Parameters { milenage: own, ..usual() },
        ),
        (
            Algorithm::Milenage,
            K,
            OPC,
            "--conceal-sqn false --auts-concealment f5-of-mac-s --res-length 4".into(),
            Parameters {
                conceal_sqn: false,
                auts_concealment: early,
                res_length: Some(4),
                ..usual()
            },
        ),
        (Algorithm::Tuak, K, &long, String::new(), usual()),
        (
            Algorithm::Tuak,
            &long,
            &long,
            "--tuak-iterations 2 --res-length 16".into(),
            Parameters { tuak_iterations: 2, res_length: Some(16), ..usual() },
        ),
        (Algorithm::Xor, K, "", String::new(), usual()),
    ]
    .into_iter()
    .enumerate()
    {
        let (imsi, profile) = (format!("00101{index:010}"), Profile::try_from(parameters).unwrap());
        let (operator, op_flag) = match op {
            "" => (OperatorKey::None, String::new()),
            _ => (OperatorKey::Op(op.parse().unwrap()), format!("--op {op}")),
        };
        daemon.aucd(&format!("profile add p{index} {flags}")).ok();
        daemon
            .aucd(&format!(
                "subscriber add {imsi} --algorithm {algorithm} --k {k} {op_flag} --profile p{index}"
            ))
            .ok();
        let keys = Credentials::new(algorithm, k.parse().unwrap(), operator, &profile).unwrap();
        let mut usim = Usim::new(keys, profile.clone()).unwrap();

        let mut unused_by_node = NODES.map(|node| fetch(&daemon, &format!("{imsi} {node}")));
        for node in [4, 3, 2, 1, 0, 2, 0, 3, 2, 2].into_iter().cycle().take(20) {
            if unused_by_node[node].is_empty() {
                unused_by_node[node] = fetch(&daemon, &format!("{imsi} {}", NODES[node]));
            }
            authenticate(&mut usim, node, &unused_by_node[node].pop_front().unwrap()).unwrap();
        }
        for (node, flags) in NODES.iter().enumerate() {
            usim.jump_to(usim.sqn_ms().advanced(1000, &profile));
            let failure =
                authenticate(&mut usim, node, &fetch(&daemon, &format!("{imsi} {flags}"))[0])
                    .unwrap_err();
            authenticate(&mut usim, node, &fetch(&daemon, &format!("{imsi} {flags} {failure}"))[0])
                .unwrap();
        }

        let before = counter(&daemon, &imsi);
        let triplet =
            &daemon.aucd(&format!("vectors {imsi} --kind triplet --json")).json()["triplets"][4];
        let Triplet { sres, kc, .. } =
            usim.authenticate_gsm(triplet["rand"].as_str().unwrap().parse().unwrap());
        assert_eq!(
            [&triplet["sres"], &triplet["kc"]],
            [&hex::encode(sres.expose()), &hex::encode(kc.expose())]
        );
        assert_eq!(counter(&daemon, &imsi), before);
    }
}

#[test]
fn xor_is_refused_unless_it_is_switched_on() {
    let (workdir, add) = (workdir(), format!("subscriber add {IMSI} --algorithm xor --k {K}"));
    workdir.serve("").aucd(&add).fails("allow_xor");
    workdir.with("AUCD_AKA_ALLOW_XOR", true).serve("").aucd(&add).ok();
    workdir.serve("").aucd(&format!("vectors {IMSI}")).fails("allow_xor");
}

/// The keys and the scheme outputs are those of TS 33.501 C.4.3.1 and C.4.4.1.
async fn sucis_are_deconcealed_or_refused(workdir: Workdir) {
    const A: &str = "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457dcb02352410cddd9e730ef3fa87";
    const B: &str = "039aab8376597021e855679a9778ea0b67396e68c66df32c0f41e9acca2da9b9d146a33fc2716ac7dae96aa30a4d";
    let (daemon, imsi) = (daemon_with_card(&workdir), "274012001002086");
    daemon.aucd(&format!("subscriber add {imsi} --k {K} --opc {OPC}")).ok();
    daemon.aucd("home-key add 1 --private-key c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d").ok();
    let b = daemon.aucd("home-key add 2 --scheme profile-b --private-key f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda --json").json();
    assert_eq!(
        b["public_key"],
        "0272da71976234ce833a6907425867b82e074d44ef907dfb4b3e21c1c2256ebcd1"
    );
    daemon.aucd("home-key add 3").ok();
    drop(daemon);

    let daemon = workdir.serve("");
    let ask = |kind: &str, end: &str| {
        daemon.aucd(&format!("vectors suci-0-274-012-0-{end} --kind {kind} --plmn 001-01 --json"))
    };
    for end in ["0-0-001002086".into(), format!("1-1-{A}"), format!("2-2-{B}")] {
        for kind in ["five-g", "eap-aka-prime"] {
            assert_eq!(ask(kind, &end).json()["supi"], format!("imsi-{imsi}"));
        }
    }
    let before = counter(&daemon, imsi);
    // No point of P-256 has x = 1.
    let off_the_curve = format!("2-2-03{:064x}{}", 1, &B[66..]);
    for (end, why) in [
        (format!("1-1-{}6", &A[..89]), "tag"),
        (format!("1-3-{A}"), "tag"),
        (off_the_curve, "curve"),
        (format!("1-9-{A}"), "9"),
        (format!("1-2-{A}"), "key 2"),
    ] {
        ask("five-g", &end).fails(why);
    }
    daemon.aucd("home-key delete 1").ok();
    ask("five-g", &format!("1-1-{A}")).fails("key");
    assert_eq!(counter(&daemon, imsi), before);
}
