//! Against what we did not write: a real MME's requests, freeDiameter, python-diameter and tshark.

use std::{
    collections::HashMap,
    fs::{self, File},
    net::{TcpListener, TcpStream},
};

use aucd_aka::{Profile, Sqn, Usim};
use aucd_diameter::codec::{avp::*, command::*, *};
use aucd_rig::{Daemon, Process, Workdir, run, wait_for};

use super::with_diameter;
use crate::support::{card::*, diameter_node::*, files::test_file, scripts::peer_script};

/// The messages of a capture, with their labels.
pub fn capture(name: &str) -> Vec<(String, Vec<u8>)> {
    let text = fs::read_to_string(test_file(&format!("captures/{name}.txt"))).unwrap();
    let lines = text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split_once(' ').unwrap());
    lines.map(|(label, bytes)| (label.into(), hex::decode(bytes).unwrap())).collect()
}

#[test]
#[ignore = "needs tshark"]
fn every_request_of_a_real_mme_gets_an_answer_that_it_would_take() {
    let mut sent = Vec::new();
    for name in ["s6a-open5gs-2.8", "s6a-open5gs-2.7.7", "s6a-pyhss", "s6a-variants"] {
        let daemon = daemon_for_captures(&with_diameter(&workdir()));
        let mut mme = Node::silent(&daemon, "mme.localdomain");
        let mut cards = HashMap::new();
        for (label, bytes) in
            capture(name).into_iter().filter(|it| it.0.contains("/mme>") && it.1[4] >= 0x80)
        {
            if label.ends_with("CER") {
                mme = Node::silent(&daemon, "mme.localdomain");
            }
            let request = Message::take(&mut bytes[..].into()).unwrap().unwrap();
            let answer = mme.exchange(&bytes);
            assert_keeps_the_rules(&label, &request, &answer);
            if let [vector] = eps_vectors(&answer)[..] {
                let fresh = || {
                    Usim::new(credentials(CAPTURED_K, CAPTURED_OPC), Profile::default()).unwrap()
                };
                let card =
                    cards.entry(texts(&request, &[USER_NAME]).concat()).or_insert_with(fresh);
                let failure = find(
                    &request,
                    &[REQUESTED_EUTRAN_AUTHENTICATION_INFO, RE_SYNCHRONIZATION_INFO],
                );
                if label.starts_with("resync/") && !failure.is_empty() {
                    card.jump_to(Sqn::new(0x10_0000).unwrap());
                }
                assert!(challenge_eps(card, vector).is_ok(), "{label}");
            }
            sent.push(answer);
        }
    }
    assert!(sent.len() > 35);

    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let mut mme = Node::connect(&daemon, "mme");
    mme.register("001019999999999", AT_MME);
    mme.s6a(UPDATE_LOCATION, IMSI, |_| {});
    mme.s6a(AUTHENTICATION_INFORMATION, IMSI, |out| {
        out.group(REQUESTED_UTRAN_GERAN_AUTHENTICATION_INFO, |_| {})
    });
    mme.register(IMSI, AT_MME);
    mme.s6a(NOTIFY, IMSI, |_| {});
    daemon
        .aucd(&format!(
            "subscriber update {IMSI} --msisdn 4912345 --fixed-addresses ims=2001:db8::7"
        ))
        .ok();
    mme.serve(INSERT_SUBSCRIBER_DATA);
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    mme.serve(CANCEL_LOCATION);
    mme.s6a(PURGE_UE, IMSI, |_| {});
    let account = dissect(&daemon.workdir, &[sent, mme.log].concat());
    assert!(
        ["4912345", "2001:db8::7", "SUBSCRIPTION_WITHDRAWAL"].iter().all(|it| account.contains(it))
    );
}

fn assert_keeps_the_rules(label: &str, request: &Message, answer: &Message) {
    let expected = if label.starts_with("unknown-imsi") {
        result::ROAMING_NOT_ALLOWED
    } else {
        result::SUCCESS
    };
    assert_eq!(answer.verdict(), Some(expected), "{label}");
    assert_eq!(answer.header, Header { flags: request.header.flags & 0x40, ..request.header });
    assert_eq!(texts(answer, &[ORIGIN_HOST]), ["hss.localdomain"]);
    assert_eq!(texts(answer, &[ORIGIN_REALM]), ["localdomain"]);
    if request.header.application == application::S6A {
        assert_eq!(answer.avps().unwrap().iter().next(), find(request, &[SESSION_ID]).pop());
        assert_eq!(numbers(answer, &[AUTH_SESSION_STATE]), [1]);
    }
    match request.header.command {
        CAPABILITIES_EXCHANGE => {
            let offered = numbers(answer, &[VENDOR_SPECIFIC_APPLICATION_ID, AUTH_APPLICATION_ID]);
            assert!(offered.contains(&application::S6A));
            assert!(
                [HOST_IP_ADDRESS, VENDOR_ID, PRODUCT_NAME]
                    .iter()
                    .all(|it| find(answer, &[*it]).len() == 1)
            );
        }
        AUTHENTICATION_INFORMATION => {
            assert_eq!(eps_vectors(answer).len(), usize::from(expected == result::SUCCESS))
        }
        UPDATE_LOCATION => {
            assert_eq!(numbers(answer, &[ULA_FLAGS]), [1]);
            assert_eq!(
                numbers(
                    answer,
                    &[SUBSCRIPTION_DATA, APN_CONFIGURATION_PROFILE, CONTEXT_IDENTIFIER]
                ),
                [1]
            );
        }
        _ => {}
    }
}

#[test]
#[ignore = "needs python-diameter and Python's cryptography"]
fn python_diameter_attaches_and_resynchronises() {
    let daemon = daemon_with_card(&with_diameter(&workdir()));
    let said = run(
        peer_script(&daemon.workdir, "diameter_client").args([
            "s6a",
            &daemon.address("diameter"),
            IMSI,
            K,
            OPC,
        ]),
        "",
    );
    assert_eq!(said.ok(), "resynchronised\nauthenticated\nAPNs: internet ims\n");
}

/// freeDiameter listens on no loopback address, so it gets this one in a network namespace.
const RELAY: &str = "192.0.2.2";

/// Returns true inside the network namespace. Outside, it runs the present test again in a new
/// namespace, and returns false once that has passed.
fn is_in_namespace() -> bool {
    if std::env::var_os("IN_NAMESPACE").is_some() {
        return true;
    }
    let script = format!(r#"ip link set lo up; ip address add {RELAY} dev lo; exec "$@""#);
    let mut again = std::process::Command::new("unshare");
    again.args(["--net", "sh", "-ec", &script, "sh"]).arg(std::env::current_exe().unwrap());
    again.args(["--ignored", "--exact", std::thread::current().name().unwrap()]);
    assert!(run(again.env("IN_NAMESPACE", "1"), "").ok().contains("1 passed"));
    false
}

/// A freeDiameter that relays, and the ports on which it listens in clear and with TLS.
struct Relay {
    ports: [u16; 2],
    workdir: Workdir,
}

impl Relay {
    fn prepare(workdir: &Workdir) -> Self {
        let settings = workdir
            .aucd("certs certs --host hss.localdomain --serving-node relay.localdomain")
            .ok();
        workdir.write("aucd.toml", settings + "vectors = ['eps']\nnetworks = ['001-01']\n");
        workdir.write("peers.conf", "ALLOW_IPSEC *.localdomain\n");
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        Self {
            ports: listeners.map(|it| it.local_addr().unwrap().port()),
            workdir: workdir.clone(),
        }
    }

    fn start(&self, more: &str) -> Process {
        let [port, secure_port] = self.ports;
        let settings = format!(
            r#"Identity = "relay.localdomain"; Realm = "localdomain"; No_SCTP;
            Port = {port}; SecPort = {secure_port}; ListenOn = "{RELAY}";
            TLS_Cred = "certs/relay.localdomain.pem", "certs/relay.localdomain.key";
            TLS_CA = "certs/ca.pem"; TLS_DH_Bits = 512;
            LoadExtension = "acl_wl.fdx" : "peers.conf"; {more}"#
        );
        self.workdir.write("relay.conf", settings);
        let log = File::create(self.workdir.path("relay.log")).unwrap();
        let mut command = self.workdir.program("freeDiameterd");
        Process::spawn(
            command.args(["-c", "relay.conf"]).stderr(log.try_clone().unwrap()).stdout(log),
        )
    }

    /// An MME behind the relay attaches, and hears of a barring.
    fn assert_relays(&self, daemon: &Daemon, expected_name: &str) {
        let log = || fs::read_to_string(self.workdir.path("relay.log")).unwrap();
        let await_peers = |count| {
            wait_for("freeDiameter", || {
                assert!(!log().contains("FATAL") && !log().contains("failed:"), "{}", log());
                (log().matches("-> 'STATE_OPEN'").count() == count).then_some(())
            });
        };
        await_peers(1);
        let mut mme =
            Node::on(TcpStream::connect((RELAY, self.ports[0])).unwrap(), "mme.localdomain");
        mme.exchange(&mme.base(CAPABILITIES_EXCHANGE, |out| {
            aucd_diameter::write_capabilities([192, 0, 2, 1].into(), out)
        }));
        await_peers(2);
        challenge_eps(&mut usim(), eps_vectors(&mme.vectors(IMSI, 1, None))[0]).unwrap();
        assert_eq!(mme.register(IMSI, AT_MME).verdict(), Some(result::SUCCESS));
        let shown = daemon.aucd(&format!("subscriber show {IMSI} --json")).json();
        assert_eq!(shown["locations"][0]["node"], expected_name);
        let abroad = mme.request(application::S6A, AUTHENTICATION_INFORMATION, |out| {
            out.octets(USER_NAME, IMSI);
            out.octets(VISITED_PLMN_ID, [0x13, 0x00, 0x14]);
            out.group(REQUESTED_EUTRAN_AUTHENTICATION_INFO, |out| {
                out.number(NUMBER_OF_REQUESTED_VECTORS, 1)
            });
        });
        let is_refused = mme.exchange(&abroad).verdict() == Some(result::AUTHORIZATION_REJECTED);
        assert_eq!(
            is_refused,
            expected_name.contains('/'),
            "only a certificate limits the networks"
        );
        if is_refused {
            let verdict = mme.challenge([PRIVATE, TEMPORARY], "unknown").verdict();
            assert_eq!(
                verdict,
                Some(result::AUTHORIZATION_REJECTED),
                "its role has no IMS vectors"
            );
        }
        daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
        mme.serve(CANCEL_LOCATION);
    }
}

#[test]
#[ignore = "needs freeDiameter, and root for a network namespace"]
fn free_diameter_relays_in_clear_and_by_tls_whichever_end_connects() {
    if !is_in_namespace() {
        return;
    }
    for (has_tls, aucd_connects) in [(false, false), (true, false), (false, true), (true, true)] {
        let workdir = with_diameter(&workdir());
        let relay = Relay::prepare(&workdir);
        let workdir = workdir
            .with("AUCD_CONFIG", "aucd.toml")
            .with("AUCD_CA", "certs/ca.pem")
            .with("AUCD_CERT", "certs/admin.pem")
            .with("AUCD_DIAMETER_TLS", has_tls);
        // In clear, no peer may take the name of a caller with a certificate.
        if !has_tls {
            workdir.write("aucd.toml", workdir.aucd("certs certs").ok());
        }
        let (daemon, _running) = if aucd_connects {
            let running = relay.start("");
            let peer = format!("relay.localdomain@{RELAY}:{}", relay.ports[usize::from(has_tls)]);
            (daemon_with_card(&workdir.with("AUCD_DIAMETER_PEERS", peer)), running)
        } else {
            let daemon = daemon_with_card(&workdir);
            let port = daemon.address("diameter").replace("127.0.0.1:", "");
            let clear = if has_tls { "" } else { "No_TLS;" };
            let peer = format!(
                r#"ConnectPeer = "hss.localdomain" {{ ConnectTo = "127.0.0.1"; Port = {port}; {clear} }};"#
            );
            (daemon, relay.start(&peer))
        };
        relay.assert_relays(
            &daemon,
            if has_tls { "relay.localdomain/mme.localdomain" } else { "mme.localdomain" },
        );
    }
}
