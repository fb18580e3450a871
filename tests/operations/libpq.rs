//! A Postgres URL means what it means to psql.

use std::fs;

use aucd_rig::{Postgres, Workdir, run};
use rustix::process::Signal;

use crate::support::card::*;

/// A server with a password, and with a certificate for its address from the CA in `certs`.
fn postgres_with_tls(workdir: &Workdir) -> Postgres {
    let mut postgres = Postgres::start();
    let host = postgres.address().split(':').next().unwrap().to_owned();
    workdir.aucd(&format!("certs certs --host {host}")).ok();
    workdir.aucd("certs foreign").ok();
    postgres.install("server.crt", &fs::read(workdir.path("certs/server.pem")).unwrap());
    postgres.install("server.key", &fs::read(workdir.path("certs/server.key")).unwrap());
    postgres.sql("CREATE ROLE secret SUPERUSER LOGIN PASSWORD 'a:b'; ALTER SYSTEM SET ssl = on");
    postgres
        .install("pg_hba.conf", b"host all aucd all trust\nhost all secret all scram-sha-256\n");
    postgres.stop(Signal::INT);
    postgres.resume();
    postgres
}

#[test]
#[ignore = "needs Postgres"]
fn aucd_connects_where_psql_does_and_nowhere_else() {
    let workdir = workdir().with("HOME", ".");
    let postgres = postgres_with_tls(&workdir);
    let (plain, address) = (postgres.url(), postgres.address());
    drop(workdir.with("AUCD_DATABASE", &plain).serve(""));
    let with_password = format!("postgres://secret:a%3Ab@{address}/postgres");
    let (host, port) = address.split_once(':').unwrap();
    let misnamed = format!("postgres://aucd@elsewhere:{port}/postgres?hostaddr={host}");
    workdir.write(".pgpass", "*:*:*:secret:a\\:b\n");
    run(workdir.program("chmod").args(["600", ".pgpass"]), "").ok();

    let none = ("PGAPPNAME", "aucd");
    let system_roots = ("SSL_CERT_FILE", "certs/ca.pem");
    for (url, (variable, value), refusal) in [
        (format!("{plain}?sslmode=require"), none, None),
        (format!("{plain}?sslmode=require&sslrootcert=certs/ca.pem"), none, None),
        (format!("{plain}?sslmode=require&sslrootcert=foreign/ca.pem"), none, Some("certificate")),
        (format!("{plain}?sslmode=verify-ca"), system_roots, Some("needs sslrootcert")),
        (
            format!("{plain}?sslmode=verify-ca&sslrootcert=foreign/ca.pem"),
            system_roots,
            Some("certificate"),
        ),
        (
            format!("{plain}?sslmode=verify-full&sslrootcert=foreign/ca.pem"),
            system_roots,
            Some("certificate"),
        ),
        (format!("{plain}?sslmode=verify-full"), ("PGSSLROOTCERT", "certs/ca.pem"), None),
        (format!("{misnamed}&sslmode=verify-ca&sslrootcert=certs/ca.pem"), none, None),
        (
            format!("{misnamed}&sslmode=verify-full&sslrootcert=certs/ca.pem"),
            none,
            Some("not valid for name"),
        ),
        (format!("{plain}?sslmode="), none, Some("needs a value")),
        (format!("{plain}?sslmode=require&sslcert=certs/admin.pem"), none, Some("needs sslkey")),
        (format!("{plain}?sslmod=require"), none, Some("sslmod is not")),
        (plain.clone(), ("PGSSLMODE", "verify_full"), Some("PGSSLMODE: expected")),
        (format!("{plain}?channel_binding=require"), none, Some("channel binding")),
        (format!("{with_password}?channel_binding=require"), none, None),
        (
            format!("{with_password}?channel_binding=require&sslmode=disable"),
            none,
            Some("channel binding"),
        ),
        (format!("postgres://secret@{address}/postgres"), ("PGPASSFILE", ".pgpass"), None),
        (
            format!("postgres://secret@{address}/postgres"),
            ("PGPASSWORD", "wrong"),
            Some("password"),
        ),
    ] {
        let workdir = workdir.with(variable, value);
        let psql = run(workdir.program("psql").args(["-Xw", "-c", "SELECT 1", &url]), "");
        assert_eq!(psql.succeeded, refusal.is_none(), "{url}: {}", psql.stderr);
        let aucd = workdir.with("AUCD_DATABASE", &url).aucd("keys list");
        match refusal {
            Some(why) => aucd.fails(why),
            None => aucd.ok(),
        };
    }

    // With no root named, psql refuses this, and aucd takes the system's.
    let full = workdir.with("AUCD_DATABASE", format!("{plain}?sslmode=verify-full"));
    full.aucd("keys list").fails("certificate");
    let trusting = full.with("SSL_CERT_FILE", "certs/ca.pem");
    trusting.aucd("keys list").ok();
    fs::create_dir(workdir.path(".postgresql")).unwrap();
    workdir.write(".postgresql/root.crl", "");
    trusting.aucd("keys list").fails("checks no revocations");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and PgBouncer"]
async fn pgbouncer_in_session_mode_carries_vectors_and_cancellations() {
    use crate::support::gsup_node::{CS, Node};

    let postgres = Postgres::start();
    let (_pgbouncer, url) = postgres.add_pgbouncer("session");
    let workdir = workdir().with("AUCD_DATABASE", url);
    drop(daemon_with_card(&workdir));
    // These connections get the server sessions that the last daemon left.
    let daemon = workdir.serve("");
    challenge(&mut usim(), &quintets(&daemon).await[0]).unwrap();
    let mut node = Node::connect(&daemon.gsup, "msc");
    node.register(IMSI, CS);
    daemon.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(node.receive().kind, aucd_gsup::codec::kind::LOCATION_CANCEL);
}
