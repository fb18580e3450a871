//! The web console.

use std::{collections::BTreeSet, fs};

use aucd_api::{
    authentication_service_client::AuthenticationServiceClient,
    location_service_client::LocationServiceClient, *,
};
use aucd_rig::{run, wait_for};
use rustix::process::Signal;

use crate::support::{
    card::*,
    console_client::{Console, MULTIPART},
    scripts::peer_script,
    secured::secured,
};

/// Every page that links lead to from these, with its path.
fn crawl(console: &Console, first: &[&str]) -> Vec<(String, String)> {
    let mut waiting: Vec<String> = first.iter().map(|path| path.to_string()).collect();
    let mut seen: BTreeSet<_> = waiting.iter().cloned().collect();
    let mut pages = Vec::new();
    while let Some(path) = waiting.pop() {
        let answer = console.get(&path);
        assert!([200, 404].contains(&answer.status), "{path}: {}", answer.body);
        for rest in answer.body.split("href=\"/").skip(1) {
            let link = format!("/{}", rest.split(['"', '#']).next().unwrap().replace("&amp;", "&"));
            if seen.insert(link.clone()) {
                waiting.push(link);
            }
        }
        pages.push((path, answer.body));
    }
    pages
}

#[test]
#[ignore = "needs Chromium, selenium and grpcurl"]
fn a_new_user_goes_through_it_in_a_browser() {
    let said =
        run(peer_script(&workdir(), "console_tour").arg(env!("CARGO_BIN_EXE_aucd")), "").ok();
    assert_eq!(said.trim(), "the browser's console: []");
}

#[test]
fn nothing_is_served_without_the_token_or_to_another_host_or_origin() {
    let daemon = daemon_with_card(&workdir());
    let console = Console::start(&daemon.workdir);
    let host = ("Host", console.address.as_str());
    let cookie = ("Cookie", console.cookie.as_str());
    let bar = format!("POST /subscribers/{IMSI}/bar");
    let guess = format!("{}x", console.cookie);
    let port = console.address.split(':').nth(1).unwrap();
    let rebound = format!("evil.example:{port}");
    let refused: [&[_]; 9] = [
        &[host],
        &[host, ("Cookie", &guess)],
        &[cookie],
        &[("Host", &rebound), cookie],
        &[("Host", "127.0.0.1.evil.example"), cookie],
        &[("Host", "evil.example@localhost"), cookie],
        &[host, cookie, ("Origin", "http://evil.example")],
        &[host, cookie, ("Origin", "http://127.0.0.1:1")],
        &[host, cookie, ("Origin", "null")],
    ];
    for headers in refused {
        for request in
            ["GET /", "GET /?token=guess", "GET /subscribers", "GET /nowhere", "POST /import", &bar]
        {
            let answer = console.send(request, headers, "");
            assert!(answer.status == 403 && !answer.body.contains(IMSI), "{request} {headers:?}");
        }
    }
    assert_eq!(
        console.send(&bar, &[host, cookie, ("Sec-Fetch-Site", "same-site")], "").status,
        403
    );
    let link = format!("GET /?token={}", console.token);
    assert_eq!(console.send(&link, &[("Host", &rebound)], "").status, 403);
    assert_eq!(daemon.aucd(&format!("subscriber show {IMSI} --json")).json()["barred"], false);

    assert!(console.send(&link, &[host], "").header("set-cookie").contains("HttpOnly"));
    let tunnelled = console.send("GET /", &[("Host", "localhost:9000"), cookie], "");
    assert_eq!(tunnelled.status, 200);
    assert!(tunnelled.header("content-security-policy").starts_with("default-src 'none';"));
    assert_ne!(Console::start(&daemon.workdir).token, console.token);
    daemon.aucd("console --listen 0.0.0.0:0").fails("only on loopback");
}

#[test]
fn a_read_only_caller_sees_no_control_that_it_cannot_use_and_changes_nothing() {
    let daemon = secured(&workdir());
    daemon.aucd("vectors 001019999999999").fails("unknown");
    daemon.aucd("plan add spare").ok();
    let console = Console::start(&daemon.workdir.with("AUCD_CERT", "certs/viewer.pem"));
    let pages = crawl(&console, &["/"]);
    assert!(pages.iter().any(|(path, _)| path.ends_with(IMSI)));
    for (path, page) in pages {
        assert_eq!(
            page.matches("<form").count(),
            page.matches("role=\"search\"").count(),
            "{path}"
        );
    }
    let audit = daemon.aucd("audit").ok();
    let steps = ["bar", "unbar", "unflag", "delete", "edit", "keys", "diagnose"];
    let others = [
        "/subscribers/new",
        "/plans/edit",
        "/plans/delete?name=spare",
        "/profiles/edit",
        "/import",
    ];
    for path in steps
        .map(|step| format!("/subscribers/{IMSI}/{step}"))
        .into_iter()
        .chain(others.map(String::from))
    {
        assert_eq!(console.post(&path, &[("name", "x")]).status, 403, "{path}");
    }
    assert_eq!(daemon.aucd("audit").ok(), audit);

    let administrator = Console::start(&daemon.workdir);
    assert_eq!(administrator.post(&format!("/subscribers/{IMSI}/bar"), &[]).status, 303);
    let record = &daemon.aucd("audit --json").json()["audit_records"][0];
    assert_eq!([&record["caller"], &record["action"]], ["admin", "subscriber.bar"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn markup_in_any_text_stays_text() {
    const MARKUP: &str = "\"'><xss>";
    let daemon = daemon_with_card(&workdir().with("AUCD_FRAUD_REPORTS", 1));
    let console = Console::start(&daemon.workdir);
    let channel = daemon.channel();
    daemon.aucd(&format!("subscriber update {IMSI} --name {MARKUP}")).ok();
    daemon.aucd(&format!("plan update default --application-server sip:{MARKUP}")).ok();
    let from_node = GetQuintetsRequest { node: MARKUP.into(), ..request() };
    let issued = ask(&channel, from_node.clone()).await.unwrap().quintets;
    let sync_failure = challenge(&mut usim_at(1 << 40), &issued[0]).err();
    ask(&channel, GetQuintetsRequest { sync_failure, ..from_node.clone() }).await.unwrap();
    ask(&channel, GetQuintetsRequest { imsi: "001019999999999".into(), ..from_node })
        .await
        .unwrap_err();
    let arrival = UpdateLocationRequest { imsi: IMSI.into(), domain: 1, node: MARKUP.into() };
    LocationServiceClient::new(channel.clone()).update_location(arrival).await.unwrap();
    let report = ReportFailureRequest {
        imsi: IMSI.into(),
        cause: 1,
        node_address: MARKUP.into(),
        ..Default::default()
    };
    AuthenticationServiceClient::new(channel).report_failure(report).await.unwrap();

    let upload = console.upload("'><xss>", &format!("imsi,ki,opc,<xss>\n<xss>,{K},{OPC},x\n"));
    console.settled(&upload);
    let encoded: String = form_urlencoded::byte_serialize(MARKUP.as_bytes()).collect();
    let queries =
        ["/subscribers?q=", "/subscribers/new?imsi=", "/plans/delete?name=", "/subscribers/"]
            .map(|path| format!("{path}{encoded}"));
    let mut first = vec!["/", "/subscribers/001019999999999", &upload];
    first.extend(queries.iter().map(String::as_str));
    let mut pages = crawl(&console, &first);
    for path in [
        "/subscribers/new",
        &format!("/subscribers/{IMSI}/edit"),
        &format!("/subscribers/{IMSI}/diagnose"),
        "/plans/edit",
        "/profiles/edit",
        &upload,
    ] {
        let names = [
            "imsi", "name", "msisdn", "apns", "plan", "rand", "value", "slices", "apn0", "delta",
            "column",
        ];
        pages.push((
            format!("POST {path}"),
            console.post(path, &names.map(|name| (name, MARKUP))).body,
        ));
    }
    for (path, page) in &pages {
        assert!(!page.contains("<xss") && !page.contains("<script"), "{path}: {page}");
    }
    let shown = pages.iter().filter(|(_, page)| page.contains("&lt;xss&gt;")).count();
    assert!(shown >= 18, "only {shown} pages had it");
}

#[test]
fn an_error_stands_beside_its_field_and_keeps_all_but_the_keys() {
    let daemon = workdir().serve("");
    let console = Console::start(&daemon.workdir);
    let add = |more: &[(&str, &str)]| {
        let usual = [
            ("imsi", IMSI),
            ("name", "Gate 7"),
            ("k", K),
            ("operator_key", OPC),
            ("plan", "default"),
            ("amf", "8000"),
        ];
        console.post("/subscribers/new", &[more, &usual].concat())
    };
    let spaced = format!("{} {}", &K[..16], &K[16..]);
    for (more, field) in [
        (&[("operator_kind", "opc"), ("msisdn", "+49")][..], "msisdn"),
        (&[("operator_kind", "opc"), ("iccid", &spaced)], "iccid"),
        (&[("operator_kind", "opc"), ("apns", K)], "apns"),
        (&[("operator_kind", "op"), ("operator_key", &OPC[2..])], "operator_key"),
    ] {
        let page = add(more).body;
        assert!(page.contains(&format!("class=\"error\" id=\"{field}-note\"")), "{field}: {page}");
        assert!(
            page.contains("value=\"Gate 7\"")
                && !page.contains(&K[16..])
                && !page.contains(&OPC[16..])
        );
    }
    assert!(add(&[]).body.contains("say which of the two"));
    let search = console.post("/subscribers", &[("q", K)]);
    assert!(!search.head.contains(K) && !search.body.contains(K));

    assert_eq!(add(&[("operator_kind", "opc")]).status, 303);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    challenge(&mut usim(), &runtime.block_on(quintets(&daemon))[0]).unwrap();
    let replace = |sure| {
        console.post(
            &format!("/subscribers/{IMSI}/keys"),
            &[("k", OPC), ("operator_kind", "opc"), ("operator_key", K), ("sure", sure)],
        )
    };
    assert!(replace("").body.contains("Tick the box"));
    challenge(&mut usim(), &runtime.block_on(quintets(&daemon))[0]).unwrap();
    assert_eq!(replace("true").status, 303);
    assert!(daemon.aucd("audit --limit 1").ok().contains("keys=milenage"));
}

#[test]
fn an_upload_changes_nothing_until_it_is_confirmed_and_is_never_on_disk() {
    let daemon = workdir().serve("");
    let console = Console::start(&daemon.workdir);
    let past_limit = (129 << 20).to_string();
    let answer = console.ask(
        "POST /import",
        &[("Content-Type", MULTIPART), ("Content-Length", &past_limit)],
        "",
    );
    assert!(answer.status == 413 && answer.body.contains("128 MiB"), "{}", answer.body);
    assert_eq!(console.post("/subscribers/new", &[("name", &"x".repeat(65 << 10))]).status, 413);

    let upload = console.upload("cards.csv", &format!("imsi,ki\n{IMSI},{K}\n"));
    assert!(!console.settled(&upload).contains("Import as shown"));
    console.post(&upload, &[("op", OPC)]);
    console.settled(&upload);
    // A key that was given as an answer is kept, although the form comes back without it.
    console.post(&upload, &[("op", "")]);
    let page = console.settled(&upload);
    assert!(page.contains("Import as shown") && !page.contains(OPC), "{page}");
    daemon.aucd(&format!("subscriber show {IMSI}")).fails("unknown");
    let run = |page: &str| page.split("name=\"apply\" value=\"").nth(1).unwrap()[..32].to_owned();
    // After a changed answer, and from a page that is out of date, the console only checks again.
    for _ in 0..2 {
        console.post(&upload, &[("apply", &run(&page)), ("replace", "true")]);
        assert!(console.settled(&upload).contains("What it would do"));
    }
    // The import does not overwrite a subscriber that was added after the dry run.
    daemon.aucd(&format!("subscriber add {IMSI} --k {OPC} --opc {K}")).ok();
    console.post(&upload, &[("apply", &run(&console.settled(&upload))), ("replace", "true")]);
    assert!(console.settled(&upload).contains("exists with other keys"));
    console.post(&upload, &[("replace", "true")]);
    let page = console.settled(&upload);
    assert!(page.contains("cannot be brought back"));
    console.post(&upload, &[("apply", &run(&page)), ("replace", "true")]);
    assert!(console.settled(&upload).contains("The file is imported"));
    daemon.aucd(&format!("subscriber show {IMSI}")).ok();

    assert!(!console.output().contains(K));
    for file in fs::read_dir(daemon.workdir.path("")).unwrap() {
        assert!(!fs::read_to_string(file.unwrap().path()).unwrap_or_default().contains(K));
    }
}

#[test]
fn saving_a_form_leaves_alone_what_was_not_touched_in_it() {
    let daemon = daemon_with_card(&workdir());
    let console = Console::start(&daemon.workdir);
    daemon.aucd(&format!("plan update default --application-server sip:{K}@as.example")).ok();
    let save = |path: &str, meanwhile: &str, change: (&str, &str)| {
        let page = console.get(path).body;
        let hidden = page.split("type=\"hidden\" name=\"").skip(1).map(|rest| {
            let (name, rest) = rest.split_once("\" value=\"").unwrap();
            (name, rest.split('"').next().unwrap())
        });
        let fields =
            hidden.flat_map(|(name, value)| [(name, value), (&name["was-".len()..], value)]);
        daemon.aucd(meanwhile).ok();
        assert_eq!(
            console.post(path, &[change].into_iter().chain(fields).collect::<Vec<_>>()).status,
            303
        );
    };
    save(
        &format!("/subscribers/{IMSI}/edit"),
        &format!("subscriber update {IMSI} --ps-allowed false"),
        ("name", "Gate 7"),
    );
    let shown = daemon.aucd(&format!("subscriber show {IMSI} --json")).json();
    assert!(shown["name"] == "Gate 7" && shown["ps_allowed"] == false, "{shown}");

    save("/plans/edit?name=default", "plan update default --apn iot", ("uplink_bps", "2M"));
    let shown = daemon.aucd("plan show default --json").json();
    assert!(shown["uplink_bps"] == 2_000_000 && shown["apns"][0]["name"] == "iot", "{shown}");
    assert_eq!(shown["application_servers"].as_array().unwrap().len(), 1);

    save(
        "/profiles/edit?name=default",
        "profile update default --res-length 4",
        ("delta", "99999"),
    );
    let shown = daemon.aucd("profile show default --json").json();
    assert!(shown["delta"] == 99_999 && shown["res_length"] == 4, "{shown}");
}

#[test]
fn a_daemon_or_a_database_that_is_away_gets_a_clear_page() {
    let mut daemon = workdir().with("AUCD_LIMITS_DEADLINE_MS", 500).serve("--demo");
    let console = Console::start(&daemon.workdir);
    let other = open_sqlite(&daemon.workdir, "data/aucd.db");
    other.execute("BEGIN IMMEDIATE");
    daemon.await_readiness(503);
    assert!(console.get("/").body.contains("Not ready"));
    drop(other);
    wait_for("the overview", || console.get("/").body.contains(">Ready<").then_some(()));
    assert!(console.get("/").body.contains(concat!("aucd ", env!("CARGO_PKG_VERSION"))));

    daemon.process.end(Signal::KILL);
    let answer = console.get("/subscribers");
    assert!(
        answer.status == 503 && answer.body.contains("The daemon is unreachable"),
        "{}",
        answer.body
    );
}
