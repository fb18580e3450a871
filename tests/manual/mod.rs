//! The manual's commands, run as they are written.

use std::{fs, path::Path};

use aucd_rig::{Daemon, run};

use crate::support::card::workdir;

fn read(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(name)).unwrap()
}

fn blocks(page: &str) -> Vec<&str> {
    page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

fn section<'a>(page: &'a str, title: &str) -> &'a str {
    page.split("\n## ").find(|it| it.starts_with(title)).unwrap()
}

/// Runs a script from the manual. Only the binary's path and the daemon's port are changed.
fn shell(workdir: &aucd_rig::Workdir, address: &str, script: &str) -> String {
    let script = script.replace("cargo run --", "aucd").replace("127.0.0.1:50051", address);
    let script = format!("aucd() {{ '{}' \"$@\"; }}\n{script}", env!("CARGO_BIN_EXE_aucd"));
    run(workdir.program("bash").args(["-ec", &script]), "").ok()
}

fn follow(daemon: &Daemon, blocks: &[&str]) -> String {
    shell(&daemon.workdir, &daemon.grpc, &blocks.concat())
}

#[test]
#[ignore = "needs grpcurl"]
fn the_readme_works() {
    let page = read("README.md");
    let [serve, "cargo test\n", rest @ ..] = &blocks(&page)[..] else {
        panic!("the README has changed")
    };
    let daemon = workdir().serve(serve.strip_prefix("cargo run -- serve").unwrap());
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
    let daemon = workdir().serve("--demo");
    assert!(follow(&daemon, &blocks(&read("docs/api.md"))).contains("kausf"));
    follow(&daemon, &blocks(&read("docs/provisioning.md")));
    assert!(follow(&daemon, &blocks(&read("docs/importing.md"))).contains("100 unchanged"));
    assert!(follow(&daemon, &blocks(&read("docs/troubleshooting.md"))).contains("keys_match"));
    follow(&daemon, &blocks(&read("docs/temporary-key.md")));
    assert!(follow(&daemon, &blocks(&read("docs/ims-and-wifi.md"))).contains("sip:tas.example"));
}

#[test]
#[ignore = "needs grpcurl"]
fn the_deployment_page_works_from_certificates_to_a_rotation() {
    let (page, workdir) = (read("docs/deployment.md"), workdir());
    let tls = blocks(section(&page, "TLS"));
    let (certs, serve) = tls[0].split_once("aucd serve").unwrap();
    workdir.write("aucd.toml", "[limits]\nqueue = 999\n");
    shell(&workdir, "", certs);
    assert!(fs::read_to_string(workdir.path("aucd.toml")).unwrap().contains("queue = 999"));
    let daemon = workdir.serve(serve);
    let keys = read("docs/keys.md");
    let backups = read("docs/backups.md");
    let rest = [&tls[1..], &blocks(&backups), &blocks(section(&keys, "Rotating"))].concat();
    let said = follow(&daemon, &rest);
    assert!(["quintets", "backup.db", "retired 1"].iter().all(|it| said.contains(it)), "{said}");
    drop(daemon);
    let workdir = workdir.with("AUCD_CA", "certs/ca.pem").with("AUCD_CERT", "certs/admin.pem");
    let advance = backups.split("```console\n").nth(1).unwrap().lines().next().unwrap();
    assert!(
        shell(&workdir, "", &format!("{advance} --master-key new.key")).contains("counters by")
    );
    let restarted = workdir.serve(&format!("{serve} --master-key new.key"));
    assert!(follow(&restarted, &blocks(section(&keys, "Changing"))).contains("resealed 10"));
}

#[test]
#[ignore = "needs the examples, which only a test run of the whole workspace builds"]
fn the_example_vlr_authenticates_against_the_demo() {
    let daemon = workdir().serve("--demo");
    let example = Path::new(env!("CARGO_BIN_EXE_aucd")).with_file_name("examples/vlr");
    let said = run(daemon.workdir.program(example).arg(format!("http://{}", daemon.grpc)), "").ok();
    assert_eq!(["fetched 5", "authenticated"].map(|it| said.matches(it).count()), [2, 7]);
}

#[test]
fn the_manual_and_the_monitoring_name_only_metrics_that_exist() {
    let daemon = workdir().serve("");
    let metrics = daemon.get("/metrics").1;
    for file in
        ["docs/monitoring.md", "deploy/monitoring/alerts.yaml", "deploy/monitoring/dashboard.json"]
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

/// Each address is changed to loopback, and no peer is called.
#[test]
fn the_examples_for_a_core_switch_its_protocols_on() {
    let assert_serves = |workdir: &aucd_rig::Workdir| {
        let daemon = workdir.serve("");
        assert!(
            ["diameter", "sbi"].iter().all(|protocol| daemon.address(protocol).starts_with("127."))
        );
    };
    for file in ["deploy/compose/core.yaml", "deploy/kubernetes/core.yaml"] {
        let mut workdir = workdir();
        for (name, value) in read(file).lines().filter_map(|line| line.trim().split_once(": ")) {
            workdir = match value {
                _ if !name.starts_with("AUCD_") => continue,
                _ if value.starts_with("0.0.0.0:") => workdir.with(name, "127.0.0.1:0"),
                _ if value.contains("CORE_NETWORKS") => workdir.with(name, "192.0.2.0/28"),
                _ if value.ends_with(":-}") => workdir.with(name, ""),
                _ => workdir.with(name, value.trim_matches('"')),
            };
        }
        assert_serves(&workdir);
    }

    let mut workdir = workdir()
        .with("AUCD_CONFIG", "aucd.toml")
        .with("AUCD_SBI_NRF", "")
        .with("AUCD_DIAMETER_PEERS", "");
    for protocol in ["DIAMETER", "SBI"] {
        workdir = workdir.with(&format!("AUCD_{protocol}_LISTEN"), "127.0.0.1:0");
    }
    workdir.aucd("certs tls").ok();
    let folders = ["/etc/aucd/", "/var/lib/aucd/", "/run/aucd/"];
    workdir.write(
        "aucd.toml",
        folders.iter().fold(read("config/production.toml"), |text, it| text.replace(it, "")),
    );
    assert_serves(&workdir);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let pages = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let anchor = |heading: &str| {
        let heading = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        heading.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "")
    };
    for page in
        pages.filter(|path| path.extension().unwrap() == "md").chain([root.join("README.md")])
    {
        for rest in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            if link.starts_with("https:") {
                continue;
            }
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            assert!(target.exists() && (wanted.is_empty() || has_heading()), "{link} in {page:?}");
        }
    }
}
