//! The client's side of an import.

use std::io;

use anyhow::{Context, Result, bail};
use aucd_aka::Secret;
use aucd_api::{
    self as api, ImportBatch, ImportFinish, ImportItem, ImportOptions, ImportProgress,
    ImportRequest, ImportSummary, import_item::Item, import_request::Step, import_response::Update,
    import_service_client::ImportServiceClient,
};
use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;

use crate::progress;

const BATCH_ITEMS: usize = 4096;
/// Half of what the daemon takes, which leaves room for the item that passes it.
const BATCH_BYTES: usize = 2 << 20;

pub type Sink<'a> = &'a mut dyn FnMut(ImportItem) -> io::Result<()>;

/// Imports what `produce` puts into its sink, on a thread of its own. If it fails, the import is
/// never finished and changes nothing.
pub async fn upload<T: Send + 'static>(
    channel: Channel,
    options: ImportOptions,
    produce: impl FnOnce(Sink) -> Result<T> + Send + 'static,
) -> Result<(T, ImportSummary)> {
    let mut bar = None;
    let show = |ImportProgress { applied, total }| {
        bar.get_or_insert_with(|| progress("applying", Some(total), "{human_pos} rows"))
            .set_position(applied)
    };
    upload_watched(channel, options, produce, show).await
}

/// The same, with no progress bar: `watch` hears how far the daemon has got.
pub async fn upload_watched<T: Send + 'static>(
    channel: Channel,
    options: ImportOptions,
    produce: impl FnOnce(Sink) -> Result<T> + Send + 'static,
    watch: impl FnMut(ImportProgress),
) -> Result<(T, ImportSummary)> {
    let (steps, stream) = mpsc::channel(2);
    let producer = tokio::task::spawn_blocking(move || {
        let send = |step| {
            steps.blocking_send(ImportRequest { step: Some(step) }).map_err(io::Error::other)
        };
        let produced = (|| -> Result<T> {
            send(Step::Options(options))?;
            let mut items = Vec::new();
            let mut bytes = 0;
            let produced = produce(&mut |item| {
                bytes += item.encoded_len();
                items.push(item);
                if items.len() < BATCH_ITEMS && bytes < BATCH_BYTES {
                    return Ok(());
                }
                bytes = 0;
                send(Step::Batch(ImportBatch { items: std::mem::take(&mut items) }))
            })?;
            send(Step::Batch(ImportBatch { items }))?;
            send(Step::Finish(ImportFinish {}))?;
            Ok(produced)
        })();
        // Once the daemon has hung up, its reason is the one to give.
        (produced.is_ok() || !steps.is_closed()).then_some(produced)
    });

    let summary = summary(channel, stream, watch).await;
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

async fn summary(
    channel: Channel,
    steps: mpsc::Receiver<ImportRequest>,
    mut watch: impl FnMut(ImportProgress),
) -> Result<ImportSummary> {
    let mut client = ImportServiceClient::new(channel);
    let mut updates = client.import(ReceiverStream::new(steps)).await?.into_inner();
    loop {
        let update = updates.message().await?.context("the import ended with no summary")?;
        match update.update {
            Some(Update::Summary(summary)) => return Ok(summary),
            Some(Update::Progress(progress)) => watch(progress),
            None => {}
        }
    }
}
