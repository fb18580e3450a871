use std::io::{self, IsTerminal};

use aucd_aka::named_enum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

named_enum! {
    pub enum LogFormat {
        Text = (1, "text"),
        Json = (2, "json"),
    }
}

pub fn start(format: LogFormat) {
    let filter =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        // Its own complaint about a full disk would go to the same place, and panic.
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs.with_target(false).with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}
