//! The manual's commands, run as they are written.

use std::{fs, path::Path};

use aucd_rig::{Daemon, run};

use crate::card::place;

fn read(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(name)).unwrap()
}

fn blocks(page: &str) -> Vec<&str> {
    page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

fn section<'a>(page: &'a str, title: &str) -> &'a str {
    page.split("\n## ").find(|it| it.starts_with(title)).unwrap()
}

/// Only the binary's path and the daemon's port are changed.
fn shell(place: &aucd_rig::Place, address: &str, script: &str) -> String {
    let script =
        script.replace("cargo run --release --", "aucd").replace("127.0.0.1:50051", address);
    let script = format!("aucd() {{ '{}' \"$@\"; }}\n{script}", env!("CARGO_BIN_EXE_aucd"));
    run(place.program("bash").args(["-ec", &script]), "").ok()
}

fn follow(daemon: &Daemon, blocks: &[&str]) -> String {
    shell(&daemon.place, &daemon.grpc, &blocks.concat())
}

#[test]
#[ignore = "needs grpcurl"]
fn the_readme_works() {
    let page = read("README.md");
    let [serve, "cargo test\n", rest @ ..] = &blocks(&page)[..] else {
        panic!("the README has changed")
    };
    let daemon = place().serve(serve.strip_prefix("cargo run --release -- serve").unwrap());
    let said = follow(&daemon, rest);
    for expected in [
        "auc.v1.SubscriberService",
        "\"autn\"",
        "RESYNC_OUTCOME_RESET",
        "KASME",
        "wrong_user_response",
        "TMSI",
    ] {
        assert!(said.contains(expected), "{expected} in {said}");
    }
}

#[test]
#[ignore = "needs grpcurl"]
fn the_examples_of_the_api_and_of_provisioning_work() {
    let daemon = place().serve("--demo");
    assert!(follow(&daemon, &blocks(&read("docs/api.md"))).contains("kausf"));
    assert!(follow(&daemon, &blocks(&read("docs/provisioning.md"))).contains("100 unchanged"));
    assert!(follow(&daemon, &blocks(&read("docs/ims-and-wifi.md"))).contains("sip:tas.example"));
}

#[test]
#[ignore = "needs grpcurl"]
fn the_deployment_page_works_from_certificates_to_a_rotation() {
    let (page, place) = (read("docs/deployment.md"), place());
    let tls = blocks(section(&page, "TLS"));
    let (certs, serve) = tls[0].split_once("aucd serve").unwrap();
    shell(&place, "", certs);
    let daemon = place.serve(serve);
    let keys = read("docs/keys.md");
    let rest = [&tls[1..], &blocks(section(&page, "Backups")), &blocks(section(&keys, "Rotating"))]
        .concat();
    let said = follow(&daemon, &rest);
    assert!(
        ["quintets", "counters forward", "retired 1"].iter().all(|it| said.contains(it)),
        "{said}"
    );
    drop(daemon);
    let place = place.with("AUCD_CA", "certs/ca.pem").with("AUCD_CERT", "certs/admin.pem");
    let restarted = place.serve(&format!("{serve} --master-key new.key"));
    assert!(follow(&restarted, &blocks(section(&keys, "Changing"))).contains("resealed 10"));
}

#[test]
#[ignore = "needs the examples, which only a test run of the whole workspace builds"]
fn the_example_vlr_authenticates_against_the_demo() {
    let daemon = place().serve("--demo");
    let example = Path::new(env!("CARGO_BIN_EXE_aucd")).with_file_name("examples/vlr");
    let said = run(daemon.place.program(example).arg(format!("http://{}", daemon.grpc)), "").ok();
    assert_eq!(["fetched 5", "authenticated"].map(|it| said.matches(it).count()), [2, 7]);
}

#[test]
fn the_manual_and_the_monitoring_name_only_metrics_that_exist() {
    let daemon = place().serve("");
    let metrics = daemon.get("/metrics").1;
    for file in
        ["docs/deployment.md", "deploy/monitoring/alerts.yaml", "deploy/monitoring/dashboard.json"]
    {
        let text = read(file);
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let names: Vec<_> = words.filter(|it| it.starts_with("aucd_") && it.len() > 5).collect();
        assert!(names.len() > 5);
        for name in names {
            let family = ["_total", "_bucket", "_sum", "_count"]
                .iter()
                .fold(name, |it, end| it.trim_end_matches(end));
            assert!(metrics.contains(&format!("# TYPE {family} ")), "{name} in {file}");
        }
    }
}
