//! The profiles, or the plans, that an import's rows can name: the store's, and its own.

use std::{collections::BTreeMap, fmt::Display};

use aucd_model::{Error, Result};

pub(super) struct NamedEntries<Id, Name, T> {
    /// What an entry is called in a message: "profile" or "plan".
    noun: &'static str,
    /// How many entries a store may hold.
    max_entries: usize,
    entries: BTreeMap<Name, Entry<T>>,
    names: BTreeMap<Id, Name>,
}

struct Entry<T> {
    value: T,
    /// Whether a subscriber has this entry, in the store or earlier in the import.
    is_in_use: bool,
    is_saved: bool,
}

impl<Id: Ord, Name: Ord + Clone + Display, T: PartialEq> NamedEntries<Id, Name, T> {
    pub(super) fn new(noun: &'static str, max_entries: usize) -> Self {
        Self { noun, max_entries, entries: BTreeMap::new(), names: BTreeMap::new() }
    }

    /// Adds an entry that the store already has.
    pub(super) fn add_stored(&mut self, id: Id, name: Name, value: T, is_in_use: bool) {
        self.names.insert(id, name.clone());
        self.entries.insert(name, Entry { value, is_in_use, is_saved: true });
    }

    /// Adds an entry that the import brings.
    pub(super) fn add(&mut self, name: Name, value: T) -> Result<()> {
        if self.must_save(&name, &value, true)? {
            self.entries.insert(name, Entry { value, is_in_use: false, is_saved: false });
        }
        Ok(())
    }

    /// Returns false if an equal entry exists already, and fails if this one cannot be saved. An
    /// entry that is not in use can be replaced, unless another import runs and may count on it.
    pub(super) fn must_save(&self, name: &Name, value: &T, is_only_import: bool) -> Result<bool> {
        let noun = self.noun;
        match self.entries.get(name) {
            Some(known) if known.value == *value => Ok(false),
            Some(known) if known.is_in_use || !is_only_import => Err(Error::Precondition(format!(
                "{noun} {name} is in use with other parameters; make them match with `aucd {noun} update`"
            ))),
            None if self.entries.len() >= self.max_entries => {
                Err(Error::Limit(format!("a store holds {} {noun}s", self.max_entries)))
            }
            _ => Ok(true),
        }
    }

    pub(super) fn get(&self, name: &Name) -> Result<&T> {
        let entry = self.entries.get(name).ok_or_else(|| unknown(self.noun, name))?;
        Ok(&entry.value)
    }

    pub(super) fn mark_in_use(&mut self, name: &Name) -> Result<&T> {
        let entry = self.entries.get_mut(name).ok_or_else(|| unknown(self.noun, name))?;
        entry.is_in_use = true;
        Ok(&entry.value)
    }

    pub(super) fn name_of(&self, id: &Id) -> Option<&Name> {
        self.names.get(id)
    }

    pub(super) fn unsaved(&self) -> impl Iterator<Item = (&Name, &T)> {
        let unsaved = self.entries.iter().filter(|(_, entry)| !entry.is_saved);
        unsaved.map(|(name, entry)| (name, &entry.value))
    }
}

fn unknown(noun: &str, name: &impl Display) -> Error {
    Error::NotFound(format!("{noun} {name}"))
}
