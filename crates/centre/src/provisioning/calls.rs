//! The line in which operators' calls wait. They wait here for each other, and not at the
//! database, where a crowd of them would stand before the next batch of vectors.

use std::{
    collections::HashMap,
    ops::{Deref, DerefMut},
    sync::{self, Arc, PoisonError, Weak},
};

use aucd_access::{Administrator, Reader};
use aucd_aka::{Algorithm, Credentials, Imsi, Profile};
use aucd_model::{Keys, NodeName, Result};
use aucd_store::{Tx, Vault};
use tokio::sync::Mutex;

use crate::{Centre, commit_audited};

/// Each caller has a line of its own, and only its first call stands in the line of all. So
/// callers take turns, however many calls one of them has waiting.
#[derive(Default)]
pub(crate) struct Line {
    callers: sync::Mutex<HashMap<NodeName, Weak<Mutex<()>>>>,
    all: Mutex<()>,
}

impl Line {
    fn of(&self, caller: &NodeName) -> Arc<Mutex<()>> {
        let mut callers = self.callers.lock().unwrap_or_else(PoisonError::into_inner);
        callers.get(caller).and_then(Weak::upgrade).unwrap_or_else(|| {
            callers.retain(|_, line| line.strong_count() > 0);
            let line = Arc::default();
            callers.insert(caller.clone(), Arc::downgrade(&line));
            line
        })
    }
}

impl Centre {
    pub fn reading<'a>(&'a self, reader: &'a Reader) -> Reading<'a> {
        Reading { centre: self, reader }
    }

    pub fn administering<'a>(&'a self, administrator: &'a Administrator) -> Administering<'a> {
        Administering(self.reading(administrator))
    }
}

/// The calls that get and list.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub(super) centre: &'a Centre,
    reader: &'a Reader,
}

impl<'a> Reading<'a> {
    /// Runs `work` on a snapshot, in the caller's turn.
    pub(crate) async fn look<T, F>(self, work: impl FnOnce(Tx) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        self.in_turn(async { work(self.centre.store.snapshot().await?).await }).await
    }

    pub(super) fn caller(self) -> &'a NodeName {
        self.reader.caller()
    }

    pub(crate) fn vault(self) -> &'a Vault {
        self.centre.store.vault()
    }

    async fn in_turn<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let own_line = self.centre.line.of(self.reader.caller());
        let waiting = async {
            let _first_of_own = own_line.lock().await;
            let _first_of_all = self.centre.line.all.lock().await;
            work.await
        };
        self.centre.in_time(waiting).await
    }
}

/// The calls that change something, and all those of [`Reading`].
#[derive(Clone, Copy)]
pub struct Administering<'a>(Reading<'a>);

impl<'a> Administering<'a> {
    /// Runs `work` on an administrative transaction, in the caller's turn.
    pub(crate) async fn change<T, F>(self, work: impl FnOnce(Change<'a>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let changing = async {
            let tx = self.centre.store.administer().await?;
            work(Change { tx, by: self.0 }).await
        };
        self.in_turn(changing).await
    }

    /// It takes a turn at the database for every thousand subscribers.
    pub(super) async fn settle_advances(self) -> Result<()> {
        crate::advance::settle_advances(&self.centre.store).await.map(drop)
    }

    pub(super) fn credentials(
        self,
        keys: Keys,
        usual: Algorithm,
        profile: &Profile,
    ) -> Result<Credentials> {
        self.centre.credentials(keys, usual, profile)
    }
}

impl<'a> Deref for Administering<'a> {
    type Target = Reading<'a>;

    fn deref(&self) -> &Reading<'a> {
        &self.0
    }
}

/// An administrative transaction.
pub(crate) struct Change<'a> {
    tx: Tx,
    by: Reading<'a>,
}

impl Change<'_> {
    /// Commits with an audit record. This replica's requests see the change once this returns.
    pub(crate) async fn commit(
        self,
        action: &str,
        imsi: Option<Imsi>,
        detail: String,
    ) -> Result<()> {
        let changes_catalogue = self.tx.changes_catalogue();
        commit_audited(self.tx, self.by.reader.caller(), action, imsi, detail).await?;
        if changes_catalogue { self.by.centre.reload_catalogue().await } else { Ok(()) }
    }

    /// For what changes nothing yet that anyone can see.
    pub(crate) async fn commit_unaudited(self) -> Result<()> {
        Ok(self.tx.commit().await?)
    }
}

impl Deref for Change<'_> {
    type Target = Tx;

    fn deref(&self) -> &Tx {
        &self.tx
    }
}

impl DerefMut for Change<'_> {
    fn deref_mut(&mut self) -> &mut Tx {
        &mut self.tx
    }
}
