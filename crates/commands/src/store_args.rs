//! The flags that say where the store and its settings are.

use std::path::PathBuf;

use anyhow::Result;
use aucd_daemon::Settings;
use clap::Args;

use crate::arguments::SecretArg;

/// The flags of every command that opens the store itself.
#[derive(Args)]
#[command(next_help_heading = "Store")]
pub struct StoreArgs {
    /// A file of settings, in TOML
    #[arg(long, value_name = "FILE", env = "AUCD_CONFIG", global = true)]
    config: Option<PathBuf>,
    /// sqlite://PATH or postgres://USER@HOST/DATABASE, or @FILE [default: sqlite://data/aucd.db]
    #[arg(long, value_name = "URL", global = true)]
    database: Option<SecretArg>,
    /// The file, or the pkcs11: URI, of the key that opens the database's keys [default: data/master.key]
    #[arg(long, value_name = "KEY", global = true)]
    master_key: Option<String>,
}

impl StoreArgs {
    /// Whether the command line, and not only the environment, names a store.
    pub fn has_flags(&self) -> bool {
        let usual_config = std::env::var_os("AUCD_CONFIG").map(PathBuf::from);
        self.database.is_some() || self.master_key.is_some() || self.config != usual_config
    }

    /// `flags` are those of the command, by the key that each sets.
    pub fn settings(&self, flags: &[(&str, Option<&str>)]) -> Result<Settings> {
        let database = self.database.as_ref().map(|url| url.read("--database")).transpose()?;
        let own = [
            ("database", database.as_ref().map(|url| url.as_str())),
            ("master_key", self.master_key.as_deref()),
        ];
        Settings::load(self.config.as_deref(), &[&own, flags].concat())
    }
}
