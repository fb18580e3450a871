//! How an operator's call gets a transaction: with its permit, and in its turn.

use std::ops::{Deref, DerefMut};

use aucd_access::{Administrator, Reader};
use aucd_aka::Imsi;
use aucd_model::{NodeName, Result};
use aucd_store::{Tx, Vault};

use super::Provisioning;
use crate::{batching::Turn, monitoring::commit_audited};

/// The calls that get and list.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub(super) provisioning: &'a Provisioning,
    reader: &'a Reader,
}

impl<'a> Reading<'a> {
    pub(super) fn new(provisioning: &'a Provisioning, reader: &'a Reader) -> Self {
        Self { provisioning, reader }
    }

    /// Runs `work` on a snapshot, in the caller's turn.
    pub(super) async fn read<T, F>(self, work: impl FnOnce(Tx) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (turn, tx) = self.begin_snapshot().await?;
        turn.run(work(tx)).await
    }

    /// This is the part of [`Self::read`] that is not generic, and so is compiled only once.
    async fn begin_snapshot(self) -> Result<(Turn<'a>, Tx)> {
        let turn = self.provisioning.queue.wait_for_turn(self.caller()).await?;
        let tx = turn.run(async { Ok(self.provisioning.store.snapshot().await?) }).await?;
        Ok((turn, tx))
    }

    pub(super) fn caller(self) -> &'a NodeName {
        self.reader.caller()
    }

    pub(super) fn vault(self) -> &'a Vault {
        self.provisioning.store.vault()
    }
}

/// The calls that change something, and all those of [`Reading`].
#[derive(Clone, Copy)]
pub struct Administering<'a>(Reading<'a>);

impl<'a> Administering<'a> {
    pub(super) fn new(provisioning: &'a Provisioning, administrator: &'a Administrator) -> Self {
        Self(Reading::new(provisioning, administrator))
    }

    /// Runs `work` on an administrative transaction, in the caller's turn.
    pub(super) async fn change<T, F>(self, work: impl FnOnce(AdminTx<'a>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (turn, tx) = self.begin_change().await?;
        turn.run(work(tx)).await
    }

    /// This is the part of [`Self::change`] that is not generic, and so is compiled only once.
    async fn begin_change(self) -> Result<(Turn<'a>, AdminTx<'a>)> {
        let Self(call) = self;
        let turn = call.provisioning.queue.wait_for_turn(call.caller()).await?;
        let tx = turn.run(async { Ok(call.provisioning.store.administer().await?) }).await?;
        Ok((turn, AdminTx { tx, call }))
    }
}

impl<'a> Deref for Administering<'a> {
    type Target = Reading<'a>;

    fn deref(&self) -> &Reading<'a> {
        &self.0
    }
}

/// An administrative transaction, which knows whose name goes into its audit record.
pub(super) struct AdminTx<'a> {
    tx: Tx,
    call: Reading<'a>,
}

impl AdminTx<'_> {
    /// Commits with an audit record. This replica's requests see the change once this returns.
    pub(super) async fn commit(
        self,
        action: &str,
        imsi: Option<Imsi>,
        detail: String,
    ) -> Result<()> {
        let changes_catalogue = self.tx.changes_catalogue();
        commit_audited(self.tx, self.call.caller(), action, imsi, detail).await?;
        if changes_catalogue {
            self.call.provisioning.catalogue.reload().await?;
        }
        Ok(())
    }

    /// Commits with no audit record, for a step that changes nothing that anyone can see yet.
    pub(super) async fn commit_unaudited(self) -> Result<()> {
        Ok(self.tx.commit().await?)
    }
}

impl Deref for AdminTx<'_> {
    type Target = Tx;

    fn deref(&self) -> &Tx {
        &self.tx
    }
}

impl DerefMut for AdminTx<'_> {
    fn deref_mut(&mut self) -> &mut Tx {
        &mut self.tx
    }
}
