//! The data keys, and what is encrypted under them. A store has one data key, or two while it is
//! being re-encrypted.

use std::{
    sync::{
        Arc, PoisonError, RwLock, RwLockReadGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use aucd_aka::{
    Algorithm, Credentials, Imsi, Key, OperatorKey, Profile, Secret, scrubbed,
    suci::{HomeNetworkKey, Scheme},
};

use super::cipher::Cipher;
use crate::{Ciphertext, Error, MasterKey, Result, tables::Wrapping};

/// A retired data key is kept for the requests that read their card just before it was retired.
const SPARES_KEPT_FOR: Duration = Duration::from_secs(60);

pub(crate) struct DataKey {
    /// A later key has a higher generation.
    pub(crate) generation: i64,
    /// The row of `data_keys` from which this process has the key.
    pub(crate) wrapping: i64,
    pub(crate) secret: Secret<32>,
    pub(crate) cipher: Cipher,
}

#[derive(Default)]
struct Keys {
    /// The store's data keys, newest first.
    live: Vec<Arc<DataKey>>,
    /// The keys that have just been retired, or are about to be added.
    spare: Vec<(Instant, Arc<DataKey>)>,
}

pub struct Vault {
    pub(crate) master: MasterKey,
    keys: RwLock<Keys>,
    is_locked_out: AtomicBool,
}

impl Vault {
    pub(crate) fn new(master: MasterKey) -> Self {
        Self { master, keys: RwLock::default(), is_locked_out: AtomicBool::new(false) }
    }

    /// The row of `data_keys` from which this process has the newest data key.
    pub(crate) fn wrapping(&self) -> Option<i64> {
        self.keys().live.first().map(|key| key.wrapping)
    }

    /// Unwraps the data keys that this process lacks, and returns all the store's, newest first.
    pub(crate) async fn load(&self, wrappings: &[Wrapping]) -> Result<Vec<Arc<DataKey>>> {
        let is_known = |wrapping: &Wrapping| self.key_of(wrapping.generation).is_some();
        let mut keys = Vec::new();
        for generation in wrappings.chunk_by(|a, b| a.generation == b.generation) {
            let key = match self.key_of(generation[0].generation) {
                Some(known) => Ok(known),
                None => self.unwrap_any(generation).await,
            };
            self.is_locked_out.store(key.is_err() && !wrappings.iter().any(is_known), Relaxed);
            keys.push(key?);
        }
        self.set_live_keys(keys.clone());
        Ok(keys)
    }

    /// Whether the last [`Self::load`] found that this process has none of the store's data keys.
    pub(crate) fn is_locked_out(&self) -> bool {
        self.is_locked_out.load(Relaxed)
    }

    /// Holds a key that this process is about to commit, so that it need not be unwrapped.
    pub(crate) fn expect(&self, key: Arc<DataKey>) {
        self.keys.write().unwrap_or_else(PoisonError::into_inner).spare.push((Instant::now(), key));
    }

    async fn unwrap_any(&self, wrappings: &[Wrapping]) -> Result<Arc<DataKey>> {
        for &Wrapping { id, generation, label, ref wrapped, .. } in wrappings {
            if let Some(secret) = self.master.unwrap(wrapped).await? {
                let cipher = Cipher::new(&secret, label);
                return Ok(Arc::new(DataKey { generation, wrapping: id, secret, cipher }));
            }
        }
        Err(Error::wrong_key(&self.master))
    }

    fn key_of(&self, generation: i64) -> Option<Arc<DataKey>> {
        self.keys().all().find(|key| key.generation == generation).cloned()
    }

    /// A transaction that began earlier may have seen fewer keys than there are, so none is dropped
    /// at once.
    fn set_live_keys(&self, live: Vec<Arc<DataKey>>) {
        let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
        let is_live = |key: &DataKey| live.iter().any(|it| it.generation == key.generation);
        let gone: Vec<_> = keys.live.iter().filter(|key| !is_live(key)).cloned().collect();
        keys.spare.retain(|(since, key)| since.elapsed() < SPARES_KEPT_FOR && !is_live(key));
        keys.spare.extend(gone.into_iter().map(|key| (Instant::now(), key)));
        keys.live = live;
    }

    /// Whether this process has the data key of each ciphertext.
    pub fn knows<'a>(&self, mut ciphertexts: impl Iterator<Item = &'a Ciphertext>) -> bool {
        let keys = self.keys();
        ciphertexts.all(|ciphertext| keys.all().any(|key| key.cipher.label == ciphertext.label()))
    }

    /// The keys are in the clear only during `work`, and the stack is scrubbed after it.
    pub fn with_keys<T>(
        &self,
        imsi: Imsi,
        algorithm: Algorithm,
        ciphertext: &Ciphertext,
        work: impl FnOnce(&Credentials) -> T,
    ) -> Result<T> {
        scrubbed(|| Ok(work(&self.decrypt(imsi, algorithm, ciphertext)?)))
    }

    fn decrypt(
        &self,
        imsi: Imsi,
        algorithm: Algorithm,
        ciphertext: &Ciphertext,
    ) -> Result<Credentials> {
        let opc_length = match algorithm {
            Algorithm::Milenage => 16,
            Algorithm::Tuak => 32,
            Algorithm::Xor => 0,
        };
        let read = |text: &[u8]| {
            let (k, opc) = text.split_at(text.len().checked_sub(opc_length)?);
            let opc = if opc_length == 0 {
                OperatorKey::None
            } else {
                OperatorKey::Opc(opc.try_into().ok()?)
            };
            Credentials::new(algorithm, k.try_into().ok()?, opc, &Profile::default()).ok()
        };
        let context = subscriber_context(imsi, algorithm);
        let credentials = self
            .keys()
            .all()
            .find_map(|key| key.cipher.decrypt(&context, ciphertext.as_bytes(), read));
        credentials.ok_or_else(|| {
            Error::Damaged(format!(
                "the encrypted keys of {imsi} were altered or belong to another row"
            ))
        })
    }

    pub(crate) fn decrypt_home_key(
        &self,
        id: u8,
        scheme: Scheme,
        ciphertext: &[u8],
    ) -> Result<HomeNetworkKey> {
        let read = |private: &[u8]| HomeNetworkKey::new(scheme, private.try_into().ok()?).ok();
        let context = home_key_context(id, scheme);
        let key = self.keys().all().find_map(|key| key.cipher.decrypt(&context, ciphertext, read));
        key.ok_or_else(|| Error::Damaged(format!("home network key {id} was altered")))
    }

    fn keys(&self) -> RwLockReadGuard<'_, Keys> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Keys {
    fn all(&self) -> impl Iterator<Item = &Arc<DataKey>> {
        self.live.iter().chain(self.spare.iter().map(|(_, key)| key))
    }
}

/// The newest data key, as an administrative transaction has found it. Nothing else can encrypt, so
/// nothing is stored under a key that a re-encryption has already left behind.
#[derive(Clone)]
pub struct EncryptionKey(pub(crate) Arc<DataKey>);

impl EncryptionKey {
    pub fn encrypt(&self, imsi: Imsi, credentials: &Credentials) -> Result<Ciphertext> {
        let opc = credentials.opc().map_or(&[][..], Key::expose);
        let context = subscriber_context(imsi, credentials.algorithm());
        self.0.cipher.encrypt(&context, &[credentials.k().expose(), opc])
    }

    pub fn has_encrypted(&self, ciphertext: &Ciphertext) -> bool {
        ciphertext.label() == self.0.cipher.label
    }

    pub(crate) fn encrypt_home_key(&self, id: u8, key: &HomeNetworkKey) -> Result<Ciphertext> {
        self.0.cipher.encrypt(&home_key_context(id, key.scheme()), &[key.private().expose()])
    }
}

/// The associated data of a subscriber's keys. It binds the algorithm too, since a row that was
/// switched to XOR would otherwise give its K away in a vector.
fn subscriber_context(imsi: Imsi, algorithm: Algorithm) -> [u8; 10] {
    let mut context = [b'S', algorithm as u8, 0, 0, 0, 0, 0, 0, 0, 0];
    context[2..].copy_from_slice(&imsi.to_key().to_be_bytes());
    context
}

fn home_key_context(id: u8, scheme: Scheme) -> [u8; 3] {
    [b'H', scheme as u8, id]
}
