//! What is left of a SQLite store once it has moved to Postgres: nothing that could serve.
//!
//! The file is marked and renamed. A note takes its place, since a daemon with the old settings
//! would otherwise make an empty store there, and turn every phone away.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use super::restore_check::MOVED;
use crate::{DatabaseUrl, Error, Result, Store, sql::params};

const EXTENSION: &str = "moved";
const NOTE_EXTENSION: &str = "moved.txt";

/// Refuses to serve a moved store, under either its old name or its new one.
pub(super) fn check_path(path: &Path) -> Result<()> {
    // Release 1 renamed the file, and neither marked it nor left a note.
    if path.extension().is_some_and(|extension| extension == EXTENSION) {
        return Err(Error::moved());
    }
    let traces = [NOTE_EXTENSION, EXTENSION].map(|extension| path.with_added_extension(extension));
    match traces.iter().find(|trace| trace.exists()) {
        Some(trace) if !path.exists() => Err(Error::Refused(format!(
            "the store was moved to Postgres, so set `database` to that; to start an empty one \
             here, first remove {}",
            trace.display()
        ))),
        _ => Ok(()),
    }
}

/// A store that has been taken out of service.
pub(crate) struct SetAside {
    path: PathBuf,
    pub(crate) new_path: PathBuf,
    old_home: String,
}

impl SetAside {
    pub(crate) async fn new(store: &Store, path: &Path, target: &DatabaseUrl) -> Result<Self> {
        let path = path.canonicalize()?;
        let new_path = path.with_added_extension(EXTENSION);
        if new_path.exists() {
            return Err(Error::Refused(format!("{} is in the way", new_path.display())));
        }
        let old_home = set_home(store, MOVED).await?;
        let note = format!(
            "This store was moved to {target}. While this note is here, aucd makes no empty one in its place.\n"
        );
        fs::write(path.with_added_extension(NOTE_EXTENSION), note)?;
        rename(&path, &new_path)?;
        Ok(Self { path, new_path, old_home })
    }

    /// Puts the store back in service. The copy to Postgres must be known not to have committed.
    pub(crate) async fn undo(self, store: &Store) -> Result<()> {
        rename(&self.new_path, &self.path)?;
        fs::remove_file(self.path.with_added_extension(NOTE_EXTENSION))?;
        set_home(store, &self.old_home).await.map(drop)
    }
}

/// Returns the old value of `store_state.home`. The log is emptied into the main file, so that the
/// change survives a rename of that file.
async fn set_home(store: &Store, home: &str) -> Result<String> {
    let mut tx = store.administer().await?;
    let rows = tx.read("SELECT home FROM store_state", params![]).await?;
    let old = rows.first().map_or(Ok(String::new()), |row| row.get("home"))?;
    tx.write("UPDATE store_state SET home = $1", params![home]).await?;
    tx.commit().await?;
    store.close().await;
    Ok(old)
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    let renamed =
        fs::rename(from, to).and_then(|()| File::open(to.with_file_name("."))?.sync_all());
    renamed.map_err(|why| Error::Refused(format!("cannot rename {}: {why}", from.display())))
}
