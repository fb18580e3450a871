//! Postgres as people really get it: behind a pooler, shared, and with few rights.

use aucd_gsup::codec::kind;
use aucd_rig::{Daemon, Postgres, Workdir, run, wait_for};
use rustix::process::Signal;
use tokio_postgres::NoTls;

use crate::support::{
    card::*,
    gsup_node::{CS, Node, message},
};

const SERVE: &str = "serve --listen 127.0.0.1:0";

/// Makes the role `plain`, which is no superuser, and returns settings that log in as it.
fn as_plain_user(postgres: &Postgres) -> Workdir {
    postgres.sql("CREATE ROLE plain LOGIN; GRANT ALL ON SCHEMA public TO plain");
    workdir().with("AUCD_DATABASE", postgres.url().replace("aucd@", "plain@"))
}

fn restart(postgres: &mut Postgres, daemon: &Daemon) {
    postgres.stop(Signal::INT);
    daemon.await_readiness(503);
    postgres.resume();
    wait_for("a vector", || daemon.aucd(&format!("vectors {IMSI}")).succeeded.then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and PgBouncer"]
async fn a_session_that_a_pooler_has_handed_on_is_not_ended() {
    let postgres = Postgres::start();
    let (_pgbouncer, url) = postgres.add_pgbouncer("session");
    let daemon = daemon_with_card(
        &workdir().with("AUCD_DATABASE", &url).with("AUCD_LIMITS_DEADLINE_MS", 500),
    );
    let (mut others, mut is_locked) = (Vec::new(), true);
    // Requests that time out make the daemon drop its idle connections, whose sessions PgBouncer
    // then gives to these clients.
    for _ in 0..6 {
        let lock = if is_locked { Some(lock_table(&postgres, "subscribers").await) } else { None };
        let channel = daemon.channel();
        let _ = tokio::join!(ask(&channel, request()), ask(&channel, request()));
        drop(lock);
        for _ in 0..2 {
            let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
            tokio::spawn(connection);
            client.batch_execute("SELECT 1").await.unwrap();
            others.push(client);
        }
        is_locked = !is_locked;
    }
    wait_for("a vector", || daemon.aucd(&format!("vectors {IMSI}")).succeeded.then_some(()));
    for client in others {
        client.batch_execute("SELECT 1").await.unwrap();
    }
}

#[test]
#[ignore = "needs Postgres and PgBouncer"]
fn a_pooler_in_transaction_mode_is_refused_by_name() {
    let postgres = Postgres::start();
    let (_pgbouncer, url) = postgres.add_pgbouncer("transaction");
    workdir().with("AUCD_DATABASE", url).aucd(SERVE).fails("a pooler in transaction mode");
}

#[test]
#[ignore = "needs Postgres"]
fn service_resumes_where_sessions_may_not_be_ended() {
    let mut postgres = Postgres::start();
    postgres.sql("REVOKE ALL ON FUNCTION pg_terminate_backend FROM PUBLIC");
    let daemon = daemon_with_card(&as_plain_user(&postgres));
    restart(&mut postgres, &daemon);
    daemon.await_log("cannot end abandoned sessions");
}

#[test]
#[ignore = "needs Postgres"]
fn a_login_that_sets_another_role_serves() {
    let mut postgres = Postgres::start();
    let workdir = as_plain_user(&postgres);
    postgres.sql(
        "CREATE ROLE owner; GRANT ALL ON SCHEMA public TO owner; GRANT owner TO plain;
        ALTER ROLE plain SET role = owner",
    );
    restart(&mut postgres, &daemon_with_card(&workdir));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_server_that_hides_its_identity_is_served_with_a_warning() {
    for function in ["pg_control_system", "pg_current_wal_lsn", "pg_walfile_name"] {
        let mut postgres = Postgres::start();
        postgres.sql(&format!("REVOKE ALL ON FUNCTION {function} FROM PUBLIC"));
        let daemon = daemon_with_card(&as_plain_user(&postgres));
        restart(&mut postgres, &daemon);
        let log = daemon.log();
        assert!(log.lines().any(|line| line.contains("WARN") && line.contains(function)), "{log}");
        assert!(!daemon.aucd("audit").ok().contains("store.advance"));
    }
}

#[test]
#[ignore = "needs Postgres"]
fn stores_in_two_schemas_do_not_cancel_each_others_subscribers() {
    const OTHER: &str = "001010000000002";
    let postgres = Postgres::start();
    let [first, second] = ["first", "second"].map(|schema| {
        postgres.sql(&format!("CREATE SCHEMA {schema}"));
        let url = format!("{}?options=-c%20search_path%3D{schema}", postgres.url());
        daemon_with_card(&workdir().with("AUCD_DATABASE", url))
    });
    second.aucd(&format!("subscriber add {OTHER} --k {K} --opc {OPC}")).ok();
    let mut nodes = [&first, &second].map(|daemon| Node::connect(&daemon.gsup, "msc"));
    nodes[0].register(IMSI, CS);
    nodes[1].register(IMSI, CS);
    nodes[1].register(OTHER, CS);

    first.aucd(&format!("subscriber bar {IMSI}")).ok();
    assert_eq!(nodes[0].receive().kind, kind::LOCATION_CANCEL);
    second.aucd(&format!("subscriber bar {OTHER}")).ok();
    assert_eq!(nodes[1].receive().imsi, message(kind::LOCATION_CANCEL, OTHER).imsi);
}

#[test]
#[ignore = "needs Postgres"]
fn a_new_password_in_the_password_file_needs_no_restart() {
    let mut postgres = Postgres::start();
    let workdir = as_plain_user(&postgres).with("PGPASSFILE", "passwords");
    let set_password = |postgres: &Postgres, password: &str| {
        postgres.sql(&format!("ALTER ROLE plain PASSWORD '{password}'"));
        workdir.write("passwords", format!("*:*:*:plain:{password}\n"));
        run(workdir.program("chmod").args(["600", "passwords"]), "").ok();
    };
    set_password(&postgres, "old");
    postgres.install("pg_hba.conf", b"host all aucd all trust\nhost all plain all scram-sha-256\n");
    postgres.stop(Signal::INT);
    postgres.resume();
    let daemon = daemon_with_card(&workdir);
    set_password(&postgres, "new");
    restart(&mut postgres, &daemon);
}

#[test]
#[ignore = "needs Postgres"]
fn sequences_that_logical_replication_left_behind_are_raised() {
    let postgres = Postgres::start();
    let workdir = workdir().with("AUCD_DATABASE", postgres.url());
    drop(daemon_with_card(&workdir));
    postgres.sql("SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'");
    let daemon = workdir.serve("");
    daemon.aucd("profile add other").ok();
    daemon.aucd("plan add other").ok();
    assert!(daemon.aucd("audit").ok().contains(IMSI));
}

#[test]
#[ignore = "needs Postgres"]
fn no_store_is_created_in_a_latin1_database() {
    let postgres = Postgres::start();
    postgres.sql("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0");
    let url = format!("postgres://aucd@{}/latin", postgres.address());
    workdir().with("AUCD_DATABASE", url).aucd(SERVE).fails("encoding is LATIN1");
}
