//! Cutting text into rows of cells.

use std::io::{BufRead, BufReader, Read};

use csv::StringRecord;

use crate::{Error, Result, text::Allowance};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Separator {
    Character(u8),
    Spaces,
}

impl Separator {
    pub(crate) const USUAL: [Self; 5] = [
        Self::Character(b','),
        Self::Character(b';'),
        Self::Character(b'\t'),
        Self::Character(b'|'),
        Self::Spaces,
    ];
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) line: u64,
    pub(crate) cells: StringRecord,
    /// Where spaces separate the cells: the line as it was, since an empty cell shows only there.
    pub(crate) spaced: Option<String>,
}

impl Row {
    pub(crate) fn is_comment(&self) -> bool {
        self.filled().next().is_some_and(|cell| cell.starts_with('#'))
    }

    pub(crate) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim).filter(|cell| !cell.is_empty())
    }

    pub(crate) fn has_key(&self) -> bool {
        self.cells.iter().any(holds_key)
    }

    /// The cells of a row with spaces that has fewer words than `header`, if it is clear which
    /// are empty: two spaces in a row mark one, or the words stand under their headings.
    pub(crate) fn with_gaps(&self, header: &Self) -> Option<StringRecord> {
        let line = self.spaced.as_deref()?;
        for line in [line, line.trim_end(), line.trim()] {
            if line.split(' ').count() == header.cells.len() {
                return Some(line.split(' ').map(str::trim).collect());
            }
        }
        let starts = word_starts(header.spaced.as_deref()?);
        let mut cells = vec![""; starts.len()];
        for (start, word) in word_starts(line).iter().zip(line.split_whitespace()) {
            cells[starts.binary_search(start).ok()?] = word;
        }
        Some(cells.into())
    }
}

fn word_starts(line: &str) -> Vec<usize> {
    let pairs = std::iter::once(' ').chain(line.chars()).zip(line.chars()).enumerate();
    pairs
        .filter(|(_, (before, it))| before.is_whitespace() && !it.is_whitespace())
        .map(|it| it.0)
        .collect()
}

/// Whether there are 32 hex digits in a row, but for spaces.
pub(crate) fn holds_key(text: &str) -> bool {
    let is_part = |c: char| c.is_ascii_hexdigit() || c == ' ' || c == '\u{a0}';
    text.split(|c| !is_part(c)).any(|run| run.chars().filter(char::is_ascii_hexdigit).count() >= 32)
}

/// Lends each row that has anything in it to `each`. Every line of `text` ends in LF.
pub(crate) fn for_each(
    text: impl Read,
    separator: Separator,
    allowance: Option<&Allowance>,
    mut each: impl FnMut(&Row) -> Result<()>,
) -> Result<()> {
    let mut row = Row::default();
    let mut lend = |row: &Row| {
        allowance.inspect(|it| it.renew());
        if row.filled().next().is_some() { each(row) } else { Ok(()) }
    };
    let Separator::Character(character) = separator else {
        for line in BufReader::new(text).lines() {
            let line = line?;
            let cells = line.split_whitespace().collect();
            row = Row { line: row.line + 1, cells, spaced: Some(line) };
            lend(&row)?;
        }
        return Ok(());
    };
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(character)
        .has_headers(false)
        .flexible(true)
        .from_reader(text);
    while reader.read_record(&mut row.cells).map_err(|why| Error::Unreadable(why.to_string()))? {
        // The reader has passed the row's line end, and those inside its cells.
        let inside = row.cells.as_slice().bytes().filter(|octet| *octet == b'\n').count();
        row.line = reader.position().line().saturating_sub(1 + inside as u64).max(row.line + 1);
        lend(&row)?;
    }
    Ok(())
}
