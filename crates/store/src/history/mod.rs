//! A store's past: detecting that it was restored, the SQN advances that follow, and moving it.

mod advances;
mod relocate;

pub use self::{
    advances::{Advances, RestoreCause, RestoreCheck},
    relocate::Relocation,
};
