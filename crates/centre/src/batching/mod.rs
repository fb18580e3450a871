//! How calls wait for the database. Serving nodes' requests share transactions, and operators'
//! calls take turns.

mod group_commit;
mod operator_queue;
mod rows;

pub(crate) use self::{
    group_commit::{BatchHandler, GroupCommitQueue, QueueStarter},
    operator_queue::{OperatorQueue, Turn},
    rows::{card_index, find_subscriber},
};
