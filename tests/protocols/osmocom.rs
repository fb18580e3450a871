//! Against programs that we did not write: osmo-auc-gen, osmo-sgsn, osmo-hlr and tshark.

use aucd_aka::{Profile, Usim};
use aucd_api::GetQuintetsRequest;
use aucd_gsup::codec::{Frame, Message, kind};
use aucd_rig::{OsmoHlr, Workdir, run, wait_for};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::{
    card::*,
    gsup_node::{CS, Node, PS},
    scripts::tool_script,
};

#[tokio::test]
#[ignore = "needs osmo-auc-gen"]
async fn quintets_and_resynchronisation_equal_those_of_osmo_auc_gen() {
    let (daemon, mut rng) = (workdir().serve(""), StdRng::seed_from_u64(1));
    for index in 0..20 {
        let [k, operator] = rng.random::<[u128; 2]>().map(|key| format!("{key:032x}"));
        let (imsi, seq, amf) =
            (format!("00101{index:010}"), rng.random_range(0..1_u64 << 42), rng.random::<u16>());
        let (flag, osmo_flag) = [("--opc", "-o"), ("--op", "-O")][index % 2];
        daemon
            .aucd(&format!(
                "subscriber add {imsi} --k {k} {flag} {operator} --amf {amf:04x} --sqn {}",
                seq << 5
            ))
            .ok();
        let osmo = |more: String| {
            let flags = format!(
                "-3 -a milenage -k {k} {osmo_flag} {operator} -f {:04x} {more}",
                amf & 0x7fff
            );
            run(daemon.workdir.program("osmo-auc-gen").args(flags.split(' ')), "").ok()
        };
        let batch = ask(&daemon.channel(), GetQuintetsRequest { imsi: imsi.clone(), ..request() })
            .await
            .unwrap()
            .quintets;
        for (it, seq) in batch.iter().zip(seq + 1..) {
            let theirs = osmo(format!("-r {} -s {}", hex::encode(&it.rand), seq << 5));
            for (name, value) in
                [("AUTN", &it.autn), ("RES", &it.xres), ("CK", &it.ck), ("IK", &it.ik)]
            {
                assert!(
                    theirs.contains(&format!("\n{name}:\t{}\n", hex::encode(value))),
                    "{name} in {theirs}"
                );
            }
        }
        let triplet =
            &daemon.aucd(&format!("vectors {imsi} --kind triplet --json")).json()["triplets"][0];
        let [rand, sres, kc] = ["rand", "sres", "kc"].map(|it| triplet[it].as_str().unwrap());
        assert!(osmo(format!("-r {rand} -s 32")).contains(&format!("SRES:\t{sres}\nKc:\t{kc}\n")));

        if flag == "--opc" {
            let mut usim = Usim::new(credentials(&k, &operator), Profile::default()).unwrap();
            usim.jump_to(aucd_aka::Sqn::new((seq + 99) << 5).unwrap());
            let failure = challenge(&mut usim, &batch[0]).unwrap_err();
            let theirs =
                osmo(format!("-r {} -A {}", hex::encode(failure.rand), hex::encode(failure.auts)));
            assert!(theirs.contains(&format!("SQN.MS:\t{}\n", (seq + 99) << 5)), "{theirs}");
        }
    }
}

#[test]
#[ignore = "needs osmo-sgsn and Python's cryptography"]
fn a_card_attaches_through_osmo_sgsn() {
    let daemon = daemon_with_card(&workdir());
    let attach = |imsi: &str, sqn: &str| {
        let mut command = tool_script(&daemon.workdir, "sgsn_attach");
        run(command.args([daemon.gsup.rsplit(':').next().unwrap(), imsi, K, OPC, sqn]), "")
    };
    // The script ends the SGSN at the Attach Accept, which can be before its location update.
    wait_for("the location update", || {
        assert!(attach(IMSI, "0").ok().contains("attach accept"));
        let shown = daemon.aucd(&format!("subscriber show {IMSI} --json")).json();
        shown["ps_location"]["node"].is_string().then_some(())
    });
    assert!(attach(IMSI, "3200000000000").ok().contains("attach accept"));
    assert_eq!(daemon.aucd("failures --json").json()["resyncs"][0]["outcome"], "reset");
    attach("001019999999999", "0").fails("reject");
}

const KNOWN: &str = "0108 00010100000000f1";
const DENIED: &str = "0108 00010100000000f2";
const UNKNOWN: &str = "0108 00019199999999f9";
const TOO_SHORT: &str = "0102 2143";
/// The last information elements of a request from osmo-msc, and of one from osmo-sgsn.
const MSC: &str = "280102 0a0101";
const SGSN: &str = "280101";

fn workdir_with_both() -> (Workdir, aucd_rig::Daemon) {
    let workdir = workdir().with("AUCD_GSUP_UNKNOWN_IMSI_CAUSE", "imsi-unknown");
    workdir
        .write("cards.csv", format!("imsi,ki,opc\n{IMSI},{K},{OPC}\n001010000000002,{K},{OPC}\n"));
    let more = "UPDATE subscriber SET msisdn = '12345' WHERE id = 1; UPDATE subscriber SET nam_cs = 0, nam_ps = 0 WHERE id = 2;";
    OsmoHlr::create_database(&workdir, "cards.csv", more);
    let daemon = workdir.serve("");
    daemon.aucd("subscriber import hlr.db").ok();
    (workdir, daemon)
}

/// Requests that get one answer each, typed as the nodes send them.
fn requests() -> Vec<String> {
    let failure = {
        let quintet = usim().functions().quintet(
            aucd_aka::Rand([7; 16]),
            "32".parse().unwrap(),
            Default::default(),
        );
        challenge(&mut usim_at(900 << 5), &aucd_grpc::encode::quintet(&quintet)).unwrap_err()
    };
    let (auts, rand) = (hex::encode(failure.auts), hex::encode(failure.rand));
    let mut all = Vec::new();
    for end in [MSC, SGSN] {
        for start in [
            format!("08 {KNOWN}"),
            format!("08 {KNOWN} 520102"),
            format!("08 {KNOWN} 260e{auts} 2010{rand}"),
            format!("08 {KNOWN} 260e{auts}"),
            format!("08 {UNKNOWN}"),
            format!("08 {TOO_SHORT}"),
            format!("04 {KNOWN}"),
            format!("12 {KNOWN}"),
            format!("04 {DENIED}"),
            format!("04 {UNKNOWN}"),
            format!("0c {KNOWN} 0900"),
            format!("0c {UNKNOWN}"),
        ] {
            all.push(format!("{start} {end}"));
        }
    }
    all.extend([KNOWN, UNKNOWN].map(|imsi| format!("30 {imsi} 5008 0721436587092143 0a0101")));
    all.push(format!("30 {KNOWN} 0a0101"));
    all
}

fn exchange(node: &mut Node, request: &str) -> Message {
    let mut frame = Vec::new();
    Frame::Gsup(&hex::decode(request.replace(' ', "")).unwrap()).encode(&mut frame);
    node.write(&frame);
    node.receive()
}

#[test]
#[ignore = "needs osmo-hlr"]
fn osmo_hlr_gives_equivalent_replies() {
    let (workdir, daemon) = workdir_with_both();
    let osmo = OsmoHlr::start(&workdir);
    let mut nodes =
        [&daemon.gsup, &osmo.gsup].map(|address| Node::connect(address, "MSC-00-00-00-00-00-00"));
    assert!(nodes.iter_mut().all(|node| !node.is_closed()));
    assert_eq!(nodes[0].frames, nodes[1].frames);
    for request in requests() {
        let [mut ours, mut theirs] = nodes.each_mut().map(|node| exchange(node, &request));
        assert_eq!(ours.tuples.len(), theirs.tuples.len(), "{request}");
        for reply in [&mut ours, &mut theirs] {
            let mut usim = usim_at(if request.contains("260e") { 900 << 5 } else { 0 });
            for (triplet, it) in reply.tuples.drain(..) {
                assert_eq!(usim.authenticate(&it.rand, &it.autn).unwrap().res, it.xres);
                assert_eq!((it.autn.amf().0, usim.authenticate_gsm(it.rand)), ([0, 0], triplet));
            }
        }
        // aucd deliberately differs from osmo-hlr in when it sends PDP Info Complete.
        theirs.pdp_info_complete = theirs.kind == kind::INSERT_DATA && theirs.domain == PS;
        assert_eq!(ours, theirs, "{request}");
    }
}

#[test]
#[ignore = "needs osmo-hlr and tshark"]
fn tshark_decodes_every_message_that_we_send() {
    let (workdir, daemon) = workdir_with_both();
    let mut node = Node::connect(&daemon.gsup, "msc");
    let others = [
        format!("20 {KNOWN} 300400000007 310101 0a0103"),
        format!("24 {KNOWN} 400105 0a0102"),
        format!("28 {KNOWN} 400105 0a0102"),
        format!("2c {KNOWN} 400105 460101 0a0102"),
        format!("34 {KNOWN} 60026100 61026200 0a0104"),
    ];
    // The refusal of a malformed IMSI has to repeat it.
    for request in requests().iter().filter(|it| !it.contains(TOO_SHORT)).chain(&others) {
        exchange(&mut node, request);
    }
    node.register(IMSI, CS);
    node.register(IMSI, PS);
    for edit in
        [format!("update {IMSI} --msisdn= --apns internet,ims.example"), format!("bar {IMSI}")]
    {
        daemon.aucd(&format!("subscriber {edit}")).ok();
        (0..2).for_each(|_| drop(node.receive()));
    }
    assert!(!node.is_closed());

    let line = |frame: &Vec<u8>| {
        format!("000000 {}\n", frame.iter().map(|it| format!("{it:02x} ")).collect::<String>())
    };
    let dump: String = node.frames.iter().map(line).collect();
    run(workdir.program("text2pcap").args(["-T", "4222,40000", "-", "sent.pcap"]), &dump).ok();
    let tshark = |flags: &str| {
        run(
            workdir
                .program("tshark")
                .args(["-r", "sent.pcap", "-d", "tcp.port==4222,gsm_ipa"])
                .args(flags.split(' ')),
            "",
        )
        .ok()
    };
    assert_eq!(tshark("-Y _ws.malformed||_ws.expert.severity>=warning -V"), "");
    let decoded = tshark("-Y gsup -T fields -e gsup.msg_type");
    let kinds: std::collections::BTreeSet<u8> =
        decoded.lines().map(|it| it.parse().unwrap()).collect();
    let all =
        [0x05, 0x06, 0x09, 0x0a, 0x0d, 0x0e, 0x10, 0x1c, 0x21, 0x25, 0x29, 0x2e, 0x31, 0x32, 0x4e];
    assert_eq!(kinds, all.into());
    assert_eq!(tshark("-Y gsm_ipa").lines().count(), node.frames.len());
}
