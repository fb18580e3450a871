//! Where a layout puts what it finds, and what it has to say about the file.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt, io,
};

use aucd_api::{ImportItem, import_item::Item};

use crate::{Options, Report, Result, unreadable};

/// The most items of one list in the report's notes.
const MAX_LISTED_ITEMS: usize = 60;

/// A flag of the command line that must not go without effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Flag {
    Op,
    TransportKey,
    Algorithm,
    Profile,
    Plan,
    /// One `--column` flag, by its index among them.
    Column(usize),
    Ignored(usize),
    SqnBase,
    ShortImsi,
    Drop2gKeys,
}

impl fmt::Display for Flag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Op => "--op",
            Self::TransportKey => "--transport-key",
            Self::Algorithm => "--algorithm",
            Self::Profile => "--profile",
            Self::Plan => "--plan",
            Self::Column(_) => "--column",
            Self::Ignored(_) => "--ignore-column",
            Self::SqnBase => "--sqn-base",
            Self::ShortImsi => "--short-imsi",
            Self::Drop2gKeys => "--drop-2g-keys",
        })
    }
}

pub(crate) struct Output<'a> {
    pub(crate) options: &'a Options,
    sink: &'a mut dyn FnMut(ImportItem) -> io::Result<()>,
    pub(crate) report: Report,
    pub(crate) items: u64,
    problems: u64,
    /// The length of the first subscriber's IMSI.
    pub(crate) imsi_digits: Option<usize>,
    pub(crate) lacks_sqns: bool,
    pub(crate) used: BTreeSet<Flag>,
    /// The names of the plans that have been sent.
    pub(crate) plans: BTreeSet<String>,
    lists: BTreeMap<&'static str, Vec<String>>,
}

impl<'a> Output<'a> {
    pub(crate) fn new(
        options: &'a Options,
        sink: &'a mut dyn FnMut(ImportItem) -> io::Result<()>,
    ) -> Self {
        Self {
            options,
            sink,
            report: Report::default(),
            items: 0,
            problems: 0,
            imsi_digits: None,
            lacks_sqns: false,
            used: BTreeSet::new(),
            plans: BTreeSet::new(),
            lists: BTreeMap::new(),
        }
    }

    pub(crate) fn item(&mut self, line: u64, item: Item) -> Result<()> {
        self.items += 1;
        self.mark(line, item)
    }

    /// Sends an item that is not one of the file's rows.
    pub(crate) fn mark(&mut self, line: u64, item: Item) -> Result<()> {
        Ok((self.sink)(ImportItem { line, item: Some(item) })?)
    }

    pub(crate) fn problem(&mut self, line: u64, cause: impl Into<String>) -> Result<()> {
        self.problems += 1;
        self.item(line, Item::Problem(cause.into()))
    }

    pub(crate) fn note(&mut self, note: &str) {
        if !self.report.notes.contains(note) {
            self.report.notes.insert(note.into());
        }
    }

    /// Adds to the note that starts with `title`.
    pub(crate) fn list(&mut self, title: &'static str, item: String) {
        let list = self.lists.entry(title).or_default();
        if list.len() < MAX_LISTED_ITEMS && !list.contains(&item) {
            list.push(item);
        }
    }

    pub(crate) fn finish(mut self) -> Result<Report> {
        if self.items == 0 {
            return unreadable("the file holds no subscriber");
        }
        // Where no row is good, the problems say more.
        if self.problems < self.items {
            self.check_flags()?;
        }
        if self.lacks_sqns {
            self.note(
                "Rows without an SQN start at 0: a card that has been used resynchronises once.",
            );
        }
        for (title, list) in &self.lists {
            self.report.notes.insert(format!("{title}: {}.", list.join(", ")));
        }
        Ok(self.report)
    }

    /// Checks that each flag had an effect. An unused flag that was meant to decide keys or cards
    /// stops the import. The others only answer a question that did not arise.
    fn check_flags(&mut self) -> Result<()> {
        let options = self.options;
        let switches = [
            (Flag::Op, options.op.is_some()),
            (Flag::TransportKey, options.transport.key.is_some()),
            (Flag::Algorithm, options.algorithm.is_some()),
            (Flag::Profile, options.profile.is_some()),
            (Flag::Plan, options.plan.is_some()),
            (Flag::SqnBase, options.sqn_base.is_some()),
            (Flag::ShortImsi, options.short_imsi.is_some()),
            (Flag::Drop2gKeys, options.drop_2g_keys),
        ];
        let given = switches.into_iter().filter_map(|(flag, is_given)| is_given.then_some(flag));
        let columns = (0..options.columns.len()).map(Flag::Column);
        for flag in
            given.chain(columns).chain((0..options.ignored_columns.len()).map(Flag::Ignored))
        {
            match flag {
                _ if self.used.contains(&flag) => {}
                Flag::SqnBase | Flag::ShortImsi | Flag::Drop2gKeys => {
                    self.note(&format!("{flag} had no effect on this file."))
                }
                Flag::Column(_) | Flag::Ignored(_) => {
                    return unreadable(format!("{flag}: the file has no such column"));
                }
                _ => {
                    return unreadable(format!(
                        "{flag} has no effect, since the file says otherwise: leave it out"
                    ));
                }
            }
        }
        Ok(())
    }
}
