//! The messages and clients of aucd's gRPC API, generated from `proto/auc/v1`.

mod codec;

use std::fmt;

include!("generated/auc.v1.rs");

/// An encoded `FileDescriptorSet` of the whole API.
pub const DESCRIPTORS: &[u8] = include_bytes!("generated/descriptors.binpb");

macro_rules! opaque_debug {
    ($($message:ident),+) => {$(
        impl fmt::Debug for $message {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($message)).finish_non_exhaustive()
            }
        }
    )+};
}

opaque_debug!(
    Keys,
    CreateHomeKeyRequest,
    GetTemporaryKeyResponse,
    Quintet,
    Triplet,
    EpsVector,
    FiveGVector,
    EapAkaPrimeVector
);
