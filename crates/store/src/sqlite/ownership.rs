//! Making sure that only one process changes the counters, in files that the next start will find.

use std::{
    fs::{File, OpenOptions, TryLockError},
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

use crate::{Error, Result};

/// Closing any descriptor of the database drops SQLite's own locks on it, so this is kept
/// for as long as the connection is used.
pub(super) struct Ownership {
    /// The database file is locked itself, since someone may remove the lock file as stale. On
    /// Linux, `flock` and SQLite's `fcntl` locks do not affect each other.
    database: File,
    /// This file's lock keeps out release 1, and a daemon whose database has taken the name of
    /// ours. The file holds the number of the last commit of counters.
    lock_file: File,
    /// Whether the lock file was there before this process came.
    pub(super) found_lock_file: bool,
    /// The write-ahead log, which is open only to see whether it has been deleted.
    log: Option<File>,
}

impl Ownership {
    /// `None` if another process owns the database.
    pub(super) fn take(path: &Path) -> Result<Option<Self>> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(true).truncate(false).mode(0o600);
        let lock_path = path.with_added_extension("lock");
        let found_lock_file = lock_path.exists();
        let lock_file = options.open(lock_path)?;
        if !try_lock(&lock_file)? {
            return Ok(None);
        }
        let database = File::open(path)?;
        let is_ours = !cfg!(target_os = "linux") || try_lock(&database)?;
        Ok(is_ours.then_some(Self { database, lock_file, found_lock_file, log: None }))
    }

    /// To be called once SQLite has opened its write-ahead log.
    pub(super) fn watch_log(&mut self, database: &Path) -> Result<()> {
        let mut path = database.as_os_str().to_owned();
        path.push("-wal");
        self.log = Some(File::open(path)?);
        Ok(())
    }

    /// The last commit that an owner has recorded. A database without that commit has lost its
    /// log, or is an older copy. `None` means that no owner has run with this lock file.
    pub(super) fn recorded_commit(&self) -> Option<i64> {
        let mut number = [0; 8];
        self.lock_file.read_exact_at(&mut number, 0).ok()?;
        Some(i64::from_le_bytes(number) % (1 << 62))
    }

    /// The record only helps to detect a restore, so this waits for no disk and fails no request.
    pub(super) fn record_commit(&self, commit: i64) {
        let _ = self.lock_file.write_all_at(&commit.to_le_bytes(), 0);
    }

    /// SQLite goes on writing to a file that has been deleted, where nothing survives a restart.
    pub(super) fn check_files(&self) -> Result<()> {
        for file in self.log.iter().chain([&self.database]) {
            if file.metadata()?.nlink() == 0 {
                return Err(Error::unavailable(
                    "its file, or the -wal beside it, has been deleted; stop aucd with SIGTERM",
                ));
            }
        }
        Ok(())
    }
}

fn try_lock(file: &File) -> Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}
