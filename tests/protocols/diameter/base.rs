//! The base protocol, on real sockets.

use std::net::TcpListener;

use aucd_diameter::codec::{application::S6A, avp::Kind, command::*, *};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rustix::process::Signal;

use super::with_diameter;
use crate::support::{card::*, diameter_node::*};

#[test]
fn a_wrong_request_is_answered_with_its_cause_and_its_proxy_info() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let mut mme = Node::connect(&daemon, "mme");
    let unknown = Kind { code: 99_999, vendor: 0, is_mandatory: true };
    let flags = |out: &mut Writer| out.number(avp::ULR_FLAGS, AT_MME);
    type Mistake<'a> = &'a dyn Fn(&mut Writer);
    let cases: [(Mistake, _, _); 5] = [
        (&|_| {}, result::MISSING_AVP, avp::ULR_FLAGS),
        (&|out| out.octets(avp::ULR_FLAGS, [2]), result::INVALID_AVP_LENGTH, avp::ULR_FLAGS),
        (
            &|out| out.octets(avp::USER_NAME, IMSI),
            result::AVP_OCCURS_TOO_MANY_TIMES,
            avp::USER_NAME,
        ),
        (&|out| out.number(unknown, 1), result::AVP_UNSUPPORTED, unknown),
        (&|out| out.raw(&[0, 0, 0, 1, 0x40, 0, 1, 0]), result::INVALID_AVP_LENGTH, avp::USER_NAME),
    ];
    for (write, verdict, culprit) in cases {
        let answer = mme.s6a(UPDATE_LOCATION, IMSI, |out| {
            out.group(avp::PROXY_INFO, |out| out.octets(Kind { code: 280, ..unknown }, "proxy"));
            write(out);
        });
        assert_eq!(answer.verdict(), Some(verdict));
        assert_eq!(find(&answer, &[avp::FAILED_AVP, culprit]).len(), 1, "{verdict:?}");
        assert_eq!(texts(&answer, &[avp::PROXY_INFO, Kind { code: 280, ..unknown }]), ["proxy"]);
    }
    assert_eq!(mme.s6a(UPDATE_LOCATION, "12x", flags).verdict(), Some(result::INVALID_AVP_VALUE));
    for (application, verdict) in
        [(S6A, result::COMMAND_UNSUPPORTED), (4, result::APPLICATION_UNSUPPORTED)]
    {
        let answer = mme.exchange(&mme.request(application, 272, |_| {}));
        assert_eq!((answer.verdict(), answer.header.flags), (Some(verdict), 0x60));
    }
    let answer = mme.s6a(UPDATE_LOCATION, IMSI, |out| {
        flags(out);
        out.number(Kind { is_mandatory: false, ..unknown }, 1);
    });
    assert_eq!(answer.verdict(), Some(result::SUCCESS));
}

#[test]
fn split_joined_nested_cut_and_random_messages_disturb_nobody() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let mut bystander = Node::connect(&daemon, "bystander");
    let mut mme = Node::connect(&daemon, "mme");
    let ask = |inside: &[u8]| {
        bystander.request(S6A, AUTHENTICATION_INFORMATION, |out| {
            out.octets(avp::USER_NAME, IMSI);
            out.octets(avp::VISITED_PLMN_ID, [0x00, 0xf1, 0x10]);
            out.octets(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, inside);
        })
    };
    let nested = (0..5000).fold(Vec::new(), |inner, _| {
        let mut outer = Vec::new();
        Writer(&mut outer).octets(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, inner);
        outer
    });
    let good = ask(&[]);
    good.chunks(1).for_each(|octet| mme.write(octet));
    mme.write(&[good.clone(), ask(&nested), good.clone()].concat());
    (0..4).for_each(|_| assert_eq!(eps_vectors(&mme.next().unwrap()).len(), 1));

    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..1000 {
        let mut damaged = good.clone();
        (0..3).for_each(|_| damaged[rng.random_range(20..good.len())] = rng.random());
        mme.exchange(&damaged).verdict().unwrap();
    }
    assert_eq!(mme.exchange(&ask(&[0; 70_000])).verdict(), Some(result::INVALID_MESSAGE_LENGTH));
    assert!(mme.next().is_none());
    for length in (0..good.len()).step_by(7) {
        Node::connect(&daemon, "cut").write(&good[..length]);
        let noise: Vec<u8> = (0..length).map(|_| rng.random()).collect();
        Node::silent(&daemon, "noise").write(&noise);
    }
    assert_eq!(eps_vectors(&bystander.exchange(&good)).len(), 1);
    assert!(!daemon.log().contains("panic"));
}

#[test]
fn a_named_peer_is_called_again_after_a_break_and_told_of_a_stop() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let peer = format!("mme.localdomain@{}", listener.local_addr().unwrap());
    let daemon = daemon_with_card(&with_diameter(&workdir()).with("AUCD_DIAMETER_PEERS", peer));
    let mut impostor = Node::on(listener.accept().unwrap().0, "other");
    impostor.serve(CAPABILITIES_EXCHANGE);
    assert!(impostor.next().is_none());

    let mut mme = Node::on(listener.accept().unwrap().0, "MME.localdomain");
    mme.serve(CAPABILITIES_EXCHANGE);
    assert_eq!(eps_vectors(&mme.vectors(IMSI, 1, None)).len(), 1);
    daemon.process.signal(Signal::TERM);
    assert_eq!(numbers(&mme.serve(DISCONNECT_PEER), &[avp::DISCONNECT_CAUSE]), [0]);
    daemon.await_log("stopped");
}

#[test]
fn in_clear_it_takes_only_listed_networks_and_no_certified_name() {
    let workdir = with_diameter(&workdir());
    workdir.aucd("serve --diameter-listen 0.0.0.0:0").fails("diameter.allow");
    workdir.with("AUCD_DIAMETER_TLS", true).aucd("serve").fails("needs [tls]");
    let elsewhere = workdir.with("AUCD_DIAMETER_ALLOW", "192.0.2.0/28").serve("");
    assert!(Node::silent(&elsewhere, "mme").next().is_none());
    drop(elsewhere);

    let daemon = crate::support::secured::secured(&workdir);
    let mut relay = Node::connect(&daemon, "relay");
    relay.identity = identity("MME");
    assert_eq!(relay.vectors(IMSI, 1, None).verdict(), Some(result::AUTHORIZATION_REJECTED));
}
