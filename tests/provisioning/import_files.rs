//! Key files as operators hold them.

use std::fs;

use aucd_aka::{Parameters, Profile, Sqn, Usim};
use aucd_api::GetQuintetsRequest;
use aucd_rig::{Daemon, OsmoHlr, run};
use serde_json::{Value, json};

use crate::support::{
    card::*,
    files::{read_json, test_file},
};

/// Asserts that a card that has seen `sqn` takes the next vectors with no resynchronisation.
async fn assert_authenticates(daemon: &Daemon, [imsi, k, opc]: [&str; 3], sqn: u64, ind_bits: u8) {
    let profile = Profile::try_from(Parameters { ind_bits, ..Parameters::default() }).unwrap();
    let mut usim = Usim::new(credentials(k, opc), profile).unwrap();
    usim.jump_to(Sqn::new(sqn).unwrap());
    let request = GetQuintetsRequest { imsi: imsi.into(), ..request() };
    for quintet in ask(&daemon.channel(), request).await.unwrap().quintets {
        challenge(&mut usim, &quintet).unwrap();
    }
}

/// Each sample's name, its flags and its subscribers.
fn samples() -> Vec<(String, String, Vec<Value>)> {
    let sample = |(name, it): (&String, &Value)| {
        let flags: Vec<_> =
            it["flags"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
        (name.clone(), flags.join(" "), it["subscribers"].as_array().unwrap().clone())
    };
    let samples: Vec<_> = read_json(test_file("samples/expected.json"))
        .as_object()
        .unwrap()
        .iter()
        .map(sample)
        .collect();
    assert_eq!(samples.len(), 7);
    samples
}

#[tokio::test]
async fn the_cards_of_each_sample_authenticate() {
    let daemon = workdir().serve("");
    for (name, flags, cards) in samples() {
        let mut command = daemon.workdir.command(&format!("subscriber import --json {flags}"));
        assert_eq!(
            run(command.arg(test_file(&format!("samples/{name}"))), "").json()["created"],
            cards.len(),
            "{name}"
        );
        for card in cards {
            let identity = ["imsi", "k", "opc"].map(|it| card[it].as_str().unwrap());
            assert_authenticates(&daemon, identity, card["first_sqn_above"].as_u64().unwrap(), 5)
                .await;
        }
    }
}

/// The same text as other programs save it, and whether it must still be read.
fn saved_again(text: &str, is_table: bool) -> Vec<(&'static str, Vec<u8>, bool)> {
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
    };
    let lines = |end: &str| {
        text.lines().map(|line| format!("{line}{end}")).collect::<String>().into_bytes()
    };
    vec![
        ("a byte order mark", format!("\u{feff}{text}").into(), true),
        ("UTF-16 LE", utf16(u16::to_le_bytes), true),
        ("UTF-16 BE", utf16(u16::to_be_bytes), true),
        ("CRLF", lines("\r\n"), true),
        ("CR", lines("\r"), true),
        ("empty rows", lines("\n\n"), true),
        ("no last line end", text.trim_end().into(), true),
        ("upper case", text.to_uppercase().into(), is_table),
        ("lower case", text.to_lowercase().into(), is_table),
        ("semicolons", text.replace(',', ";").into(), is_table),
        ("tabs", text.replace(',', "\t").into(), is_table),
        ("a sep line", format!("sep=;\n{}", text.replace(',', ";")).into(), is_table),
        ("a title in a code page", [b"Lieferung M\xe4rz\n\n", text.as_bytes()].concat(), is_table),
        ("lost zeros", text.replace("00101000", "101000").into(), false),
    ]
}

#[test]
fn a_sample_saved_again_gives_the_same_subscribers_or_a_message() {
    for (name, flags, cards) in samples() {
        let (daemon, text) = (
            workdir().serve(""),
            fs::read_to_string(test_file(&format!("samples/{name}"))).unwrap(),
        );
        let import = |content: &[u8]| {
            daemon.workdir.write("file", content);
            daemon.aucd(&format!("subscriber import file --json {flags}"))
        };
        import(text.as_bytes()).ok();
        for (how, content, must_read) in
            saved_again(&text, ["sysmocom.csv", "spaced.txt"].contains(&&*name))
        {
            let outcome = import(&content);
            if outcome.succeeded {
                let summary = outcome.json();
                let counts = json!([summary["unchanged"], summary["created"]]);
                assert_eq!(counts, json!([cards.len(), 0]), "{name} with {how}");
                // A subscriber's name keeps its case.
                assert!(summary["differing"] == 0 || how.ends_with("case"), "{name} with {how}");
            } else {
                let said = outcome.fails("error: ");
                assert!(!must_read && !said.contains("other keys"), "{name} with {how}: {said}");
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs osmo-hlr"]
async fn an_osmo_hlr_database_is_read_with_its_wal_and_left_alone() {
    let workdir = workdir();
    workdir.write("cards.csv", crate::support::ledger::csv(5));
    let opc = workdir.aucd(&format!("compute opc --k {K} --op {OPC} --json")).json()["opc"].take();
    let more = format!(
        "UPDATE auc_3g SET op = opc, opc = NULL, sqn = 4321, ind_bitlen = 6 WHERE subscriber_id = 1;
        UPDATE subscriber SET msisdn = '555', nam_ps = 0 WHERE id = 3;
        INSERT INTO auc_2g VALUES (4, 1, '{OPC}'), (5, 3, '{OPC}'); DELETE FROM auc_3g WHERE subscriber_id = 5;"
    );
    OsmoHlr::create_database(&workdir, "cards.csv", &more);
    // The counters that osmo-hlr raises here are only in its WAL.
    let osmo = OsmoHlr::start(&workdir);
    let tuples = crate::support::gsup_node::Node::connect(&osmo.gsup, "msc")
        .ask(crate::support::gsup_node::message(0x08, IMSI))
        .tuples;
    let used = sqn_of(&aucd_grpc::encode::quintet(&tuples[4].1));
    drop(osmo);
    let files = || ["hlr.db", "hlr.db-wal"].map(|name| fs::read(workdir.path(name)).unwrap());
    let before = files();

    let daemon = workdir.serve("");
    let said = daemon.aucd("subscriber import hlr.db").fails("001010000000003");
    assert!(
        said.contains("--drop-2g-keys")
            && said.contains("001010000000004")
            && said.contains("COMP128"),
        "{said}"
    );
    assert_eq!(
        daemon.aucd("subscriber import hlr.db --drop-2g-keys --skip-invalid --json").json()["created"],
        4
    );
    assert!(before == files());
    assert_authenticates(&daemon, ["001010000000000", K, opc.as_str().unwrap()], 4321, 6).await;
    assert_authenticates(&daemon, [IMSI, K, OPC], used, 5).await;
    let third = daemon.aucd("subscriber show 001010000000002 --json").json();
    assert_eq!(
        json!([third["msisdn"], third["cs_allowed"], third["ps_allowed"]]),
        json!(["555", true, false])
    );
}

#[tokio::test]
async fn a_workbook_imports_like_its_table() {
    let daemon = workdir().serve("");
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write(0, 0, "Cards of March").unwrap();
    sheet.write_row(2, 1, ["OPC", "KIC1", "IMSI", "Ki", "ADM1"]).unwrap();
    sheet.write_row(3, 1, [OPC, OPC, IMSI, K, "12345678"]).unwrap();
    sheet.write_row(4, 1, [OPC, OPC, "", K]).unwrap();
    sheet.write(4, 3, 901_700_000_012_345_f64).unwrap();
    workbook.save(daemon.workdir.path("cards.xlsx")).unwrap();
    daemon.aucd("subscriber import cards.xlsx").ok();
    for imsi in [IMSI, "901700000012345"] {
        assert_authenticates(&daemon, [imsi, K, OPC], 0, 5).await;
    }
}

#[tokio::test]
async fn each_file_from_the_field_gives_its_subscribers_with_no_flag() {
    let expected = read_json(test_file("samples/field/expected.json"));
    assert!(expected.as_object().unwrap().len() >= 16);
    for (name, file) in expected.as_object().unwrap() {
        let daemon = workdir().serve("");
        let mut import = daemon.workdir.command("subscriber import --json");
        let cards = file["subscribers"].as_array().unwrap();
        assert_eq!(
            run(import.arg(test_file(&format!("samples/field/{name}"))), "").json()["created"],
            cards.len()
        );
        for card in cards {
            let identity = ["imsi", "k", "opc"].map(|it| card[it].as_str().unwrap());
            let mut stored = daemon.aucd(&format!("subscriber show {} --json", identity[0])).json();
            stored["sqn"] = stored["sqn_he"].take();
            for (field, value) in
                card.as_object().unwrap().iter().filter(|it| !["k", "opc"].contains(&it.0.as_str()))
            {
                assert_eq!(stored[field], *value, "{name}: {field}");
            }
            daemon.aucd(&format!("subscriber unbar {}", identity[0])).ok();
            assert_authenticates(&daemon, identity, card["sqn"].as_u64().unwrap(), 5).await;
        }
    }
}

#[test]
fn the_dry_run_shows_the_plans_that_an_import_makes_once() {
    let daemon = workdir().serve("");
    let session = json!({"name": "lab", "qos": {"index": 7}, "ue": {"ipv4": "10.45.0.7"}});
    let document = json!({"imsi": IMSI, "security": {"k": K, "opc": OPC}, "slice": [{"sst": 2, "session": [session]}]});
    daemon.workdir.write("subscribers.json", document.to_string());
    let said = daemon.aucd("subscriber import subscribers.json --dry-run").ok();
    assert!(said.contains("--apn lab,slice=2,ip=ipv4v6,qci=7"), "{said}");
    assert!(!daemon.aucd("plan list").ok().contains("imported-"));
    for new_plans in [1, 0] {
        let summary = daemon.aucd("subscriber import subscribers.json --json").json();
        assert_eq!(summary["new_plans"].as_array().unwrap().len(), new_plans);
        assert_eq!(summary["differing"], 0);
    }
}

#[test]
#[ignore = "needs osmo-hlr, and root to be another user"]
fn a_stopped_osmo_hlrs_database_is_read_from_a_folder_that_cannot_be_written() {
    let workdir = workdir();
    workdir.write("cards.csv", crate::support::ledger::csv(5));
    OsmoHlr::create_database(&workdir, "cards.csv", "PRAGMA journal_mode = WAL;");
    let folder = tempfile::tempdir().unwrap();
    let script = format!(
        "cp hlr.db '{}' $0 && chmod -R a+rX $0 && cd $0 && \
         setpriv --reuid 65534 --regid 65534 --clear-groups ./aucd subscriber import hlr.db",
        env!("CARGO_BIN_EXE_aucd")
    );
    let daemon = workdir.serve("");
    let said = run(daemon.workdir.program("sh").args(["-c", &script]).arg(folder.path()), "").ok();
    assert!(said.contains("5 created"), "{said}");
}

#[test]
#[ignore = "needs openssl"]
fn a_home_key_is_read_as_openssl_writes_it() {
    let daemon = workdir().serve("");
    let openssl = |arguments: &str| {
        run(daemon.workdir.program("openssl").args(arguments.split(' ')), "").ok()
    };
    openssl("genpkey -algorithm X25519 -out a.pem");
    openssl("ecparam -name prime256v1 -genkey -out b.pem");
    let mut ids = 1..;
    for (name, scheme) in [("a", "profile-a"), ("b", "profile-b")] {
        openssl(&format!("pkey -in {name}.pem -outform DER -out {name}.der"));
        openssl(&format!("pkcs8 -topk8 -nocrypt -in {name}.pem -out {name}.pkcs8"));
        let text = openssl(&format!("pkey -in {name}.pem -text -noout"));
        daemon.workdir.write(&format!("{name}.txt"), &text);
        for form in ["pem", "der", "pkcs8", &format!("txt --scheme {scheme}")] {
            let add =
                format!("home-key add {} --json --private-key @{name}.{form}", ids.next().unwrap());
            let public = daemon.aucd(&add).json()["public_key"].take();
            assert!(
                text.replace([':', ' ', '\n'], "").contains(&public.as_str().unwrap()[2..]),
                "{name}.{form}"
            );
        }
    }
    daemon
        .aucd("home-key add 99 --scheme profile-a --private-key @b.pem")
        .fails("one of profile-b");
    openssl("ecparam -name secp256k1 -genkey -out other.pem");
    daemon.aucd("home-key add 99 --private-key @other.pem").fails("X25519 or secp256r1");
}
