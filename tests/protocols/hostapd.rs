//! hostapd's gateway.

use std::{
    os::unix::{fs::PermissionsExt, net::UnixDatagram},
    time::Duration,
};

use aucd_aka::{Autn, Rand, Rejection};
use aucd_rig::{Workdir, retry_interrupted};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{card::*, scripts::run_tool};

/// hostapd's end of the gateway socket. Its folder has a short path, as a socket's must be.
pub struct Hostapd {
    socket: UnixDatagram,
    folder: TempDir,
}

impl Hostapd {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let socket = UnixDatagram::bind(folder.path().join("own")).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self { socket, folder }
    }

    pub fn served_in(&self, workdir: &Workdir) -> Workdir {
        workdir.with("AUCD_HOSTAPD_SOCKET", self.gateway().display())
    }

    fn gateway(&self) -> std::path::PathBuf {
        self.folder.path().join("gateway")
    }

    fn send(&self, message: &str) {
        self.socket.send_to(message.as_bytes(), self.gateway()).unwrap();
    }

    fn ask(&self, message: &str) -> String {
        self.send(message);
        let mut reply = [0; 1000];
        let length = retry_interrupted(|| self.socket.recv(&mut reply)).unwrap();
        String::from_utf8(reply[..length].into()).unwrap()
    }

    pub fn challenge(&self) -> (Rand, Autn) {
        let reply = self.ask(&format!("AKA-REQ-AUTH {IMSI}"));
        let words: Vec<_> = reply.split(' ').collect();
        (words[2].parse().unwrap(), words[3].parse().unwrap())
    }
}

#[test]
fn an_auts_is_finished_before_the_next_request_and_nonsense_is_dropped() {
    let hostapd = Hostapd::new();
    let _daemon = daemon_with_card(&hostapd.served_in(&workdir()));
    for round in 1..=20 {
        let mut card = usim_at(round << 30);
        let (rand, autn) = hostapd.challenge();
        let Err(Rejection::SyncFailure(auts)) = card.authenticate(&rand, &autn) else { panic!() };
        hostapd.send(&format!("AKA-AUTS {IMSI} {} {}", hex::encode(auts.0), hex::encode(rand.0)));
        let (rand, autn) = hostapd.challenge();
        assert!(card.authenticate(&rand, &autn).is_ok() && autn.0[6] & 0x80 == 0);
    }
    ["", "AKA-REQ-AUTH", "AKA-AUTS 001010 zz zz", &"x".repeat(5000)]
        .iter()
        .for_each(|it| hostapd.send(it));
    assert_eq!(hostapd.ask("SIM-REQ-AUTH 001019 3"), "SIM-RESP-AUTH 001019 FAILURE");
    assert_eq!(hostapd.ask(&format!("SIM-REQ-AUTH {IMSI} 1")).matches(':').count(), 4);
}

#[test]
fn the_socket_is_private_outlives_no_daemon_and_replaces_only_a_dead_one() {
    let hostapd = Hostapd::new();
    let workdir = hostapd.served_in(&workdir());
    let mode = || hostapd.gateway().metadata().unwrap().permissions().mode() & 0o777;
    let first = workdir.serve("");
    assert_eq!(mode(), 0o600);
    let second = "serve --listen 127.0.0.1:0 --database sqlite://other.db";
    workdir.aucd(second).fails("for hostapd");
    drop(first);
    let mut daemon = workdir.with("AUCD_HOSTAPD_ALLOW_GROUP", true).serve("");
    assert_eq!(mode(), 0o660);
    daemon.process.end(Signal::TERM);
    std::fs::File::create_new(hostapd.gateway()).unwrap();
    workdir.aucd(second).fails("for hostapd");
}

#[test]
#[ignore = "needs hostapd, eapol_test, Python's cryptography and root"]
fn a_card_authenticates_through_hostapd_by_all_three_methods() {
    let hostapd = Hostapd::new();
    let workdir = hostapd.served_in(&workdir());
    let attach = |flags: &str| {
        run_tool(
            &workdir,
            "wifi_attach",
            IMSI,
            &format!("--socket {} {flags}", hostapd.gateway().display()),
        )
    };
    let daemon = daemon_with_card(&workdir);
    attach("--method sim").ok();
    attach("--method aka --card-sqn 1000000000").ok();
    assert!(!attach("--method aka-prime --card-sqn 1000000000").succeeded);
    drop(daemon);
    let daemon = workdir.with("AUCD_HOSTAPD_AKA_PRIME", true).serve("");
    attach("--method aka-prime --card-sqn 2000000000").ok();
    assert_eq!(daemon.metric("aucd_resyncs_total", "reset"), 1.0);
}

#[test]
fn a_subscriber_with_no_packet_access_gets_no_wi_fi() {
    let hostapd = Hostapd::new();
    let daemon = daemon_with_card(&hostapd.served_in(&workdir()));
    daemon.aucd(&format!("subscriber update {IMSI} --ps-allowed false")).ok();
    for method in ["AKA", "SIM"] {
        assert!(hostapd.ask(&format!("{method}-REQ-AUTH {IMSI}")).ends_with("FAILURE"));
    }
    assert!(daemon.aucd("failures").ok().contains("not_allowed"));
}
