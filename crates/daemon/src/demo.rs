//! `--demo`: subscribers in the test network 001/01, whose keys anyone can look up.

use anyhow::{Result, ensure};
use aucd_access::Access;
use aucd_aka::{Algorithm, Credentials, Imsi, OperatorKey, Profile};
use aucd_centre::Provisioning;
use aucd_model::{Edit, Keys, SubscriberFilter};
use aucd_store::{Store, StoredSubscriber};

/// Each card's IMSI, K and OPc. The keys are those of TS 35.208, sets 1, 3 and 4.
const CARDS: [[&str; 3]; 3] = [
    ["001010000000001", "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"],
    ["001010000000002", "fec86ba6eb707ed08905757b1bb44b8f", "1006020f0a478bf6b699f15c062e42b3"],
    ["001010000000003", "9e5944aea94b81165c82fbf9f32db751", "a64a507ae1a2a98bb88eb4210135dc87"],
];

pub const DEMO_IMSIS: [&str; 3] = [CARDS[0][0], CARDS[1][0], CARDS[2][0]];

type Card = (Imsi, Keys);

/// The demo's cards that the store lacks. It fails if the store holds any other.
pub async fn missing(store: &Store) -> Result<Vec<Card>> {
    let mut tx = store.snapshot().await?;
    let mut others =
        tx.list_subscribers(&SubscriberFilter::default(), CARDS.len() as u32 + 1).await?;
    let mut missing = Vec::new();
    for [imsi, k, opc] in CARDS {
        let (imsi, operator) = (imsi.parse()?, OperatorKey::Opc(opc.parse()?));
        let keys = Keys { algorithm: None, k: k.parse()?, operator: operator.clone() };
        let published =
            Credentials::new(Algorithm::Milenage, k.parse()?, operator, &Profile::default())?;
        let is_this = |StoredSubscriber { row, .. }: &StoredSubscriber| {
            let is_same = store
                .vault()
                .with_keys(imsi, row.algorithm, &row.ciphertext, |keys| *keys == published);
            row.imsi == imsi && is_same.unwrap_or(false)
        };
        match others.iter().position(is_this) {
            Some(index) => drop(others.remove(index)),
            None => missing.push((imsi, keys)),
        }
    }
    ensure!(
        others.is_empty(),
        "--demo adds subscribers whose keys are public, so it is refused on a database that holds \
         others; leave the flag out, or name another --database"
    );
    Ok(missing)
}

pub async fn add(provisioning: &Provisioning, access: &Access, cards: Vec<Card>) -> Result<()> {
    let administrator = access.callers.itself("demo".parse()?).administer()?;
    for (imsi, keys) in cards {
        provisioning
            .administering(&administrator)
            .create_subscriber(imsi, keys, &Edit::default(), None)
            .await?;
    }
    Ok(())
}
