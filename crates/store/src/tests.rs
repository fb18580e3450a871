//! What only this crate can reach: checkpoints step by step, and transactions cut off half-way. Both
//! databases are tested alike through the binary, in the workspace's `tests`.

use std::{pin::pin, task::Poll, time::Duration};

use aucd_aka::{Algorithm, Credentials, Imsi, OperatorKey, Profile, Sqn};
use aucd_model::{Location, LocationKind, Locations, Time};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use sqlx::{ConnectOptions, Executor, sqlite::SqliteConnectOptions};
use tempfile::TempDir;

use crate::{sql::scalar, *};

fn imsi(index: usize) -> Imsi {
    format!("00101{index:010}").parse().unwrap()
}

fn credentials() -> Credentials {
    let opc = OperatorKey::Opc("22".repeat(16).parse().unwrap());
    Credentials::new(
        Algorithm::Milenage,
        "11".repeat(16).parse().unwrap(),
        opc,
        &Profile::default(),
    )
    .unwrap()
}

async fn open(folder: &TempDir, mode: OpenMode) -> Store {
    let url = DatabaseUrl::Sqlite(folder.path().join("db"));
    Store::open(&url, &MasterKey::in_file(folder.path().join("key")), mode).await.unwrap()
}

async fn add(tx: &mut Tx, store: &Store, indexes: std::ops::Range<usize>) -> Result<()> {
    let ciphertext = tx.encryption_key(store.vault()).await?.encrypt(imsi(0), &credentials())?;
    let new = |i| SubscriberRow {
        imsi: imsi(i),
        algorithm: Algorithm::Milenage,
        ciphertext: ciphertext.clone(),
        profile: ProfileId(1),
        plan: PlanId(1),
        details: Default::default(),
    };
    let new: Vec<_> = indexes
        .map(|i| NewSubscriber { row: new(i), sqn_he: Sqn::ZERO, locations: Default::default() })
        .collect();
    tx.insert_subscribers(&new).await
}

async fn counters(store: &Store, indexes: impl Iterator<Item = usize>) -> Vec<u64> {
    let imsis: Vec<_> = indexes.map(imsi).map(CardRequest::read_only).collect();
    let cards = store.snapshot().await.unwrap().cards(&imsis).await.unwrap().0;
    cards.iter().map(|card| card.counter.value().sqn_he.get()).collect()
}

/// A second connection sees just what a start after a crash would.
#[tokio::test]
async fn the_file_holds_every_counter_at_every_step_of_a_checkpoint() {
    let folder = TempDir::new().unwrap();
    let (store, witness) =
        (open(&folder, OpenMode::Daemon).await, open(&folder, OpenMode::Shared).await);
    let mut rng = StdRng::seed_from_u64(1);
    let mut expected = vec![0; 20_000];
    let mut tx = store.begin().await.unwrap();
    add(&mut tx, &store, 0..expected.len()).await.unwrap();
    tx.commit().await.unwrap();

    let mut has_pages = false;
    for _ in 0..60 {
        // The lock is fair, so the checkpoint task gets one step between two of these.
        let mut tx = store.begin().await.unwrap();
        add(&mut tx, &store, expected.len()..expected.len() + 520).await.unwrap();
        let mut chosen: Vec<_> =
            (0..20).map(|_| rng.random_range(0..expected.len() / 40) * 40).collect();
        chosen.sort_unstable();
        chosen.dedup();
        let imsis: Vec<_> = chosen.iter().copied().map(imsi).map(CardRequest::read_only).collect();
        for (index, mut card) in chosen.into_iter().zip(tx.cards(&imsis).await.unwrap().0) {
            for _ in 0..200 {
                expected[index] = rng.random_range(0..1 << 48);
                tx.set_counter(
                    &mut card.counter,
                    CounterValue::given(Sqn::new(expected[index]).unwrap()),
                );
            }
        }
        let sql = "SELECT count(*) AS n FROM counter_pages";
        has_pages |= scalar(&tx.read(sql, Vec::new()).await.unwrap()).unwrap() > 32;
        tx.commit().await.unwrap();
        expected.extend([0; 520]);

        let paused = store.begin().await.unwrap();
        let sample: Vec<_> = expected.iter().copied().step_by(40).collect();
        assert_eq!(counters(&witness, (0..expected.len()).step_by(40)).await, sample);
        drop(paused);
    }
    let sql = "SELECT min(id) AS n FROM counter_journal";
    let oldest = scalar(&store.begin().await.unwrap().read(sql, Vec::new()).await.unwrap());
    assert!(has_pages && oldest.unwrap() > 20, "no checkpoint ran to its end");
}

/// Some of these locations fit the array and some only the table: by their kind, by their time,
/// or because the node ids have run out.
#[tokio::test]
async fn the_file_and_memory_hold_every_location_through_checkpoints_and_rollbacks() {
    const KINDS: [LocationKind; 3] = [LocationKind::Vlr, LocationKind::Mme, LocationKind::Amf];
    let folder = TempDir::new().unwrap();
    let store = open(&folder, OpenMode::Daemon).await;
    let witness = open(&folder, OpenMode::Shared).await;
    // Room for half of the rows.
    store.enable_cache(1000 * 125).await.unwrap();
    let mut tx = store.begin().await.unwrap();
    add(&mut tx, &store, 0..2000).await.unwrap();
    tx.commit().await.unwrap();
    let imsis: Vec<_> = (0..2000).map(imsi).collect();
    let read = async |store: &Store| {
        let subscribers = store.snapshot().await.unwrap().subscribers(&imsis).await.unwrap();
        subscribers.into_iter().map(|it| (it.row.details.barred, it.locations)).collect::<Vec<_>>()
    };

    let mut rng = StdRng::seed_from_u64(2);
    let mut expected = vec![(false, Locations::new()); imsis.len()];
    for round in 0..36 {
        let mut tx = store.begin().await.unwrap();
        let mut subscribers = tx.subscribers(&imsis).await.unwrap();
        for stored in &mut subscribers {
            stored.row.details.barred ^= rng.random_ratio(1, 50);
            for kind in
                KINDS.into_iter().filter(|kind| *kind != LocationKind::Amf || round % 8 == 0)
            {
                let name = if rng.random_ratio(1, 20) { rng.random::<u32>() } else { 0 };
                let time = if rng.random_ratio(1, 50) { Time(-1) } else { Time::now() };
                let node = name.to_string().parse().unwrap();
                stored.locations.insert(kind, Location { node, contact: None, time });
            }
            stored.locations.retain(|_, _| rng.random_ratio(9, 10));
        }
        tx.update_subscribers(&subscribers).await.unwrap();
        if round % 5 == 1 {
            // What it reads of its own writes must not outlast it.
            tx.subscribers(&imsis).await.unwrap();
            drop(tx);
        } else {
            tx.commit().await.unwrap();
            expected =
                subscribers.into_iter().map(|it| (it.row.details.barred, it.locations)).collect();
        }
        assert!(read(&store).await == expected, "memory differs in round {round}");
        assert!(read(&witness).await == expected, "the file differs in round {round}");
    }
    let sql = "SELECT min(id) > 1 AND (SELECT count(*) FROM location_places) = 4095 AS n
        FROM location_journal";
    let rows = store.begin().await.unwrap().read(sql, Vec::new()).await.unwrap();
    assert_eq!(scalar(&rows).unwrap(), 1, "no checkpoint ended, or the node ids did not run out");
}

#[tokio::test]
async fn a_cached_row_is_not_written_back_over_the_change_of_another_program() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder, OpenMode::Daemon).await;
    store.enable_cache(1 << 20).await.unwrap();
    let mut tx = store.begin().await.unwrap();
    add(&mut tx, &store, 0..1).await.unwrap();
    tx.commit().await.unwrap();
    let options = SqliteConnectOptions::new().filename(folder.path().join("db"));
    let mut other = options.connect().await.unwrap();
    for (change, is_refused) in
        [("UPDATE heartbeat SET time = 1", false), ("UPDATE subscribers SET barred = 1", true)]
    {
        let mut tx = store.begin().await.unwrap();
        let mut stored = tx.subscribers(&[imsi(0)]).await.unwrap();
        other.execute(change).await.unwrap();
        stored[0].row.details.flag_time = Some(Time::now());
        assert_eq!(tx.update_subscribers(&stored).await.is_err(), is_refused);
    }
    assert!(
        store.begin().await.unwrap().subscriber(imsi(0)).await.unwrap().unwrap().row.details.barred
    );
}

#[tokio::test]
async fn a_missing_page_of_counters_is_damage_and_never_zeros() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder, OpenMode::Daemon).await;
    let mut tx = store.begin().await.unwrap();
    // The gap must be found even in a migrated file that has no checksums yet.
    let sql = "UPDATE array_extents SET pages = -1;
        INSERT INTO counter_pages (page, sqns) VALUES (0, zeroblob(4000)), (2, zeroblob(4000))";
    tx.write(sql, Vec::new()).await.unwrap();
    tx.commit().await.unwrap();
    let refusal = open(&folder, OpenMode::Shared).await.snapshot().await.err().unwrap();
    assert!(refusal.to_string().contains("counters before 1000 are missing"), "{refusal}");
}

/// Each round drops the future one await later, so some rounds drop it inside COMMIT.
#[tokio::test]
async fn memory_and_file_agree_after_a_cancellation_at_any_point() {
    let folder = TempDir::new().unwrap();
    let (store, witness) =
        (open(&folder, OpenMode::Daemon).await, open(&folder, OpenMode::Shared).await);
    let mut committed_unseen = 0;
    for round in 0..60 {
        let finished = {
            let mut work = pin!(async {
                let mut tx = store.begin().await?;
                add(&mut tx, &store, round..round + 1).await?;
                for mut card in tx
                    .cards(&(0..round).map(imsi).map(CardRequest::read_only).collect::<Vec<_>>())
                    .await?
                    .0
                {
                    tx.set_counter(&mut card.counter, CounterValue::given(Sqn::new(round as u64)?));
                }
                tx.commit().await
            });
            let mut finished = false;
            for _ in 0..round % 20 {
                finished =
                    std::future::poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await.is_ready();
                if finished {
                    break;
                }
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
            finished
        };
        let in_memory = counters(&store, 0..=round).await;
        assert_eq!(in_memory, counters(&witness, 0..=round).await);
        committed_unseen +=
            usize::from(!finished && counters(&store, round..=round).await.len() == 1);
    }
    assert!(committed_unseen > 0, "no round was cancelled inside its commit");
}

#[tokio::test]
async fn encrypted_keys_decrypt_only_for_their_imsi_and_algorithm() {
    let store = open(&TempDir::new().unwrap(), OpenMode::Daemon).await;
    let ciphertext = store
        .administer()
        .await
        .unwrap()
        .encryption_key(store.vault())
        .await
        .unwrap()
        .encrypt(imsi(1), &credentials())
        .unwrap();
    let open =
        |imsi, algorithm| store.vault().with_keys(imsi, algorithm, &ciphertext, Credentials::clone);
    assert_eq!(open(imsi(1), Algorithm::Milenage).unwrap(), credentials());
    assert!(open(imsi(2), Algorithm::Milenage).is_err());
    assert!(open(imsi(1), Algorithm::Xor).is_err());
}

#[tokio::test]
async fn a_store_that_has_had_another_migration_is_refused_in_every_mode() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder, OpenMode::Daemon).await;
    let mut tx = store.begin().await.unwrap();
    let sql = "UPDATE _sqlx_migrations SET checksum = zeroblob(48) WHERE version = 1";
    tx.write(sql, Vec::new()).await.unwrap();
    tx.commit().await.unwrap();
    store.close().await;

    // The first store still owns its file, so a copy is opened.
    let copy = folder.path().join("copy");
    backup(&DatabaseUrl::Sqlite(folder.path().join("db")), &copy).await.unwrap();
    let key = MasterKey::in_file(folder.path().join("key"));
    for mode in [OpenMode::Shared, OpenMode::Exclusive, OpenMode::Daemon] {
        let opened = Store::open(&DatabaseUrl::Sqlite(copy.clone()), &key, mode).await;
        let refusal = opened.err().unwrap().to_string();
        assert!(refusal.contains("its migration 1 is not the one"), "{refusal}");
    }
}

#[tokio::test]
async fn a_failure_says_whether_sqlite_was_busy_full_or_corrupt() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder, OpenMode::Daemon).await;
    let kind_of = async |sql: &str| {
        let failure = store.begin().await.unwrap().read(sql, Vec::new()).await.err().unwrap();
        let Error::Database { kind, .. } = failure else { panic!("{failure}") };
        kind
    };
    assert_eq!(kind_of("SELECT * FROM missing").await, FailureKind::Other);

    let options = SqliteConnectOptions::new().filename(folder.path().join("db"));
    let mut other = options.connect().await.unwrap();
    other.execute("BEGIN IMMEDIATE").await.unwrap();
    assert_eq!(kind_of("PRAGMA busy_timeout = 0; BEGIN IMMEDIATE").await, FailureKind::Busy);
    other.execute("ROLLBACK").await.unwrap();

    let grow = "PRAGMA max_page_count = 1; INSERT INTO padding VALUES (zeroblob(1000000))";
    assert_eq!(kind_of(grow).await, FailureKind::Full);

    std::fs::write(folder.path().join("noise"), [7; 4096]).unwrap();
    let attach = format!("ATTACH '{}/noise' AS noise", folder.path().display());
    assert_eq!(kind_of(&attach).await, FailureKind::Corrupt);
}
