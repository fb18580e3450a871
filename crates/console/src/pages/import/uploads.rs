//! Key files between their upload and their import. They are held in memory only, and wiped.

use std::{
    collections::VecDeque,
    io::{self, Read},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use aucd_aka::redact;
use aucd_api::{ImportOptions, ImportProgress, ImportSummary};
use aucd_client::upload::{self, Sink};
use aucd_keyfiles::{Options, Report};
use tokio::{sync::watch, time::timeout};
use tonic::{Status, transport::Channel};
use zeroize::Zeroizing;

use crate::{form::Form, new_token, visit::explain};

/// The name of the answer that identifies the run to which the other answers were given.
pub(super) const RUN: &str = "run";
/// The most uploads that are held. A further one replaces the oldest that is not running.
const MAX_UPLOADS: usize = 2;
const UPLOAD_LIFETIME: Duration = Duration::from_secs(15 * 60);

/// A file in the pieces in which it came, so that no growing buffer leaves a copy behind.
pub(super) type Content = Vec<Zeroizing<Vec<u8>>>;

#[derive(Clone, Default)]
pub(crate) struct Uploads(Arc<Mutex<VecDeque<Arc<Upload>>>>);

impl Uploads {
    pub(super) fn add(&self, name: String, content: Content) -> Result<Arc<Upload>, Status> {
        let upload = Arc::new(Upload {
            id: new_token(),
            name,
            content: Mutex::new(Some(Arc::new(content))),
            answers: Mutex::default(),
            stage: watch::Sender::new(Stage::Failed(String::new())),
        });
        let mut all = lock(&self.0);
        if all.len() == MAX_UPLOADS {
            let oldest = all.iter().rposition(|upload| !upload.is_running());
            all.remove(oldest.ok_or_else(|| {
                Status::resource_exhausted("Two files are being imported. Wait for one.")
            })?);
        }
        all.push_front(upload.clone());
        tokio::spawn(self.clone().expire(upload.id.clone(), upload.stage.subscribe()));
        Ok(upload)
    }

    /// Removes an upload when its time is up. The task ends early if the upload is dropped.
    async fn expire(self, id: String, mut stage: watch::Receiver<Stage>) {
        loop {
            match timeout(UPLOAD_LIFETIME, stage.changed()).await {
                Ok(Ok(())) => {}
                Err(_) if matches!(*stage.borrow(), Stage::Running { .. }) => {}
                _ => return self.remove(&id),
            }
        }
    }

    pub(super) fn get(&self, id: &str) -> Result<Arc<Upload>, Status> {
        let gone = || Status::not_found("The console no longer holds this file. Upload it again.");
        lock(&self.0).iter().find(|upload| upload.id == id).cloned().ok_or_else(gone)
    }

    pub(super) fn remove(&self, id: &str) {
        lock(&self.0).retain(|upload| upload.id != id);
    }
}

pub(super) enum Stage {
    /// How much is done, in which step.
    Running {
        step: &'static str,
        done: u64,
        total: u64,
    },
    Failed(String),
    Finished {
        report: Report,
        summary: Box<ImportSummary>,
    },
}

pub(super) struct Upload {
    pub(super) id: String,
    pub(super) name: String,
    /// The file, or `None` once it is imported.
    content: Mutex<Option<Arc<Content>>>,
    /// The answers to the questions, as of the last run.
    answers: Mutex<Form>,
    pub(super) stage: watch::Sender<Stage>,
}

impl Upload {
    pub(super) fn answers(&self) -> Form {
        lock(&self.answers).clone()
    }

    fn is_running(&self) -> bool {
        matches!(*self.stage.borrow(), Stage::Running { .. })
    }

    /// Starts a dry run or the import. It does nothing while a run is under way, or once the file
    /// is imported.
    pub(super) fn start(
        self: &Arc<Self>,
        channel: Channel,
        mut answers: Form,
        reading: Options,
        dry_run: bool,
    ) {
        let Some(content) = lock(&self.content).clone() else { return };
        if self.is_running() {
            return;
        }
        // Nothing is overwritten unless the dry run has warned of that.
        let has_warned = matches!(&*self.stage.borrow(), Stage::Finished { summary, .. } if summary.replaced > 0);
        let total = content.iter().map(|piece| piece.len() as u64).sum();
        self.stage.send_replace(Stage::Running { step: "Checking", done: 0, total });
        let options = ImportOptions {
            replace: answers.is_ticked("replace") && (dry_run || has_warned),
            skip_invalid: answers.is_ticked("skip-invalid"),
            dry_run,
        };
        answers.set(RUN, new_token());
        *lock(&self.answers) = answers;
        let upload = self.clone();
        tokio::spawn(async move {
            let reader = Reader { upload: upload.clone(), content, piece: 0, offset: 0 };
            let read = move |sink: Sink| Ok(aucd_keyfiles::read(reader, None, &reading, sink)?);
            let watch = |ImportProgress { applied, total }| {
                upload.stage.send_replace(Stage::Running {
                    step: "Importing",
                    done: applied,
                    total,
                });
            };
            let outcome = upload::upload(channel, options, read, watch).await;
            upload.finish(outcome);
        });
    }

    fn finish(&self, outcome: anyhow::Result<(Report, ImportSummary)>) {
        if outcome.as_ref().is_ok_and(|(_, summary)| summary.applied) {
            *lock(&self.content) = None;
            *lock(&self.answers) = Form::default();
        }
        self.stage.send_replace(match outcome {
            Ok((report, summary)) => Stage::Finished { report, summary: Box::new(summary) },
            Err(error) => Stage::Failed(
                error.downcast_ref().map_or_else(|| redact(&error.to_string()).into(), explain),
            ),
        });
    }
}

/// A reader of the file that keeps the upload's stage up to date.
struct Reader {
    upload: Arc<Upload>,
    content: Arc<Content>,
    piece: usize,
    offset: usize,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.content.get(self.piece).is_some_and(|piece| piece.len() == self.offset) {
            self.piece += 1;
            self.offset = 0;
        }
        let Some(piece) = self.content.get(self.piece) else { return Ok(0) };
        let length = (&piece[self.offset..]).read(buffer)?;
        self.offset += length;
        self.upload.stage.send_modify(|stage| {
            if let Stage::Running { done, .. } = stage {
                *done += length as u64;
            }
        });
        Ok(length)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
