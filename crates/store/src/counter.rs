//! SQN_HE (TS 33.102 6.3.2), as it is stored.

use aucd_aka::{Imsi, Sqn};

use crate::{Result, sql::out_of_range};

const SQN_BITS: u32 = 48;

/// How many of the store's [advances](crate::Advances) a counter already includes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub(crate) u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CounterValue {
    /// The last SQN that the store knows to have been issued.
    pub sqn_he: Sqn,
    pub epoch: Epoch,
}

impl CounterValue {
    /// An SQN from a file or an operator. It includes no advance: the same value may have been
    /// given before, and issued from, in a time that the store has lost.
    pub fn given(sqn_he: Sqn) -> Self {
        Self { sqn_he, epoch: Epoch(0) }
    }

    /// This value, or the given SQN if that is higher.
    #[must_use]
    pub fn raised_to(self, sqn_he: Sqn) -> Self {
        if sqn_he > self.sqn_he { Self::given(sqn_he) } else { self }
    }

    pub(crate) fn pack(self) -> i64 {
        i64::from(self.epoch.0) << SQN_BITS | self.sqn_he.get() as i64
    }

    pub(crate) fn unpack(packed: i64) -> Result<Self> {
        let epoch = u16::try_from(packed >> SQN_BITS).map_err(|_| out_of_range("counter"))?;
        Ok(Self { sqn_he: Sqn::new(packed as u64 & Sqn::MAX.get())?, epoch: Epoch(epoch) })
    }
}

/// One subscriber's counter, as read in a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    pub(crate) imsi: Imsi,
    /// What its row holds for it, which only the database can make sense of.
    pub(crate) cell: i64,
    pub(crate) value: CounterValue,
}

impl Counter {
    pub fn imsi(&self) -> Imsi {
        self.imsi
    }

    pub fn value(&self) -> CounterValue {
        self.value
    }
}

/// A request for one subscriber's card, and what the caller means to issue from its counter.
///
/// Only the IMSI decides what is read. The rest lets a database save a statement, and costs time
/// and nothing else if the caller then does otherwise.
#[derive(Clone, Copy, Debug)]
pub struct CardRequest {
    pub imsi: Imsi,
    /// How many SQNs the request needs.
    pub vectors: u8,
    /// The requesting node's IND on a card of the default profile.
    pub ind: u32,
}

impl CardRequest {
    /// A request that uses no SQN.
    pub fn read_only(imsi: Imsi) -> Self {
        Self { imsi, vectors: 0, ind: 0 }
    }
}
