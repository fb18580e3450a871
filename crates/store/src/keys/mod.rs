//! Encryption of subscribers' keys: a master key wraps the data keys, and a data key encrypts K and
//! OPc.

mod cipher;
mod master_key;
mod rotation;
mod vault;

pub use self::{
    cipher::Ciphertext,
    master_key::MasterKey,
    vault::{EncryptionKey, Vault},
};
pub(crate) use self::{rotation::add_first_data_key, vault::DataKey};
