//! A subscriber and its card, as most tests need them.

use aucd_aka::{Algorithm, Credentials, OperatorKey, Profile, Rejection, Sqn, Usim};
use aucd_api::{authentication_service_client::AuthenticationServiceClient, *};
use aucd_rig::{Daemon, Postgres, Workdir, wait_for};
use tonic::{Code, Status, transport::Channel};

use crate::support::sqlite::Sqlite;

pub const IMSI: &str = "001010000000001";
pub const K: &str = "8f1c6b0d5e2a47f3b9c4d7e0a1362548";
pub const OPC: &str = "3d9e72b5c80146fa91b27e5c0d4a6f13";

/// The keys of every subscriber in the captures of Open5GS.
pub const CAPTURED_K: &str = "000102030405060708090a0b0c0d0e0f";
pub const CAPTURED_OPC: &str = "101112131415161718191a1b1c1d1e1f";

pub fn workdir() -> Workdir {
    Workdir::new(env!("CARGO_BIN_EXE_aucd"), env!("CARGO_TARGET_TMPDIR"))
}

/// Makes children heed SIGHUP. Under `nohup` they would inherit the order to ignore it, but if this
/// process has a handler they start with the default action.
pub fn let_children_hang_up() {
    drop(tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup()).unwrap());
}

/// A daemon that holds [`IMSI`].
pub fn daemon_with_card(workdir: &Workdir) -> Daemon {
    let daemon = workdir.serve("");
    daemon.aucd(&format!("subscriber add {IMSI} --k {K} --opc {OPC}")).ok();
    daemon
}

pub fn daemon_for_captures(workdir: &Workdir) -> Daemon {
    let daemon = workdir.serve("");
    let keys = format!("--k {CAPTURED_K} --opc {CAPTURED_OPC}");
    daemon.aucd(&format!("subscriber generate 001010000000000 --count 200 {keys}")).ok();
    daemon
}

/// A connection to a store's file, as another program would have it.
pub fn open_sqlite(workdir: &Workdir, name: &str) -> Sqlite {
    Sqlite::open(workdir.path(name))
}

/// Locks a table, so that whoever reads it waits until the returned connection is dropped.
pub async fn lock_table(postgres: &Postgres, table: &str) -> tokio_postgres::Client {
    let (client, connection) =
        tokio_postgres::connect(&postgres.url(), tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(&format!("BEGIN; LOCK TABLE {table}")).await.unwrap();
    client
}

pub fn await_lock_waiter(postgres: &Postgres) {
    let sql = "SELECT count(*) > 0 FROM pg_locks WHERE NOT granted";
    wait_for("a wait for the lock", || (postgres.sql(sql) == "t").then_some(()));
}

pub fn credentials(k: &str, opc: &str) -> Credentials {
    let (k, opc) = (k.parse().unwrap(), OperatorKey::Opc(opc.parse().unwrap()));
    Credentials::new(Algorithm::Milenage, k, opc, &Profile::default()).unwrap()
}

pub fn usim() -> Usim {
    Usim::new(credentials(K, OPC), Profile::default()).unwrap()
}

/// A card that has seen this SQN.
pub fn usim_at(sqn: u64) -> Usim {
    let mut usim = usim();
    usim.jump_to(Sqn::new(sqn).unwrap());
    usim
}

pub fn request() -> GetQuintetsRequest {
    GetQuintetsRequest { imsi: IMSI.into(), domain: Domain::Cs.into(), ..Default::default() }
}

pub async fn ask(
    channel: &Channel,
    request: GetQuintetsRequest,
) -> Result<GetQuintetsResponse, Status> {
    Ok(AuthenticationServiceClient::new(channel.clone()).get_quintets(request).await?.into_inner())
}

pub async fn quintets(daemon: &Daemon) -> Vec<Quintet> {
    ask(&daemon.channel(), request()).await.unwrap().quintets
}

/// Challenges the card. If it accepts, it must agree on RES, CK and IK.
pub fn challenge(usim: &mut Usim, it: &Quintet) -> Result<(), SyncFailure> {
    match usim.authenticate(&it.rand[..].try_into().unwrap(), &it.autn[..].try_into().unwrap()) {
        Ok(answer) => {
            let answer = [answer.res.expose(), answer.ck.expose(), answer.ik.expose()];
            assert_eq!(answer, [&it.xres, &it.ck, &it.ik]);
            Ok(())
        }
        Err(Rejection::SyncFailure(auts)) => {
            Err(SyncFailure { rand: it.rand.clone(), auts: auts.0.into() })
        }
        Err(Rejection::MacFailure) => panic!("the card found a wrong MAC"),
    }
}

pub fn sqn_of(it: &Quintet) -> u64 {
    let (rand, autn) = (it.rand[..].try_into().unwrap(), it.autn[..].try_into().unwrap());
    usim().functions().open_autn(&rand, &autn).unwrap().0.get()
}

pub fn counter(daemon: &Daemon, imsi: &str) -> u64 {
    daemon.aucd(&format!("subscriber show {imsi} --json")).json()["sqn_he"].as_u64().unwrap()
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Status>, code: Code, why: &str) {
    let status = outcome.err().unwrap_or_else(|| panic!("expected {code:?}: {why}"));
    assert!(status.code() == code && status.message().contains(why), "expected {why:?}: {status}");
}
