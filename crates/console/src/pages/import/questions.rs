//! What a file cannot say for itself. Each control is named after the flag of `aucd subscriber
//! import`, by which the readers' messages ask for it.

use aucd_aka::{Algorithm, Named};
use aucd_keyfiles::{Encrypted, Options, ShortImsi, SqnBase, Transport, TransportIv};
use maud::{Markup, html};
use tonic::Status;

use crate::form::{Controls, Form, names, wrong};

/// The answers that are keys. They are never shown, so an empty answer keeps the earlier one.
const KEYS: [&str; 2] = ["op", "transport-key"];
const OTHERS: [&str; 12] = [
    "transport-iv",
    "kcv",
    "encrypted",
    "sqn-base",
    "short-imsi",
    "column",
    "ignore-column",
    "algorithm",
    "profile",
    "plan",
    "replace",
    "skip-invalid",
];

pub(super) fn carry_keys_over(earlier: &Form, answers: &mut Form) {
    for name in KEYS {
        if answers.get(name).is_empty() && !answers.is_ticked(&format!("forget-{name}")) {
            answers.set(name, earlier.get(name));
        }
    }
}

pub(super) fn agree(earlier: &Form, answers: &Form) -> bool {
    KEYS.iter().chain(&OTHERS).all(|name| earlier.get(name) == answers.get(name))
}

pub(super) fn options(answers: &Form) -> Result<Options, Status> {
    let columns = answers
        .list("column")
        .into_iter()
        .map(|mapping| mapping.parse().map_err(|why| wrong("column", why)));
    let text = |name| Some(answers.get(name).to_owned()).filter(|text| !text.is_empty());
    Ok(Options {
        op: answers.parsed("op")?,
        transport: Transport {
            key: answers.parsed("transport-key")?,
            iv: answers.named("transport-iv")?,
            encrypted: answers.named("encrypted")?,
            kcv: text("kcv"),
        },
        sqn_base: answers.named("sqn-base")?,
        short_imsi: answers.named("short-imsi")?,
        columns: columns.collect::<Result<_, _>>()?,
        ignored_columns: answers.list("ignore-column"),
        algorithm: answers.named("algorithm")?,
        profile: text("profile"),
        plan: text("plan"),
        drop_2g_keys: false,
    })
}

/// Shows the questions. Those that `messages` ask, or that have an answer, come first. The others
/// are collapsed.
pub(super) fn show(answers: &Form, messages: &str) -> Markup {
    answers.show(|controls| {
        let key = |name, label, hint| html! {
            div {
                (controls.key(name, label, hint))
                @if !answers.get(name).is_empty() { (controls.tick(&format!("forget-{name}"), "Forget the one that was given")) }
            }
        };
        let all = [
            ("op", key("op", "OP (--op)", "For rows that have neither OP nor OPc")),
            ("transport-key", key("transport-key", "Transport key (--transport-key)", "The AES key under which the file's keys are encrypted")),
            ("transport-iv", optional::<TransportIv>(controls, "transport-iv", "Its IV")),
            ("kcv", controls.text("kcv", "Its check value (--kcv)", "")),
            ("encrypted", optional::<Encrypted>(controls, "encrypted", "Encrypted columns")),
            ("sqn-base", optional::<SqnBase>(controls, "sqn-base", "How the SQNs are written")),
            ("short-imsi", optional::<ShortImsi>(controls, "short-imsi", "IMSIs that lost their zeros")),
            ("column", controls.text("column", "What a column holds (--column)", "As in k=Secret, opc=3")),
            ("ignore-column", controls.text("ignore-column", "Columns to leave (--ignore-column)", "Names or numbers, separated by commas")),
            ("algorithm", optional::<Algorithm>(controls, "algorithm", "Algorithm of rows that name none")),
            ("profile", controls.text("profile", "Card profile (--profile)", "")),
            ("plan", controls.text("plan", "Plan (--plan)", "")),
            ("replace", controls.tick("replace", "Overwrite the keys and settings of known subscribers (--replace)")),
            ("skip-invalid", controls.tick("skip-invalid", "Leave out the rows that have problems (--skip-invalid)")),
        ];
        let is_raised = |name: &str| messages.contains(&format!("--{name}")) || !answers.get(name).is_empty() || answers.is_wrong(name);
        let (raised, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|(name, _)| is_raised(name));
        html! {
            div.fields { @for (_, control) in raised { (control) } }
            details { summary { "More about this file" } div.fields { @for (_, control) in others { (control) } } }
        }
    })
}

fn optional<T: Named>(controls: &Controls, name: &str, label: &str) -> Markup {
    controls.select(
        name,
        &format!("{label} (--{name})"),
        "",
        [("", "")].into_iter().chain(names::<T>()),
    )
}
