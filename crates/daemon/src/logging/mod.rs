//! The daemon's log, on standard error.

mod repeats;

use std::{
    env,
    io::{self, IsTerminal},
};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[derive(strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start_logging(format: LogFormat) {
    // The layer's own complaint about a full disk would go to standard error too, and panic.
    let lines = fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => lines.with_target(false).with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let filter = filter(&env::var("RUST_LOG").unwrap_or_default());
    tracing_subscriber::registry().with(lines).with(repeats::Limit::default()).with(filter).init();
}

/// Parses `RUST_LOG`. A directive that cannot be read is ignored, with a warning.
fn filter(directives: &str) -> Targets {
    let mut levels = Vec::new();
    for directive in directives.split(',').map(str::trim).filter(|it| !it.is_empty()) {
        match directive.parse::<Targets>() {
            Ok(_) => levels.push(directive),
            Err(why) => eprintln!("warning: RUST_LOG: {directive:?} is ignored: {why}"),
        }
    }
    let chosen = levels.join(",").parse().ok().filter(|_| !levels.is_empty());
    chosen.unwrap_or_else(|| Targets::new().with_default(LevelFilter::INFO))
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn the_default_is_info_and_a_bad_directive_spoils_no_other() {
        let shows =
            |directives, level| filter(directives).would_enable("aucd_store::sqlite", &level);
        for directives in ["", "aucd_store=loud", "info,hyper=trace"] {
            assert!(shows(directives, Level::INFO) && !shows(directives, Level::DEBUG));
        }
        assert!(shows("warn, a=b=c, aucd_store=DEBUG", Level::DEBUG));
    }
}
