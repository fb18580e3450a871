//! Completions and man pages, made from the command line's own definition.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Command};
use clap_complete::Shell;

use crate::output;

#[derive(Args)]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut definition: Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut definition, "aucd", &mut script);
        output::write(format_args!("{}", String::from_utf8_lossy(&script)))
    }
}

#[derive(Args)]
pub struct Man {
    folder: PathBuf,
}

impl Man {
    pub fn run(self, definition: Command) -> Result<()> {
        fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(definition, &self.folder))
            .with_context(|| format!("cannot write into {}", self.folder.display()))
    }
}
