//! Import: all or nothing, in transactions short enough that everyone else is served meanwhile.
//!
//! Rows are checked, sealed and set aside in chunks, where nothing sees them. One transaction
//! then accepts the import. An import that was not accepted is thrown away, and one that was is
//! applied to its end, after a crash by the next start or by another replica.

mod apply;
mod catalogue;
mod check;
mod history;
mod shelf;
mod staged;

use std::{sync::Arc, time::Duration};

use aucd_access::Administrator;
use aucd_aka::redact;
use aucd_model::{Error, ImportOptions, ImportSummary, Item, NodeName, Origin, Problem, Result};
use aucd_store::{EncryptionKey, ImportId};
use prost::Message;
use tokio::sync::OwnedSemaphorePermit;

pub(crate) use self::apply::apply_chunk;
use self::{catalogue::Additions, check::Seen};
use crate::{Centre, advance::adopt, commit_audited, within};

/// Imports that one daemon runs at a time.
pub(crate) const AT_ONCE: usize = 2;
const MOST_ROWS: u64 = 50_000_000;
/// Requests wait behind each step. With none about, larger steps are quicker.
const ITEMS_BESIDE_NODES: usize = 512;
const PROBLEMS_LISTED: usize = 100;
/// A chunk is far more work than a request, so a request's deadline could leave it stuck for good.
const LONGEST_STEP: Duration = Duration::from_secs(60);

pub struct Import {
    centre: Arc<Centre>,
    caller: NodeName,
    options: ImportOptions,
    /// `None` in a dry run, and once the import is accepted.
    pending: Option<ImportId>,
    additions: Additions,
    encryption_key: EncryptionKey,
    /// Of an export.
    origin: Option<Origin>,
    seen: Seen,
    rows: u64,
    staged: u64,
    summary: ImportSummary,
    _turn: OwnedSemaphorePermit,
}

impl Centre {
    pub async fn start_import(
        self: &Arc<Self>,
        administrator: &Administrator,
        options: ImportOptions,
    ) -> Result<Import> {
        let busy = |_| Error::Limit(format!("{AT_ONCE} imports are running already"));
        let turn = self.importing.clone().try_acquire_owned().map_err(busy)?;
        self.administering(administrator)
            .change(|mut tx| async move {
                let additions = Additions::begin(&mut tx, self.store.vault()).await?;
                let encryption_key = tx.encryption_key(self.store.vault()).await?;
                let pending = if options.dry_run { None } else { Some(tx.insert_import().await?) };
                tx.commit_unaudited().await?;
                Ok(Import {
                    centre: self.clone(),
                    caller: administrator.caller().clone(),
                    options,
                    pending,
                    additions,
                    encryption_key,
                    origin: None,
                    seen: Seen::default(),
                    rows: 0,
                    staged: 0,
                    summary: ImportSummary::default(),
                    _turn: turn,
                })
            })
            .await
    }
}

impl Import {
    /// Notes a row that could not be read.
    pub fn reject(&mut self, line: u64, problem: Error) {
        self.summary.problem_count += 1;
        if self.summary.problems.len() < PROBLEMS_LISTED {
            let cause = redact(&problem.to_string()).into();
            let needs_replace = matches!(problem, Error::OtherKeys(_));
            self.summary.problems.push(Problem { line, cause, needs_replace });
        }
    }

    /// Checks items, each with its line, and sets them aside.
    pub async fn add(&mut self, items: Vec<(u64, Item)>) -> Result<()> {
        self.rows += items.len() as u64;
        if self.rows > MOST_ROWS {
            return Err(Error::Limit(format!("an import holds {MOST_ROWS} rows: split the file")));
        }
        let at_a_time = if self.centre.activity.has_recent_requests() {
            ITEMS_BESIDE_NODES
        } else {
            items.len()
        };
        let mut items = items.into_iter();
        // An empty batch too shows that the import is alive.
        loop {
            self.stage(items.by_ref().take(at_a_time).collect()).await?;
            if items.as_slice().is_empty() {
                return Ok(());
            }
        }
    }

    /// The rows among these will be applied in one transaction.
    async fn stage(&mut self, items: Vec<(u64, Item)>) -> Result<()> {
        let centre = self.centre.clone();
        let chunk = within(LONGEST_STEP, self.check(items)).await?;
        let Some(id) = self.pending.filter(|_| self.may_go_ahead()) else { return Ok(()) };
        self.staged += chunk.len();
        within(LONGEST_STEP, async {
            let mut tx = centre.store.begin().await?;
            if !tx.touch_import(id, false).await? {
                return Err(abandoned());
            }
            for part in chunk.split() {
                tx.insert_chunk(id, part.encode_to_vec()).await?;
            }
            Ok(tx.commit().await?)
        })
        .await
    }

    /// Accepts and applies the import, unless it is a dry run or has problems. `progress` gets
    /// the rows applied and their total. If this future is dropped after the acceptance, the
    /// import is finished in the background.
    pub async fn finish(
        mut self,
        mut progress: impl FnMut(u64, u64) + Send,
    ) -> Result<ImportSummary> {
        self.summary.new_profiles = self.additions.new_profiles();
        self.summary.new_plans = self.additions.new_plans();
        self.summary.problems.sort_by_key(|problem| problem.line);
        let centre = self.centre.clone();
        let Some(id) = self.pending.filter(|_| self.may_go_ahead()) else {
            self.discard().await;
            return Ok(std::mem::take(&mut self.summary));
        };
        centre.in_time(self.accept(id)).await?;
        self.pending = None;

        let mut done = 0;
        let applying = centre.apply_import(id, |rows| {
            done += rows;
            progress(done, self.staged);
        });
        let applied = applying.await.map_err(|cause| {
            Error::Unavailable(format!(
                "the import is accepted and will be finished later ({cause})"
            ))
        })?;
        let mut summary = std::mem::take(&mut self.summary);
        summary.created -= applied.overtaken;
        summary.differing += applied.overtaken;
        summary.shared_msisdns = applied.shared_msisdns;
        Ok(ImportSummary { is_applied: true, ..summary })
    }

    async fn accept(&self, id: ImportId) -> Result<()> {
        let mut tx = self.centre.store.administer().await?;
        if !tx.touch_import(id, true).await? {
            return Err(abandoned());
        }
        self.additions.write(&mut tx, self.centre.store.vault()).await?;
        let ImportSummary { created, replaced, raised, unchanged, problem_count, .. } =
            self.summary;
        let detail = format!(
            "created={created} replaced={replaced} raised={raised} unchanged={unchanged} \
             skipped={problem_count}"
        );
        if let Some(origin) = &self.origin {
            adopt(origin, &mut tx, &self.caller).await?;
        }
        commit_audited(tx, &self.caller, "subscriber.import", None, detail).await
    }

    fn may_go_ahead(&self) -> bool {
        self.summary.problem_count == 0 || self.options.skip_invalid && !self.seen.has_contradiction
    }

    async fn discard(&mut self) {
        if let Some(id) = self.pending.take() {
            self.centre.discard_import(id).await;
        }
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        if let Some(id) = self.pending.take() {
            self.centre.spawn(|centre| async move { centre.discard_import(id).await });
        }
    }
}

fn abandoned() -> Error {
    Error::Precondition(
        "the import was silent for too long and was thrown away; run it again".into(),
    )
}
