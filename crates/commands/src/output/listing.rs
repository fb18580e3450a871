//! Lists that are printed page by page, so that their length costs no memory.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Format, remark, say, table::Table, to_json, write};

const MAX_PAGE_SIZE: u64 = 1000;

pub struct Listing {
    format: Format,
    /// The most rows of one list. Zero means all.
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
        token: String,
        fetch: impl AsyncFnMut(u32, String) -> Result<(Vec<M>, String)>,
    ) -> Result<String> {
        let is_json = self.format.json;
        let mut opening = Some(self.opening(name));
        let mut table = Table::new(columns.iter().copied());
        let mut count = 0;
        let print = |rows: &[Value]| {
            write(format_args!("{}", opening.take().unwrap_or_default()))?;
            if is_json {
                for (number, row) in (count..).zip(rows) {
                    write(format_args!("{}\n    {row}", if number == 0 { "" } else { "," }))?;
                }
            } else {
                write(format_args!("{}", table.lines(rows)))?;
            }
            count += rows.len();
            Ok(())
        };
        let token = self.each_page(token, fetch, print).await?;
        match (self.format.json, count) {
            (true, _) => say!("\n  ],"),
            (false, 0) => say!("no {}", name.replace('_', " ")),
            (false, _) => {}
        }
        Ok(token)
    }

    /// Hands each page to `print`, up to the limit, and returns the token of what is left.
    pub async fn each_page<M: prost::Name>(
        &self,
        mut token: String,
        mut fetch: impl AsyncFnMut(u32, String) -> Result<(Vec<M>, String)>,
        mut print: impl FnMut(&[Value]) -> Result<()>,
    ) -> Result<String> {
        let mut wanted = if self.limit == 0 { u64::MAX } else { self.limit };
        loop {
            let (messages, next) = fetch(wanted.min(MAX_PAGE_SIZE) as u32, token).await?;
            print(&messages.iter().map(to_json).collect::<Result<Vec<_>>>()?)?;
            wanted = wanted.saturating_sub(messages.len() as u64);
            if next.is_empty() || wanted == 0 {
                return Ok(next);
            }
            token = next;
        }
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

    /// What stands before a list.
    fn opening(&mut self, name: &str) -> String {
        match (self.format.json, std::mem::replace(&mut self.has_started, true)) {
            (true, false) => format!("{{\n  \"{name}\": ["),
            (true, true) => format!("  \"{name}\": ["),
            (false, true) => "\n".into(),
            (false, false) => String::new(),
        }
    }
}
