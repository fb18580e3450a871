use std::{
    fs::{DirBuilder, File},
    io,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// A new file with mode 0600 that gets its name only once it is whole and on disk, and never
/// replaces another.
pub struct PrivateFile {
    draft: NamedTempFile,
    path: PathBuf,
}

impl PrivateFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        if path == "-" {
            return Err(io::Error::other("it goes to a file, never to standard output"));
        }
        if path.symlink_metadata().is_ok() {
            let reason = "it exists already and is never overwritten";
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, reason));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(folder(path))?;
        // A process that is killed leaves its draft, perhaps with keys in it, so it is not hidden.
        let mut prefix = path.file_name().unwrap_or_default().to_owned();
        prefix.push(".partial-");
        Ok(Self { draft: NamedTempFile::with_prefix_in(prefix, folder(path))?, path: path.into() })
    }

    pub fn file(&self) -> &File {
        self.draft.as_file()
    }

    pub(crate) fn draft_path(&self) -> &Path {
        self.draft.path()
    }

    pub fn finish(self) -> io::Result<()> {
        self.draft.as_file().sync_all()?;
        self.draft.persist_noclobber(&self.path)?;
        File::open(folder(&self.path))?.sync_all()
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
