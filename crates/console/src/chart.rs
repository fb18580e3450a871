//! The last hour as bars. Each series has a scale of its own, since a few failures matter beside
//! a million requests.

use aucd_api::Minute;
use maud::{Markup, html};

use crate::words::{clock, count};

const HEIGHT: u64 = 100;
const BAR: usize = 10;

pub(crate) fn activity(minutes: &[Minute]) -> Markup {
    let time_of = |minute: Option<&Minute>| {
        minute.and_then(|it| it.start_time).map(clock).unwrap_or_default()
    };
    html! {
        div.chart {
            (series("Requests", "requests", minutes, |it| it.requests))
            (series("Resynchronisations", "resyncs", minutes, |it| it.resyncs))
            (series("Failures", "failures", minutes, |it| it.failure_reports))
            (series("Refusals", "refusals", minutes, |it| it.refusals))
            div.axis {
                span { (time_of(minutes.first())) " UTC" }
                span { (time_of(minutes.get(minutes.len() / 2))) }
                span { "now" }
            }
        }
    }
}

fn series(label: &str, class: &str, minutes: &[Minute], value: fn(&Minute) -> u64) -> Markup {
    let total = minutes.iter().map(value).sum();
    let peak = minutes.iter().map(value).max().unwrap_or(0);
    html! {
        div.legend { span { (label) } strong { (count(total)) } }
        svg class=(class) viewBox={ "0 0 " (minutes.len() * BAR) " " (HEIGHT) } preserveAspectRatio="none"
            role="img" aria-label={ (label) ": at most " (count(peak)) " in a minute" } {
            @for (index, minute) in minutes.iter().enumerate() {
                @let height = (value(minute) * HEIGHT).checked_div(peak).unwrap_or(0).max(4);
                rect.idle[value(minute) == 0] x=(index * BAR + 1) y=(HEIGHT - height) width=(BAR - 2) height=(height) {
                    title { (minute.start_time.map(clock).unwrap_or_default()) " UTC: " (count(value(minute))) }
                }
            }
        }
    }
}
