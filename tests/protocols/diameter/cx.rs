//! Cx and SWx.

use aucd_diameter::codec::{avp::*, command::*, result::*, *};
use aucd_rig::{Workdir, run};

use super::{peers::capture, with_diameter};
use crate::support::{
    card::*,
    diameter_node::*,
    scripts::{peer_script, run_tool},
};

on_both_databases!(a_subscriber_registers_is_found_by_its_number_and_is_deregistered);

const BOTH: [&str; 2] = [PRIVATE, TEMPORARY];
const SCHEME: &str = "Digest-AKAv1-MD5";

fn assign(node: &mut Node, identities: [&str; 2], purpose: u32) -> Message {
    node.cx(SERVER_ASSIGNMENT, identities, |out| out.number(SERVER_ASSIGNMENT_TYPE, purpose))
}

/// Sends a Cx request, and returns the answer's result and Server-Name.
fn ask(node: &mut Node, command: u32, identities: [&str; 2]) -> (Verdict, String) {
    let answer = node.cx(command, identities, |_| {});
    (answer.verdict().unwrap(), texts(&answer, &[SERVER_NAME]).concat())
}

async fn a_subscriber_registers_is_found_by_its_number_and_is_deregistered(workdir: Workdir) {
    let daemon =
        daemon_with_card(&with_diameter(&workdir).with("AUCD_DIAMETER_IMS_DOMAIN", "ims.example"));
    daemon.aucd(&format!("subscriber update {IMSI} --msisdn 15550100")).ok();
    let mut icscf = Node::connect(&daemon, "icscf");
    let mut scscf = Node::connect(&daemon, "scscf");
    let number = ["", "tel:+15550100"];
    assert_eq!(ask(&mut icscf, USER_AUTHORIZATION, BOTH), (FIRST_REGISTRATION, String::new()));
    assert_eq!(scscf.challenge(BOTH, "unknown").verdict(), Some(SUCCESS));
    assert_eq!(
        ask(&mut icscf, USER_AUTHORIZATION, BOTH),
        (SUBSEQUENT_REGISTRATION, "sip:scscf".into())
    );
    assert_eq!(ask(&mut icscf, LOCATION_INFO, number).0, IDENTITY_NOT_REGISTERED);
    // A call to a phone that is away raises no alert.
    assert_eq!(daemon.metric("aucd_requests_total", r#"LocationInfo",status="not_found""#), 1.0);
    let profile = texts(&assign(&mut scscf, BOTH, 1), &[USER_DATA]).concat();
    assert!(
        [TEMPORARY, "sip:+15550100@ims.example", number[1]].iter().all(|it| profile.contains(it))
    );
    // Somebody else fails to authenticate in the subscriber's name.
    assign(&mut scscf, BOTH, 9);
    assert!(daemon.aucd("failures").ok().contains("scscf"));
    for public in [number[1], "sip:+15550100@IMS.example;user=phone", TEMPORARY] {
        assert_eq!(ask(&mut icscf, LOCATION_INFO, ["", public]), (SUCCESS, "sip:scscf".into()));
    }
    let nodes = daemon.aucd("node list --json").json();
    assert_eq!([&nodes["nodes"][0]["kind"], &nodes["nodes"][0]["name"]], ["ims", "scscf"]);

    for (identities, scheme, verdict) in [
        (BOTH, "SIP Digest", AUTH_SCHEME_NOT_SUPPORTED),
        (BOTH, "Digest-MD5", AUTH_SCHEME_NOT_SUPPORTED),
        ([PRIVATE, "tel:+15550101"], SCHEME, IDENTITIES_DONT_MATCH),
        (["001010000000001@elsewhere", TEMPORARY], SCHEME, USER_UNKNOWN),
    ] {
        let refused = scscf.challenge(identities, scheme);
        assert_eq!(refused.verdict(), Some(verdict));
        assert_eq!([USER_NAME, PUBLIC_IDENTITY].map(|it| texts(&refused, &[it])[0]), identities);
    }
    daemon
        .aucd(&format!("subscriber add 001010000000002 --k {K} --opc {OPC} --msisdn 15550100"))
        .ok();
    assert_eq!(ask(&mut icscf, LOCATION_INFO, number).0, USER_UNKNOWN);

    daemon.aucd("plan update default --ims-allowed false").ok();
    assert_eq!(scscf.challenge(BOTH, SCHEME).verdict(), Some(AUTHORIZATION_REJECTED));
    daemon.aucd(&format!("subscriber delete {IMSI}")).ok();
    let termination = scscf.serve(REGISTRATION_TERMINATION);
    assert!(texts(&termination, &[PUBLIC_IDENTITY]).contains(&TEMPORARY));
    assert_eq!(numbers(&termination, &[DEREGISTRATION_REASON, REASON_CODE]), [0]);
}

#[test]
#[ignore = "needs Kamailio and Python's cryptography"]
fn a_card_registers_through_kamailio_and_others_are_refused() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    daemon.aucd(&format!("subscriber update {IMSI} --msisdn 15550100")).ok();
    let register = |imsi, flags: &str| {
        run_tool(
            &daemon.workdir,
            "ims_register",
            imsi,
            &format!("--hss {} {flags}", daemon.address("diameter")),
        )
    };
    register(IMSI, "--message sip:+15550100@ims.mnc001.mcc001.3gppnetwork.org").ok();
    register(IMSI, "--card-sqn 1000000000 --deregister").ok();
    assert_eq!(daemon.metric("aucd_resyncs_total", "reset"), 1.0);
    let shown = daemon.aucd(&format!("subscriber show {IMSI} --json")).json();
    assert_eq!(shown["locations"], serde_json::json!([]));
    register("001019999999999", "").fails("403");
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    register(IMSI, "").fails("403");
}

#[test]
#[ignore = "needs tshark, xmllint and Kamailio's schemas"]
fn kamailios_requests_are_served_and_the_profile_passes_its_schemas() {
    let daemon = with_diameter(&workdir()).serve("--demo");
    daemon.aucd(&format!("subscriber update {IMSI} --msisdn 15550100")).ok();
    daemon.aucd("plan update default --application-server MESSAGE=sip:a;b=<c>&d --application-server sip:tas").ok();
    let mut cscf = Node::silent(&daemon, "scscf");
    for (label, request) in capture("kamailio_cx").iter().filter(|(_, bytes)| bytes[4] >= 0x80) {
        let verdict = cscf.exchange(request).verdict();
        let is_fine = matches!(verdict, Some(SUCCESS | Verdict::Experimental(2001..3000)));
        assert!(is_fine || label == "uar-deregistration", "{label}: {verdict:?}");
    }
    daemon.workdir.write("profile.xml", texts(&assign(&mut cscf, BOTH, 1), &[USER_DATA]).concat());
    for release in 6..=8 {
        let schema =
            format!("/usr/share/doc/kamailio/examples/ims/scscf/CxDataType_Rel{release}.xsd");
        let mut xmllint = daemon.workdir.program("xmllint");
        xmllint.args(["--schema", &schema, "--xpath", "string(//ServerName)", "profile.xml"]);
        assert_eq!(run(&mut xmllint, "").ok().trim(), "sip:a;b=<c>&d");
    }

    let mut aaa = Node::connect(&daemon, "aaa");
    for command in [MULTIMEDIA_AUTH, SERVER_ASSIGNMENT] {
        let request = aaa.request(application::SWX, command, |out| {
            out.octets(USER_NAME, IMSI);
            out.number(SERVER_ASSIGNMENT_TYPE, 1);
            out.group(SIP_AUTH_DATA_ITEM, |out| out.octets(SIP_AUTHENTICATION_SCHEME, "EAP-AKA'"));
        });
        assert_eq!(aaa.exchange(&request).verdict(), Some(SUCCESS));
    }
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(aaa.serve(REGISTRATION_TERMINATION).header.application, application::SWX);
    // The captured S-CSCF's last assignment was replaced by this node's.
    while cscf.next().is_some_and(|request| texts(&request, &[DESTINATION_HOST]) != ["scscf"]) {}
    assert!(dissect(&daemon.workdir, &[cscf.log, aaa.log].concat()).contains("Non-3GPP-User-Data"));
}

#[test]
#[ignore = "needs python-diameter and Python's cryptography"]
fn python_diameter_authenticates_and_registers_on_swx() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let arguments = ["swx", &daemon.address("diameter"), IMSI, K, OPC];
    let said = run(peer_script(&daemon.workdir, "diameter_client").args(arguments), "").ok();
    assert_eq!(said, "resynchronised\nEAP-AKA\nEAP-AKA'\nAPNs: internet ims\n");
}
