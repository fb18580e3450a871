//! Deciding what each row of an import means for the store.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use aucd_aka::{Algorithm, Credentials, Imsi, Invalid, Key};
use aucd_store::{ProfileId, Stored, Subscriber, Time};

use super::{
    Import, ImportedSubscriber, Item,
    history::{Past, PastEvent},
    staged::{Action, Chunk, Nonce, Row},
};
use crate::{Error, Origin, Result, subscribers::check_is_no_key};

/// Files that repeat a row are written by card programmers, and are short.
const ROWS_REMEMBERED: usize = 100_000;

/// The IMSIs so far: a bit each where they come in ranges, and 16 octets where they do not.
#[derive(Default)]
pub(super) struct Seen {
    blocks: HashMap<i64, u64>,
    digests: HashMap<Imsi, u64>,
    hasher: RandomState,
    /// Skipping the later of two rows for one IMSI would only guess that the earlier is right.
    pub(super) has_contradiction: bool,
}

impl Seen {
    fn is_new(&mut self, imsi: Imsi) -> bool {
        let (digits, length) = (imsi.to_key() / 100, imsi.to_key() % 100);
        let (block, bit) =
            (self.blocks.entry(digits / 64 * 16 + length).or_default(), 1 << (digits % 64));
        std::mem::replace(block, *block | bit) & bit == 0
    }

    /// False for a row that only repeats an earlier one.
    fn admits(&mut self, row: &ImportedSubscriber, keys: &Credentials) -> Result<bool> {
        let is_new = self.is_new(row.imsi);
        let digest = || {
            let keys = (keys.algorithm(), keys.k().expose(), keys.opc().map(Key::expose));
            self.hasher.hash_one((keys, &row.edit, row.sqn_he, row.ind_bits, row.res_length))
        };
        if is_new && self.digests.len() < ROWS_REMEMBERED {
            self.digests.insert(row.imsi, digest());
        } else if !is_new && self.digests.get(&row.imsi) != Some(&digest()) {
            self.has_contradiction = true;
            return Err(twice(row.imsi));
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
        let known = self.centre.store.snapshot().await?.subscribers(&imsis).await?;
        let mut chunk = Chunk::default();
        for (line, item) in items {
            let row = match item {
                Item::Subscriber(row) => {
                    let found = known.binary_search_by_key(&row.imsi, |it| it.subscriber.imsi);
                    self.check_subscriber(row, found.ok().map(|i| &known[i]))
                }
                Item::Retired(imsi, sqn_he) if self.seen.is_new(imsi) => {
                    Ok(Some(Row::raising(imsi, sqn_he)))
                }
                Item::Nonce(imsi, rand1) => {
                    chunk.nonces.push(Nonce { imsi: imsi.to_key(), rand1: rand1.0.into() });
                    Ok(None)
                }
                Item::Origin(origin) => {
                    self.origin = Some(Origin {
                        export_time: origin.export_time.or(self.export_time()),
                        advances: origin.advances,
                    });
                    Ok(None)
                }
                Item::Past(time, caller, event) => {
                    // In format 1, this record alone says when the export was made.
                    if matches!(&event, PastEvent::Audit(record) if record.action == "store.export")
                    {
                        self.origin.get_or_insert_default().export_time =
                            self.export_time().max(Some(time));
                    }
                    chunk
                        .history
                        .extend(self.additions.was_empty.then(|| Past::new(time, &caller, event)));
                    Ok(None)
                }
                Item::Retired(imsi, _) => Err(twice(imsi)),
                Item::Profile(name, profile) => {
                    let checked = if self.origin.is_some() {
                        Ok(())
                    } else {
                        check_is_no_key("name", name.as_str())
                    };
                    checked.and_then(|()| self.additions.add_profile(name, profile)).map(|()| None)
                }
                Item::HomeKey(id, key) => self.additions.add_home_key(id, key).map(|()| None),
                Item::Node(position, node) => self
                    .additions
                    .add_node(position, node, self.centre.settings.nodes)
                    .map(|()| None),
            };
            match row {
                Ok(row) => chunk.rows.extend(row),
                Err(problem) => self.reject(line, problem),
            }
        }
        Ok(chunk)
    }

    fn export_time(&self) -> Option<Time> {
        self.origin.as_ref()?.export_time
    }

    fn check_subscriber(
        &mut self,
        row: ImportedSubscriber,
        known: Option<&Stored>,
    ) -> Result<Option<Row>> {
        // An export is taken whole, whatever names its store was once given.
        if self.origin.is_none() {
            row.edit.check()?;
        }
        let (imsi, vault) = (row.imsi, self.centre.store.vault());
        let old_profile =
            known.and_then(|it| self.additions.name_of(it.subscriber.profile)).cloned();
        let base = row.edit.profile.clone().or(old_profile.clone()).unwrap_or_default();
        let (name, profile) = self.additions.profile_for(&base, row.ind_bits, row.res_length)?;
        let credentials =
            self.centre.credentials(row.keys.clone(), Algorithm::default(), profile)?;
        if !self.seen.admits(&row, &credentials)? {
            return Ok(None);
        }

        let Some(Stored { subscriber: old, counter, .. }) = known else {
            let sealed = vault.seal(imsi, &credentials)?;
            // The profile goes by name, since it may not exist yet.
            let mut new = Subscriber::new(imsi, credentials.algorithm(), sealed, ProfileId(0));
            row.edit.apply(&mut new);
            let ImportedSubscriber { imei, flag_time, cs_location, ps_location, .. } = row;
            let new = Subscriber { imei, flag_time, cs_location, ps_location, ..new };
            self.summary.created += 1;
            return Ok(Some(Row::new(Action::Create, &new, &name, row.sqn_he)));
        };

        let mut new = old.clone();
        row.edit.apply(&mut new);
        // A file is no reason to let a barred subscriber back in.
        new.barred |= old.barred;
        let has_other_settings = new != *old || Some(&name) != old_profile.as_ref();
        let has_other_keys =
            vault.open(imsi, old.algorithm, &old.sealed).ok().as_ref() != Some(&credentials);
        if self.options.replace && (has_other_keys || has_other_settings) {
            (new.algorithm, new.sealed) =
                (credentials.algorithm(), vault.seal(imsi, &credentials)?);
            self.summary.replaced += 1;
            return Ok(Some(Row::new(Action::Replace, &new, &name, row.sqn_he)));
        }
        if has_other_keys {
            return Err(Error::Precondition(format!(
                "subscriber {imsi} exists with other keys; import with --replace to overwrite them"
            )));
        }
        self.summary.differing += u64::from(has_other_settings);
        let is_ahead = row.sqn_he > counter.value().sqn_he;
        *if is_ahead { &mut self.summary.raised } else { &mut self.summary.unchanged } += 1;
        Ok(is_ahead.then(|| Row::raising(imsi, row.sqn_he)))
    }
}

fn twice(imsi: Imsi) -> Error {
    Invalid::new(format!("imsi: {imsi} is on an earlier line too; keep only the right one")).into()
}
