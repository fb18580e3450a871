//! What an import would do, or has done.

use aucd_api::{ImportProblem, ImportSummary};
use aucd_keyfiles::Report;
use maud::{Markup, html};

use crate::{
    form::Form,
    layout::{card, fact, table},
    pages::plans,
    words::{count, quoted},
};

pub(super) fn show(report: &Report, summary: &ImportSummary) -> Markup {
    let problem = |it: &ImportProblem| html! { td { (it.line) } td.text { (quoted(&it.cause)) } };
    html! {
        @if summary.applied { p.alert.good role="status" { "The file is imported." } }
        (card(if summary.applied { "What it did" } else { "What it would do" }, html! {
            dl {
                (fact("Read as", quoted(&report.layout)))
                (fact("New subscribers", count(summary.created)))
                (fact("Overwritten", count(summary.replaced)))
                (fact("Counters raised", count(summary.raised)))
                (fact("Unchanged", count(summary.unchanged)))
                (fact("Problems", count(summary.problem_count)))
                @if !summary.new_profiles.is_empty() { (fact("New profiles", summary.new_profiles.join(", "))) }
            }
            ul.notes {
                @for note in &report.notes { li { (quoted(note)) } }
                @if summary.differing > 0 {
                    li { (count(summary.differing)) " known subscribers keep their settings, which differ from the file's." }
                }
                @if summary.shared_msisdns > 0 {
                    li { (count(summary.shared_msisdns)) " rows have another subscriber's number, so a look-up by it will fail." }
                }
            }
        }))
        @if summary.replaced > 0 && !summary.applied {
            p.alert.warn { "The keys and settings that are overwritten cannot be brought back." }
        }
        @if summary.problem_count > 0 {
            @let title = if summary.problem_count > summary.problems.len() as u64 { "The first problems" } else { "Problems" };
            (card(title, table(&["Line", "Problem"], summary.problems.iter().map(problem), "")))
        }
        @for plan in &summary.new_plans { (card(&format!("New plan: {}", plan.name), plans::show(plan))) }
    }
}

/// All the notes and problems, any of which could ask for a flag.
pub(super) fn messages(report: &Report, summary: &ImportSummary) -> String {
    let mut messages: Vec<_> =
        summary.problems.iter().map(|problem| problem.cause.as_str()).collect();
    messages.extend(report.notes.iter().map(String::as_str));
    if summary.problem_count > 0 {
        messages.push("--skip-invalid");
    }
    if summary.differing > 0 || summary.problems.iter().any(|problem| problem.needs_replace) {
        messages.push("--replace");
    }
    messages.join(" ")
}

pub(super) fn may_apply(summary: &ImportSummary, answers: &Form) -> bool {
    summary.problem_count == 0
        || answers.is_ticked("skip-invalid")
            && summary.created + summary.replaced + summary.raised > 0
}
