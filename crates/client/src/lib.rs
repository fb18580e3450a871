//! What aucd's own clients share: uploading an import, and telling kinds of failed call apart.

mod failure;
pub mod upload;

pub use crate::failure::{is_connection_failure, was_never_sent};
