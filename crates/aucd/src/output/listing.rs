//! Lists that are printed page by page, so that their length costs no memory.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Format, remark, say, table::Table, to_json, write};

const LARGEST_PAGE: u64 = 1000;

pub struct Listing {
    format: Format,
    /// Rows to a list. Zero is all.
    limit: u64,
    has_started: bool,
}

impl Listing {
    pub fn new(format: Format, limit: u64) -> Self {
        Self { format, limit, has_started: false }
    }

    /// Prints a list that comes in one piece.
    pub fn whole<M: prost::Name>(
        format: Format,
        name: &str,
        columns: &[&str],
        all: &[M],
    ) -> Result<()> {
        let rows = all.iter().map(to_json).collect::<Result<Vec<_>>>()?;
        if format.json || rows.is_empty() {
            return format.tell(&json!({ name: rows }), &format!("no {}", name.replace('_', " ")));
        }
        write(format_args!("{}", Table::new(columns.iter().copied()).lines(&rows)))
    }

    /// Prints one list, and returns the token of what is left. `fetch` takes a page's size and
    /// token. People see only `columns`.
    pub async fn list<M: prost::Name>(
        &mut self,
        name: &str,
        columns: &[&str],
        mut token: String,
        mut fetch: impl AsyncFnMut(u32, String) -> Result<(Vec<M>, String)>,
    ) -> Result<String> {
        let (mut table, mut count) = (Table::new(columns.iter().copied()), 0);
        loop {
            let wanted = if self.limit == 0 { LARGEST_PAGE } else { self.limit - count };
            let messages;
            (messages, token) = fetch(wanted.min(LARGEST_PAGE) as u32, token).await?;
            let rows = messages.iter().map(to_json).collect::<Result<Vec<_>>>()?;
            if count == 0 {
                self.open(name)?;
            }
            if self.format.json {
                for (number, row) in (count..).zip(&rows) {
                    write(format_args!("{}\n    {row}", if number == 0 { "" } else { "," }))?;
                }
            } else {
                write(format_args!("{}", table.lines(&rows)))?;
            }
            count += rows.len() as u64;
            if token.is_empty() || rows.is_empty() || (1..=count).contains(&self.limit) {
                break;
            }
        }
        match (self.format.json, count) {
            (true, _) => say!("\n  ],"),
            (false, 0) => say!("no {}", name.replace('_', " ")),
            (false, _) => {}
        }
        Ok(token)
    }

    pub fn finish(self, next_page_token: &str) -> Result<()> {
        if self.format.json {
            say!("  \"next_page_token\": {}\n}}", Value::from(next_page_token));
        } else if !next_page_token.is_empty() {
            remark(&format!(
                "There are more: --page-token {next_page_token}, or --limit 0 for all"
            ));
        }
        Ok(())
    }

    fn open(&mut self, name: &str) -> Result<()> {
        match (self.format.json, std::mem::replace(&mut self.has_started, true)) {
            (true, false) => write(format_args!("{{\n  \"{name}\": [")),
            (true, true) => write(format_args!("  \"{name}\": [")),
            (false, true) => write(format_args!("\n")),
            (false, false) => Ok(()),
        }
    }
}
