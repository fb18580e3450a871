use std::{fs::File, io::BufWriter, path::PathBuf};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::Key;
use aucd_api::{self as api, import_item::Item};
use aucd_centre::{Tables, commit_audited};
use aucd_grpc::encode;
use aucd_keyfiles::ExportWriter;
use aucd_model::{EventFilter, LocationKind, Plan, Recorded, Subscriber, SubscriberFilter, Time};
use aucd_store::{Event, OpenMode, PrivateFile, SubscriberRow, Tx, Vault};
use clap::Args;
use serde_json::json;

use super::store::{local_caller, open};
use crate::{
    output::{Format, counted, progress},
    process,
    store_args::StoreArgs,
};

const PAGE: u32 = 1024;

/// It runs beside the database, with the master key. `aucd subscriber import` reads the file.
#[derive(Args)]
pub struct Export {
    /// A new file, which only its owner can read
    file: PathBuf,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

impl Export {
    pub async fn run(self) -> Result<()> {
        let store = open(&self.store.settings(&[])?, OpenMode::Shared).await?;
        let interruption = process::interruption()?;
        let cannot = || format!("cannot write {}", self.file.display());
        let file = PrivateFile::create(&self.file).with_context(cannot)?;
        // The audit record is committed before any key is in the clear.
        let tx = store.administer().await?;
        commit_audited(tx, &local_caller()?, "store.export", None, String::new()).await?;

        let to = ExportWriter::new(BufWriter::new(file.file()))?;
        let mut tx = store.snapshot().await?;
        tx.refresh_vault(store.vault()).await?;
        let exporter = Exporter { tx, vault: store.vault(), to };
        // Dying at a signal would leave the draft behind, with keys in it.
        let subscribers = tokio::select! {
            subscribers = exporter.everything() => subscribers.with_context(cannot)?,
            () = interruption => bail!("interrupted"),
        };
        file.finish().with_context(cannot)?;
        let sentence = format!(
            "wrote {} to {}, with the keys in the clear",
            counted(subscribers, "subscriber"),
            self.file.display()
        );
        self.format.tell(&json!({ "subscribers": subscribers }), &sentence)
    }
}

struct Exporter<'a> {
    tx: Tx,
    vault: &'a Vault,
    to: ExportWriter<BufWriter<&'a File>>,
}

impl Exporter<'_> {
    /// Writes the whole export, and returns the number of subscribers.
    async fn everything(mut self) -> Result<u64> {
        let start = encode::time(Time::now());
        let is_partial = self.tx.pending_imports().await?.iter().any(|it| it.accepted);
        ensure!(!is_partial, "an import is half applied: let the daemon finish it");
        let tables = Tables::read(&mut self.tx).await?;
        self.catalogue(&tables).await?;
        let subscribers = self.subscribers(&tables).await?;
        self.retired().await?;
        self.nonces().await?;
        self.events(|it| Item::FailureReport(encode::failure_report(it))).await?;
        self.events(|it| Item::Resync(encode::resync(it))).await?;
        self.events(|it| Item::AuditRecord(encode::audit_record(it))).await?;
        let advances = tables.advances.all().iter().map(encode::advance).collect();
        self.to.finish(&api::ExportOrigin { export_time: Some(start), advances })?;
        Ok(subscribers)
    }

    async fn catalogue(&mut self, tables: &Tables) -> Result<()> {
        for named in &tables.profiles {
            self.to.write(Item::Profile(encode::profile(&named.name, &named.profile, 0)))?;
        }
        // Every store has the default plan already.
        for named in
            tables.plans.iter().filter(|it| !it.name.is_default() || it.plan != Plan::default())
        {
            self.to.write(Item::Plan(encode::plan(&named.name, &named.plan, 0)))?;
        }
        for (id, key) in self.tx.home_keys(self.vault).await? {
            let scheme = key.scheme() as i32;
            let private_key = hex::encode(key.private().expose());
            self.to.write(Item::HomeKey(api::CreateHomeKeyRequest {
                id: id.into(),
                scheme,
                private_key,
            }))?;
        }
        for node in self.tx.nodes().await? {
            self.to.write(Item::Node(encode::node(&node)))?;
        }
        Ok(())
    }

    async fn subscribers(&mut self, tables: &Tables) -> Result<u64> {
        let total = self.tx.count_subscribers().await?;
        let bar = progress("exporting", Some(total), "{human_pos} subscribers");
        let mut filter = SubscriberFilter::default();
        loop {
            let page = self.tx.list_subscribers(&filter, PAGE).await?;
            let Some(last) = page.last() else { return Ok(total) };
            filter.after = Some(last.row.imsi);
            bar.inc(page.len() as u64);
            for stored in page {
                let SubscriberRow { imsi, algorithm, ciphertext, .. } = &stored.row;
                let keys = self.vault.with_keys(*imsi, *algorithm, ciphertext, |keys| {
                    let hex = |key: &Key| hex::encode(key.expose());
                    api::Keys {
                        k: hex(keys.k()),
                        op: String::new(),
                        opc: keys.opc().map(hex).unwrap_or_default(),
                    }
                })?;
                let row = api::ImportedSubscriber {
                    subscriber: Some(encode_minimal(&tables.subscriber(&stored)?)),
                    keys: Some(keys),
                    ..Default::default()
                };
                self.to.write(Item::Subscriber(row.into()))?;
            }
        }
    }

    async fn retired(&mut self) -> Result<()> {
        let mut after = None;
        while let page @ [.., last] = &self.tx.retired_counters(after, PAGE).await?[..] {
            after = Some(last.imsi());
            for it in page {
                let (imsi, sqn_he) = (it.imsi().to_string(), Some(it.value().sqn_he.get()));
                self.to.write(Item::Retired(api::SetSqnRequest { imsi, sqn_he }))?;
            }
        }
        Ok(())
    }

    async fn nonces(&mut self) -> Result<()> {
        let mut after = None;
        while let page @ [.., last] = &self.tx.nonces(after, PAGE).await?[..] {
            after = Some(*last);
            for (imsi, rand1) in page {
                let (imsi, rand1) = (imsi.to_string(), rand1.to_string());
                self.to.write(Item::UsedNonce(api::UsedNonce { imsi, rand1 }))?;
            }
        }
        Ok(())
    }

    /// Writes one kind of event oldest first, so that the ids that an import gives rise with time.
    /// The store lists newest first, so the pages are found and then read backwards.
    async fn events<E: Event>(&mut self, item: impl Fn(Recorded<E>) -> Item) -> Result<()> {
        let (mut pages, mut filter) = (Vec::new(), EventFilter::default());
        while let Some(last) = self.tx.events::<E>(&filter, PAGE).await?.last() {
            pages.push(filter);
            filter.after = Some(last.at);
        }
        for filter in pages.iter().rev() {
            for event in self.tx.events(filter, PAGE).await?.into_iter().rev() {
                self.to.write(item(event))?;
            }
        }
        Ok(())
    }
}

/// Encodes a subscriber without default and repeated values, so that release 1 can read the export
/// of a store that uses nothing newer.
fn encode_minimal(subscriber: &Subscriber) -> api::Subscriber {
    let mut message = encode::subscriber(subscriber);
    if subscriber.plan.is_default() {
        message.plan.clear();
    }
    let have_own_field = [LocationKind::Vlr as i32, LocationKind::Sgsn as i32];
    message.locations.retain(|it| !have_own_field.contains(&it.kind) || !it.contact.is_empty());
    message
}
