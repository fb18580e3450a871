//! The client's side of an import.

use std::io;

use anyhow::{Context, Result, bail};
use aucd_aka::Secret;
use aucd_api::{
    self as api, ImportBatch, ImportFinish, ImportItem, ImportOptions, ImportProgress,
    ImportRequest, ImportSummary, import_item::Item, import_request::Step, import_response::Update,
    import_service_client::ImportServiceClient,
};
use futures_util::future::BoxFuture;
use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;

const BATCH_ITEMS: usize = 4096;
/// Half of the daemon's limit on a message, which leaves room for the item that overfills a batch.
const BATCH_BYTES: usize = 2 << 20;

pub type Sink<'a> = &'a mut dyn FnMut(ImportItem) -> io::Result<()>;

/// Imports the items that `produce` puts into its sink. It runs on a thread of its own. If it
/// fails, the import is never finished and changes nothing.
pub async fn upload<T: Send + 'static>(
    channel: Channel,
    options: ImportOptions,
    produce: impl FnOnce(Sink) -> Result<T> + Send + 'static,
    mut on_progress: impl FnMut(ImportProgress) + Send,
) -> Result<(T, ImportSummary)> {
    let (requests, stream) = mpsc::channel(2);
    let producer = tokio::task::spawn_blocking(move || {
        let mut sender = BatchSender { requests, items: Vec::new(), bytes: 0 };
        let produced = sender.send_import(options, produce);
        // Once the daemon has hung up, its reason is the one to give.
        (produced.is_ok() || !sender.requests.is_closed()).then_some(produced)
    });

    let summary = call_import(channel, stream, &mut on_progress).await;
    drop(on_progress);
    let is_cut_short = |error: &anyhow::Error| {
        error.downcast_ref::<tonic::Status>().is_some_and(|it| it.code() == tonic::Code::Aborted)
    };
    match summary {
        Err(error) if !is_cut_short(&error) => Err(error),
        summary => match producer.await? {
            Some(produced) => Ok((produced?, summary?)),
            None => summary.and_then(|_| bail!("the daemon ended the import early")),
        },
    }
}

/// A Milenage subscriber with this K and OPc, as an item of an import.
pub fn milenage_item(subscriber: api::Subscriber, keys: &[Secret<16>; 2], line: u64) -> ImportItem {
    let [k, opc] = keys.each_ref().map(|key| hex::encode(key.expose()));
    let row = api::ImportedSubscriber {
        subscriber: Some(subscriber),
        keys: Some(api::Keys { k, op: String::new(), opc }),
        ..Default::default()
    };
    ImportItem { line, item: Some(Item::Subscriber(row.into())) }
}

pub fn first_problem(summary: &ImportSummary) -> Option<&str> {
    summary.problems.first().map(|problem| problem.cause.as_str())
}

/// Gathers items into batches, and passes them to the call. It blocks while the call is behind.
struct BatchSender {
    requests: mpsc::Sender<ImportRequest>,
    items: Vec<ImportItem>,
    /// The encoded size of `items`.
    bytes: usize,
}

impl BatchSender {
    fn send_import<T>(
        &mut self,
        options: ImportOptions,
        produce: impl FnOnce(Sink) -> Result<T>,
    ) -> Result<T> {
        self.send(Step::Options(options))?;
        let produced = produce(&mut |item| self.push(item))?;
        self.send_batch()?;
        self.send(Step::Finish(ImportFinish {}))?;
        Ok(produced)
    }

    fn push(&mut self, item: ImportItem) -> io::Result<()> {
        self.bytes += item.encoded_len();
        self.items.push(item);
        if self.items.len() < BATCH_ITEMS && self.bytes < BATCH_BYTES {
            return Ok(());
        }
        self.send_batch()
    }

    fn send_batch(&mut self) -> io::Result<()> {
        self.bytes = 0;
        let items = std::mem::take(&mut self.items);
        self.send(Step::Batch(ImportBatch { items }))
    }

    fn send(&self, step: Step) -> io::Result<()> {
        self.requests.blocking_send(ImportRequest { step: Some(step) }).map_err(io::Error::other)
    }
}

/// The future is boxed so that the encoding of items is compiled here, with full optimisation.
fn call_import(
    channel: Channel,
    requests: mpsc::Receiver<ImportRequest>,
    on_progress: &mut (dyn FnMut(ImportProgress) + Send),
) -> BoxFuture<'_, Result<ImportSummary>> {
    Box::pin(async move {
        let mut client = ImportServiceClient::new(channel);
        let mut updates = client.import(ReceiverStream::new(requests)).await?.into_inner();
        loop {
            let update = updates.message().await?.context("the import ended with no summary")?;
            match update.update {
                Some(Update::Summary(summary)) => return Ok(summary),
                Some(Update::Progress(progress)) => on_progress(progress),
                None => {}
            }
        }
    })
}
