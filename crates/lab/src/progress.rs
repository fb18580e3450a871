//! Progress bars.

use std::time::Duration;

use aucd_api::ImportProgress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar that is drawn on standard error, if that is a terminal. `counts` is a part of indicatif's
/// template.
pub fn progress(label: &str, length: Option<u64>, counts: &str) -> ProgressBar {
    let bar = if length.is_some() { "{bar:32}" } else { "{spinner}" };
    let style = ProgressStyle::with_template(&format!("{label:10} {bar} {counts}"));
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    let bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar.with_finish(ProgressFinish::AndClear)
}

/// A callback for an upload, which draws a bar once the daemon begins to apply the import.
pub fn import_progress() -> impl FnMut(ImportProgress) + Send {
    let mut bar = None;
    move |ImportProgress { applied, total }| {
        bar.get_or_insert_with(|| progress("applying", Some(total), "{human_pos} rows"))
            .set_position(applied)
    }
}
