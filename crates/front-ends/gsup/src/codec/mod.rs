//! IPA frames and GSUP messages, for both ends of a connection.

mod bcd;
mod frame;
mod message;
#[cfg(test)]
mod tests;

pub use bcd::Bcd;
pub use frame::Frame;
pub use message::{Message, PdpInfo, Tuple, cause, kind};

/// Why some bytes are not a valid frame or message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(&'static str);
