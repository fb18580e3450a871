//! Import: all or nothing, in transactions short enough that everyone else is served meanwhile.
//!
//! Rows are checked, encrypted and staged in chunks, where nothing sees them. One transaction then
//! accepts the import. An import that was not accepted is discarded. One that was is applied to its
//! end, after a crash by the next start or by another replica.

mod additions;
mod apply;
mod check;
mod history;
mod named_entries;
mod origin;
mod pending;
mod staged;

use std::{sync::Arc, time::Duration};

use aucd_aka::redact;
use aucd_model::{Error, ImportOptions, ImportSummary, Item, NodeName, Origin, Problem, Result};
use aucd_store::{EncryptionKey, ImportId, Store};
use futures_util::future::BoxFuture;
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(super) use self::apply::apply_next_chunk;
pub(crate) use self::pending::PendingImports;
use self::{additions::Additions, check::SeenImsis, origin::advance_past_origin};
use super::Administering;
use crate::{
    authentication::Admission,
    background::BackgroundTasks,
    catalogue::CatalogueCache,
    deadline::within,
    monitoring::{Activity, commit_audited},
    settings::Settings,
};

/// How many imports one daemon runs at a time.
const MAX_RUNNING: usize = 2;
const MAX_ROWS: u64 = 50_000_000;
/// The size of a step while serving nodes are active, since their requests wait behind each step.
/// When they are not, larger steps are quicker.
const ITEMS_PER_STEP_UNDER_LOAD: usize = 512;
const MAX_PROBLEMS_LISTED: usize = 100;
/// A chunk is far more work than a request, so a request's deadline could leave it stuck for good.
const STEP_TIMEOUT: Duration = Duration::from_secs(60);

/// What all the imports of a daemon share.
pub(super) struct Importer {
    store: Arc<Store>,
    pending_imports: PendingImports,
    admission: Admission,
    activity: Arc<Activity>,
    tasks: BackgroundTasks,
    /// Each running import holds one of its permits.
    running: Arc<Semaphore>,
    max_nodes: usize,
    deadline: Duration,
}

impl Importer {
    pub(super) fn new(
        store: &Arc<Store>,
        catalogue: &Arc<CatalogueCache>,
        activity: &Arc<Activity>,
        settings: &Settings,
        tasks: &BackgroundTasks,
    ) -> Self {
        Self {
            store: store.clone(),
            pending_imports: PendingImports::new(store, catalogue, settings.deadline),
            admission: Admission::new(settings),
            activity: activity.clone(),
            tasks: tasks.clone(),
            running: Arc::new(Semaphore::new(MAX_RUNNING)),
            max_nodes: settings.nodes,
            deadline: settings.deadline,
        }
    }
}

/// One import in progress. Dropping it before it is accepted discards it.
pub struct Import {
    importer: Arc<Importer>,
    caller: NodeName,
    options: ImportOptions,
    /// The import's id in the store. It is `None` in a dry run, and once the import is accepted.
    pending: Option<ImportId>,
    additions: Additions,
    encryption_key: EncryptionKey,
    /// The store that the file was exported from, if the file is an export.
    origin: Option<Origin>,
    seen: SeenImsis,
    /// How many items have been added.
    rows: u64,
    /// How many items have been staged.
    staged: u64,
    summary: ImportSummary,
    _running: OwnedSemaphorePermit,
}

impl Import {
    pub(super) async fn start(
        importer: Arc<Importer>,
        call: Administering<'_>,
        options: ImportOptions,
    ) -> Result<Self> {
        let busy = |_| Error::Limit(format!("{MAX_RUNNING} imports are running already"));
        let running = importer.running.clone().try_acquire_owned().map_err(busy)?;
        call.change(|mut tx| async move {
            let additions = Additions::begin(&mut tx, call.vault()).await?;
            let encryption_key = tx.encryption_key(call.vault()).await?;
            let pending = if options.dry_run { None } else { Some(tx.insert_import().await?) };
            tx.commit_unaudited().await?;
            Ok(Self {
                importer,
                caller: call.caller().clone(),
                options,
                pending,
                additions,
                encryption_key,
                origin: None,
                seen: SeenImsis::default(),
                rows: 0,
                staged: 0,
                summary: ImportSummary::default(),
                _running: running,
            })
        })
        .await
    }

    /// Records a row that could not be read.
    pub fn reject(&mut self, line: u64, problem: Error) {
        self.summary.problem_count += 1;
        if self.summary.problems.len() < MAX_PROBLEMS_LISTED {
            let cause = redact(&problem.to_string()).into();
            let needs_replace = matches!(problem, Error::OtherKeys(_));
            self.summary.problems.push(Problem { line, cause, needs_replace });
        }
    }

    /// Checks items, each with its line number, and stages them.
    pub fn add(&mut self, items: Vec<(u64, Item)>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.rows += items.len() as u64;
            if self.rows > MAX_ROWS {
                return Err(Error::Limit(format!(
                    "an import holds {MAX_ROWS} rows: split the file"
                )));
            }
            let step_size = if self.importer.activity.has_recent_requests() {
                ITEMS_PER_STEP_UNDER_LOAD
            } else {
                items.len()
            };
            let mut items = items.into_iter();
            // An empty batch is staged too, which shows that the import is alive.
            loop {
                self.stage(items.by_ref().take(step_size).collect()).await?;
                if items.as_slice().is_empty() {
                    return Ok(());
                }
            }
        })
    }

    /// Checks and stages one step. The subscribers among its items will be applied in one
    /// transaction.
    async fn stage(&mut self, items: Vec<(u64, Item)>) -> Result<()> {
        let chunk = within(STEP_TIMEOUT, self.check(items)).await?;
        let Some(id) = self.pending.filter(|_| self.may_go_ahead()) else { return Ok(()) };
        self.staged += chunk.len();
        within(STEP_TIMEOUT, async {
            let mut tx = self.importer.store.begin().await?;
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
    pub fn finish(
        mut self,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> BoxFuture<'_, Result<ImportSummary>> {
        Box::pin(async move {
            self.summary.new_profiles = self.additions.new_profiles();
            self.summary.new_plans = self.additions.new_plans();
            self.summary.problems.sort_by_key(|problem| problem.line);
            let Some(id) = self.pending.filter(|_| self.may_go_ahead()) else {
                self.discard().await;
                return Ok(std::mem::take(&mut self.summary));
            };
            within(self.importer.deadline, self.accept(id)).await?;
            self.pending = None;

            let report = |done| progress(done, self.staged);
            let applying = self.importer.pending_imports.apply(id, &report);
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
        })
    }

    async fn accept(&self, id: ImportId) -> Result<()> {
        let mut tx = self.importer.store.administer().await?;
        if !tx.touch_import(id, true).await? {
            return Err(abandoned());
        }
        self.additions.write(&mut tx, self.importer.store.vault()).await?;
        let ImportSummary { created, replaced, raised, unchanged, problem_count, .. } =
            self.summary;
        let detail = format!(
            "created={created} replaced={replaced} raised={raised} unchanged={unchanged} \
             skipped={problem_count}"
        );
        if let Some(origin) = &self.origin {
            advance_past_origin(origin, &mut tx, &self.caller).await?;
        }
        commit_audited(tx, &self.caller, "subscriber.import", None, detail).await
    }

    fn may_go_ahead(&self) -> bool {
        self.summary.problem_count == 0 || self.options.skip_invalid && !self.seen.has_contradiction
    }

    async fn discard(&mut self) {
        if let Some(id) = self.pending.take() {
            self.importer.pending_imports.discard(id).await;
        }
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        if let Some(id) = self.pending.take() {
            let importer = self.importer.clone();
            self.importer.tasks.spawn(async move { importer.pending_imports.discard(id).await });
        }
    }
}

fn abandoned() -> Error {
    Error::Precondition(
        "the import was silent for too long and was thrown away; run it again".into(),
    )
}
