//! Deciding what each row of an import means for the store.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use aucd_aka::{Algorithm, Credentials, Imsi, Invalid, Key, scrubbed};
use aucd_model::{
    Details, Error, ImportedSubscriber, Item, Locations, Origin, PastEvent, Result, Time,
};
use aucd_store::StoredSubscriber;

use super::{
    Import,
    history::StagedEvent,
    staged::{Action, Chunk, Draft, Nonce, Row},
};
use crate::provisioning::{names::check_is_no_key, plans::check_plan, subscribers::check_edit};

/// An exact repeat of a row is recognised only for this many first rows. Files that repeat a row
/// are written by card programmers, and are short.
const MAX_DIGESTS: usize = 100_000;

/// The IMSIs that an import has had so far. They take a bit each where they come in ranges, and 16
/// octets each where they do not.
#[derive(Default)]
pub(super) struct SeenImsis {
    /// A bitmap for each block of 64 consecutive IMSIs of one length.
    blocks: HashMap<i64, u64>,
    /// A hash of each row's content, which tells a repeat from a contradiction.
    digests: HashMap<Imsi, u64>,
    hasher: RandomState,
    /// Whether two rows for one IMSI differ. That stops even an import that skips invalid rows,
    /// since skipping the later row would only guess that the earlier is right.
    pub(super) has_contradiction: bool,
}

impl SeenImsis {
    fn is_new(&mut self, imsi: Imsi) -> bool {
        let digits = imsi.to_key() / 100;
        let length = imsi.to_key() % 100;
        let block = self.blocks.entry(digits / 64 * 16 + length).or_default();
        let bit = 1 << (digits % 64);
        std::mem::replace(block, *block | bit) & bit == 0
    }

    /// Returns false for a row that only repeats an earlier one, and fails for one that contradicts
    /// it.
    fn admits(&mut self, row: &ImportedSubscriber, keys: &Credentials) -> Result<bool> {
        let is_new = self.is_new(row.imsi);
        let digest = || {
            let keys = (keys.algorithm(), keys.k().expose(), keys.opc().map(Key::expose));
            self.hasher.hash_one((keys, &row.edit, row.sqn_he, row.ind_bits, row.res_length))
        };
        if is_new && self.digests.len() < MAX_DIGESTS {
            self.digests.insert(row.imsi, digest());
        } else if !is_new && self.digests.get(&row.imsi) != Some(&digest()) {
            self.has_contradiction = true;
            return Err(duplicate_imsi(row.imsi));
        }
        Ok(is_new)
    }
}

impl Import {
    pub(super) async fn check(&mut self, items: Vec<(u64, Item)>) -> Result<Chunk> {
        let imsis = items.iter().filter_map(|(_, item)| match item {
            Item::Subscriber(row) => Some(row.imsi),
            _ => None,
        });
        let imsis: Vec<_> = imsis.collect();
        let mut tx = self.importer.store.snapshot().await?;
        let known = tx.subscribers(&imsis).await?;
        tx.refresh_vault(self.importer.store.vault()).await?;
        drop(tx);
        let mut chunk = Chunk::default();
        for (line, item) in items {
            if let Err(problem) = scrubbed(|| self.check_item(item, &known, &mut chunk)) {
                self.reject(line, problem);
            }
        }
        Ok(chunk)
    }

    fn check_item(
        &mut self,
        item: Item,
        known: &[StoredSubscriber],
        chunk: &mut Chunk,
    ) -> Result<()> {
        match item {
            Item::Subscriber(row) => {
                let found = known.binary_search_by_key(&row.imsi, |stored| stored.row.imsi);
                chunk
                    .rows
                    .extend(self.check_subscriber(*row, found.ok().map(|index| &known[index]))?);
            }
            Item::Retired(imsi, sqn_he) if self.seen.is_new(imsi) => {
                chunk.rows.push(Row::raising(imsi, sqn_he))
            }
            Item::Retired(imsi, _) => return Err(duplicate_imsi(imsi)),
            Item::Nonce(imsi, rand1) => {
                chunk.nonces.push(Nonce { imsi: imsi.to_key(), rand1: rand1.0.into() })
            }
            Item::Origin(Origin { export_time, advances }) => {
                self.origin =
                    Some(Origin { export_time: export_time.or(self.export_time()), advances });
            }
            Item::Past(time, caller, event) => {
                // In the exports of release 1, this record alone says when they were made.
                if matches!(&event, PastEvent::Audit(record) if record.action == "store.export") {
                    self.origin.get_or_insert_default().export_time =
                        self.export_time().max(Some(time));
                }
                if self.additions.was_empty {
                    chunk.history.push(StagedEvent::new(time, &caller, event));
                }
            }
            Item::Profile(name, profile) => {
                if !self.is_export() {
                    check_is_no_key("name", name.as_str())?;
                }
                self.additions.add_profile(name, profile)?;
            }
            Item::Plan(name, plan) => {
                check_plan(&name, &plan)?;
                self.additions.add_plan(name, plan)?;
            }
            Item::HomeKey(id, key) => self.additions.add_home_key(id, key)?,
            Item::Node(position, node) => {
                self.additions.add_node(position, node, self.importer.max_nodes)?
            }
        }
        Ok(())
    }

    /// Whether the file is another store's export. That is taken whole, even with names that look
    /// like keys.
    fn is_export(&self) -> bool {
        self.origin.is_some()
    }

    fn export_time(&self) -> Option<Time> {
        self.origin.as_ref()?.export_time
    }

    fn check_subscriber(
        &mut self,
        row: ImportedSubscriber,
        known: Option<&StoredSubscriber>,
    ) -> Result<Option<Row>> {
        if !self.is_export() {
            check_edit(&row.edit)?;
        }
        let ImportedSubscriber { imsi, sqn_he, .. } = row;
        let vault = self.importer.store.vault();
        let old_profile = known.and_then(|it| self.additions.profile_name(it.row.profile)).cloned();
        let old_plan = known.and_then(|it| self.additions.plan_name(it.row.plan)).cloned();
        let plan = self
            .additions
            .use_plan(row.edit.plan.clone().or(old_plan.clone()).unwrap_or_default())?;
        let base = row.edit.profile.clone().or(old_profile.clone()).unwrap_or_default();
        let (profile, parameters) =
            self.additions.profile_for(&base, row.ind_bits, row.res_length)?;
        let credentials = self.importer.admission.credentials(
            row.keys.clone(),
            Algorithm::default(),
            parameters,
        )?;
        if !self.seen.admits(&row, &credentials)? {
            return Ok(None);
        }
        let has_other_names =
            Some(&profile) != old_profile.as_ref() || Some(&plan) != old_plan.as_ref();
        let staged = |action, details, locations| {
            let ciphertext = self.encryption_key.encrypt(imsi, &credentials)?;
            let draft = Draft {
                algorithm: credentials.algorithm(),
                ciphertext,
                profile,
                plan,
                details,
                locations,
            };
            Ok(Some(Row::new(action, imsi, sqn_he, &draft)))
        };

        let Some(StoredSubscriber { row: old, counter, .. }) = known else {
            let mut details =
                Details { imei: row.imei, flag_time: row.flag_time, ..Details::default() };
            row.edit.apply(&mut details);
            self.summary.created += 1;
            return staged(Action::Create, details, row.locations);
        };

        let mut details = old.details.clone();
        row.edit.apply(&mut details);
        // A file is no reason to let a barred subscriber back in.
        details.barred |= old.details.barred;
        let has_other_settings = has_other_names || details != old.details;
        let is_same =
            vault.with_keys(imsi, old.algorithm, &old.ciphertext, |keys| *keys == credentials);
        let has_other_keys = !is_same.unwrap_or(false);
        if self.options.replace && (has_other_keys || has_other_settings) {
            self.summary.replaced += 1;
            return staged(Action::Replace, details, Locations::new());
        }
        if has_other_keys {
            return Err(Error::OtherKeys(imsi));
        }
        self.summary.differing += u64::from(has_other_settings);
        if sqn_he > counter.value().sqn_he {
            self.summary.raised += 1;
            return Ok(Some(Row::raising(imsi, sqn_he)));
        }
        self.summary.unchanged += 1;
        Ok(None)
    }
}

fn duplicate_imsi(imsi: Imsi) -> Error {
    Invalid::new(format!("{imsi} is on an earlier line too; keep only the right one"))
        .of("imsi")
        .into()
}
