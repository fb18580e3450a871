//! Who may ask for what, and where keys may be.

mod access;
mod fairness;
pub mod memory;
mod pkcs11;
mod reseal;
mod secrecy;
