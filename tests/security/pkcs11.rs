//! A master key in a PKCS#11 token.

use std::{fs, process::Stdio, time::Duration};

use aucd_rig::{Process, Workdir, run};
use rustix::fs::{Mode, OFlags};

use crate::support::{
    card::*,
    ledger::{Ledger, assert_all_served},
};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";
const PIN: &str = "pin-that-is-right";

/// Makes a token with the keys `master` and `other`, neither of which can be extracted.
fn with_token(workdir: &Workdir) -> Workdir {
    fs::create_dir(workdir.path("tokens")).unwrap();
    workdir.write(
        "softhsm.conf",
        format!("directories.tokendir = {}\n", workdir.path("tokens").display()),
    );
    // The PIN file has a byte order mark and a CRLF, as Notepad would save it.
    workdir.write("pin", format!("\u{feff}{PIN}\r\n"));
    let workdir = workdir.with("SOFTHSM2_CONF", workdir.path("softhsm.conf").display());
    let words =
        |program, arguments: &str| run(workdir.program(program).args(arguments.split(' ')), "");
    words("softhsm2-util", &format!("--init-token --free --label aucd --pin {PIN} --so-pin 0000"))
        .ok();
    let tool = |arguments| {
        words(
            "pkcs11-tool",
            &format!("--module {MODULE} --token-label aucd --pin {PIN} {arguments}"),
        )
    };
    for label in ["master", "other"] {
        let made =
            tool(format!("--keygen --key-type AES:32 --sensitive --private --label {label}")).ok();
        assert!(made.contains("never extractable"), "{made}");
    }
    workdir
}

fn uri(key: &str) -> String {
    format!(
        "pkcs11:token=aucd;object={key};type=secret-key?module-path={MODULE}&pin-source=file:pin"
    )
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SoftHSM and OpenSC"]
async fn a_new_store_has_its_master_key_in_the_token_and_needs_it_for_no_request() {
    let workdir =
        with_token(&workdir()).with("AUCD_MASTER_KEY", uri("master")).with("RUST_LOG", "trace");
    let daemon = daemon_with_card(&workdir);
    daemon.aucd("keys reseal").ok();
    assert!(!daemon.log().contains(PIN) && !workdir.path("data/master.key").exists());
    drop(daemon);

    let daemon = workdir.serve("");
    fs::rename(workdir.path("tokens"), workdir.path("gone")).unwrap();
    challenge(&mut usim(), &quintets(&daemon).await[0]).unwrap();
    daemon.aucd(&format!("subscriber add 001010000000002 --k {K} --opc {OPC}")).ok();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SoftHSM and OpenSC"]
async fn a_live_store_moves_from_a_file_to_a_token_and_back_with_no_failed_request() {
    let workdir = with_token(&workdir());
    let mut daemon = workdir.serve("");
    let ledger = Ledger::provision(&daemon, 500);
    let token = uri("master");
    for (old, new) in [("data/master.key", token.as_str()), (&token, "new.key")] {
        let load = ledger.gsup(&daemon, 16, 3.0);
        ledger.await_more(500);
        workdir.aucd(&format!("keys rotate {new} --master-key {old}")).ok();
        assert_eq!(
            workdir.aucd(&format!("keys retire --master-key {new} --json")).json()["retired"],
            1
        );
        assert_all_served(&load.await.unwrap());
        assert_all_served(&ledger.gsup(&daemon, 16, 0.2).await.unwrap());
        drop(daemon);
        workdir.aucd(&format!("serve --master-key {old}")).fails("wrong master key");
        daemon = workdir.serve(&format!("--master-key {new}"));
    }
    assert_all_served(&ledger.gsup(&daemon, 16, 0.2).await.unwrap());
}

#[test]
#[ignore = "needs SoftHSM and OpenSC"]
fn each_thing_that_is_missing_or_wrong_stops_the_start_and_is_named() {
    let workdir = with_token(&workdir());
    let good = uri("master");
    drop(workdir.serve(&format!("--master-key {good}")));
    workdir.write("wrong-pin", "pin-that-is-wrong");
    for (from, to, why) in [
        (MODULE, "/nowhere.so", "cannot load the module /nowhere.so"),
        ("token=aucd", "token=nobody", "no such token"),
        ("object=master", "object=nothing", "no such AES key"),
        ("object=master", "object=other", "wrong master key"),
        ("file:pin", "file:wrong-pin", "the PIN is wrong"),
        ("pkcs11:", "\"pkcs11:", "no quotes of its own"),
        ("file:pin", PIN, "cannot read the file of pin-source"),
        ("pin-source=file:pin", &format!("pin-value={PIN}"), "put it in a file"),
    ] {
        let said = workdir
            .aucd(&format!("serve --listen 127.0.0.1:0 --master-key {}", good.replace(from, to)))
            .fails(why);
        assert!(!said.contains("pin-that"), "{said}");
    }

    // OpenSC's spy stands before the module, and writes down each call.
    let spy = format!("/usr/lib/{}-linux-gnu/pkcs11-spy.so", std::env::consts::ARCH);
    let spied = good.replace(MODULE, &spy).replace("file:pin", "file:wrong-pin");
    let workdir = workdir.with("PKCS11SPY", MODULE).with("PKCS11SPY_OUTPUT", "calls");
    let ended =
        workdir.command(&format!("serve --listen 127.0.0.1:0 --master-key {spied}")).output();
    assert_eq!(ended.unwrap().status.code(), Some(77));
    assert_eq!(fs::read_to_string(workdir.path("calls")).unwrap().matches("C_Login").count(), 1);
}

/// A PIN file that is a pipe stands in for a token that takes its time.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SoftHSM and OpenSC"]
async fn no_request_waits_while_the_token_is_being_asked() {
    let workdir = with_token(&workdir()).with("AUCD_MASTER_KEY", uri("master"));
    let daemon = daemon_with_card(&workdir);
    let pipe = || {
        fs::remove_file(workdir.path("pin")).unwrap();
        run(workdir.program("mkfifo").arg("pin"), "").ok();
    };
    for command in ["keys reseal", "keys rotate new.key", "keys list"] {
        pipe();
        let mut process = Process::spawn(daemon.workdir.command(command).stdout(Stdio::null()));
        let mut logins = 0;
        while process.status().is_none() {
            // The pipe opens only while a login is waiting for its PIN.
            let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
            if let Ok(waiting) = rustix::fs::open(workdir.path("pin"), flags, Mode::empty()) {
                pipe();
                quintets(&daemon).await;
                rustix::io::write(waiting, PIN.as_bytes()).unwrap();
                logins += 1;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        assert!(logins > 0 && process.status().unwrap().success(), "{command}");
    }
}
