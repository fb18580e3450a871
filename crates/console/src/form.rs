//! What was typed into a form, what was wrong with it, and its controls.

use std::{
    cell::Cell,
    fmt::Display,
    num::{IntErrorKind, ParseIntError},
    str::FromStr,
};

use aucd_aka::{Invalid, Named, looks_like_key};
use axum::{
    body::to_bytes,
    extract::{FromRequest, Request},
    http::Uri,
};
use maud::{Markup, html};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};
use zeroize::Zeroizing;

use crate::visit::{PageError, explain};

const MAX_FORM_BYTES: usize = 64 << 10;
/// The prefix of a hidden control's name. That control holds the value with which another was first
/// drawn.
const INITIAL_VALUE_PREFIX: &str = "was-";

#[derive(Clone, Default)]
pub(crate) struct Form {
    values: Vec<(String, Zeroizing<String>)>,
    fault: Option<Fault>,
}

#[derive(Clone)]
struct Fault {
    /// The name of the control that is wrong, which is empty if no single one is.
    field: String,
    reason: String,
    /// The reason, with the field's name.
    message: String,
}

impl<S: Sync> FromRequest<S> for Form {
    type Rejection = PageError;

    async fn from_request(request: Request, _: &S) -> Result<Self, PageError> {
        let too_large = |_| Status::out_of_range(format!("a form may have {MAX_FORM_BYTES} bytes"));
        Ok(Self::parse(&to_bytes(request.into_body(), MAX_FORM_BYTES).await.map_err(too_large)?))
    }
}

impl Form {
    pub(crate) fn of_query(uri: &Uri) -> Self {
        Self::parse(uri.query().unwrap_or_default().as_bytes())
    }

    fn parse(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded);
        let values = pairs.map(|(name, value)| (name.into_owned(), value.into_owned().into()));
        Self { values: values.collect(), fault: None }
    }

    pub(crate) fn set(&mut self, name: &str, value: impl ToString) {
        self.values.retain(|(other, _)| other != name);
        self.values.push((name.into(), value.to_string().into()));
    }

    /// A control's value as it was typed, which is empty if it was not sent.
    pub(crate) fn untrimmed(&self, name: &str) -> &str {
        self.values.iter().find(|(other, _)| other == name).map_or("", |(_, value)| value)
    }

    pub(crate) fn get(&self, name: &str) -> &str {
        self.untrimmed(name).trim()
    }

    /// A control's value, or nothing if it could be a key. Only this may go into a page or a URL.
    pub(crate) fn harmless(&self, name: &str) -> &str {
        let value = self.untrimmed(name);
        if looks_like_key(value) { "" } else { value }
    }

    /// Notes the present values, so that saving leaves alone what others change meanwhile.
    #[must_use]
    pub(crate) fn remembering(mut self) -> Self {
        for (name, _) in self.values.clone() {
            // A browser drops line breaks from a field.
            let shown = self.harmless(&name).replace(['\r', '\n'], "");
            self.set(&format!("{INITIAL_VALUE_PREFIX}{name}"), shown);
        }
        self
    }

    /// Whether a control has changed since [`Self::remembering`]. A box that is not ticked is not
    /// sent.
    pub(crate) fn has_changed(&self, name: &str) -> bool {
        let now = self.untrimmed(name);
        let was = self.untrimmed(&format!("{INITIAL_VALUE_PREFIX}{name}"));
        now != was && (now, was) != ("", "false")
    }

    pub(crate) fn changes<'a>(&self, fields: impl IntoIterator<Item = &'a str>) -> Vec<String> {
        fields.into_iter().filter(|name| self.has_changed(name)).map(String::from).collect()
    }

    pub(crate) fn is_ticked(&self, name: &str) -> bool {
        self.get(name) == "true"
    }

    /// The items of a control that holds a list, separated by commas.
    pub(crate) fn list(&self, name: &str) -> Vec<String> {
        let items = self.get(name).split(',').map(str::trim);
        items.filter(|item| !item.is_empty()).map(String::from).collect()
    }

    /// Parses a control's value, and returns `None` if it is empty.
    pub(crate) fn read<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Status> {
        let given = Some(self.get(name)).filter(|text| !text.is_empty());
        given.map(parse).transpose().map_err(|why| wrong(name, why))
    }

    pub(crate) fn parsed<T: FromStr<Err = Invalid>>(
        &self,
        name: &str,
    ) -> Result<Option<T>, Status> {
        self.read(name, str::parse)
    }

    pub(crate) fn named<T: Named>(&self, name: &str) -> Result<Option<T>, Status> {
        self.read(name, T::from_name)
    }

    pub(crate) fn number<T: FromStr<Err = ParseIntError>>(
        &self,
        name: &str,
    ) -> Result<Option<T>, Status> {
        self.read(name, |text| {
            text.parse().map_err(|why: ParseIntError| match why.kind() {
                IntErrorKind::PosOverflow => "is too large",
                _ => "expected a whole number",
            })
        })
    }

    /// Notes why the form was refused. `control` gives the control for a field of the API.
    pub(crate) fn refused(mut self, status: &Status, control: impl FnOnce(&str) -> &str) -> Self {
        let details = status.get_details_bad_request();
        let violation = details.and_then(|details| details.field_violations.into_iter().next());
        let (field, reason) = violation.map(|it| (it.field, it.description)).unwrap_or_default();
        let field = control(field.rsplit('.').next().unwrap_or_default()).into();
        self.fault = Some(Fault { field, reason, message: explain(status) });
        self
    }

    pub(crate) fn is_wrong(&self, name: &str) -> bool {
        self.fault.as_ref().is_some_and(|fault| fault.field == name)
    }

    /// Lays out the controls, under the fault if that belongs to none of them.
    pub(crate) fn show(&self, controls: impl FnOnce(&Controls) -> Markup) -> Markup {
        let drawing = Controls { form: self, has_shown_fault: Cell::new(false) };
        let controls = controls(&drawing);
        html! {
            @if let Some(fault) = self.fault.as_ref().filter(|_| !drawing.has_shown_fault.get()) {
                p.alert role="alert" { (fault.message) }
            }
            (controls)
            @for (name, _) in self.values.iter().filter(|(name, _)| name.starts_with(INITIAL_VALUE_PREFIX) && !looks_like_key(name)) {
                input type="hidden" name=(name) value=(self.harmless(name));
            }
        }
    }
}

/// Puts a refusal of something that exists already beside the field that names it.
pub(crate) fn clash_in(field: &str, status: Status) -> Status {
    if status.code() == Code::AlreadyExists { wrong(field, status.message()) } else { status }
}

/// A refusal of the console's own, in the shape of the daemon's.
pub(crate) fn wrong(field: &str, reason: impl Display) -> Status {
    let details = ErrorDetails::with_bad_request_violation(field, reason.to_string());
    Status::with_error_details(Code::InvalidArgument, format!("{field}: {reason}"), details)
}

pub(crate) struct Controls<'a> {
    form: &'a Form,
    has_shown_fault: Cell<bool>,
}

impl Controls<'_> {
    pub(crate) fn text(&self, name: &str, label: &str, hint: &str) -> Markup {
        self.input(name, label, hint, self.form.harmless(name), "")
    }

    /// A control for a value captured from the air, which is as long as a key and is none.
    pub(crate) fn capture(&self, name: &str, label: &str, hint: &str) -> Markup {
        self.input(name, label, hint, self.form.get(name), "mono")
    }

    /// A control for a key, which is never filled in again.
    pub(crate) fn key(&self, name: &str, label: &str, hint: &str) -> Markup {
        self.input(name, label, hint, "", "mono")
    }

    /// Each option is a value and its label.
    pub(crate) fn select<V: AsRef<str>, L: AsRef<str>>(
        &self,
        name: &str,
        label: &str,
        hint: &str,
        options: impl IntoIterator<Item = (V, L)>,
    ) -> Markup {
        let is_wrong = self.fault_of(name).is_some();
        let select = html! {
            select id=(name) name=(name) aria-describedby={ (name) "-note" } aria-invalid=(is_wrong) autofocus[is_wrong] {
                @for (value, label) in options {
                    option value=(value.as_ref()) selected[value.as_ref() == self.form.get(name)] { (label.as_ref()) }
                }
            }
        };
        self.field(name, label, hint, select)
    }

    /// A group of options, of which none is chosen at first. Each is a value, its label and what it
    /// means.
    pub(crate) fn choice(&self, name: &str, legend: &str, options: &[[&str; 3]]) -> Markup {
        html! {
            fieldset.choice.wide {
                legend { (legend) }
                @for [value, label, meaning] in options {
                    label {
                        input type="radio" name=(name) value=(value) checked[*value == self.form.get(name)] required;
                        span { strong { (label) } small { (meaning) } }
                    }
                }
                @if let Some(reason) = self.fault_of(name) { small.error role="alert" { (reason) } }
            }
        }
    }

    pub(crate) fn tick(&self, name: &str, label: &str) -> Markup {
        html! {
            label.tick { input type="checkbox" name=(name) value="true" checked[self.form.is_ticked(name)]; (label) }
        }
    }

    /// The place for a fault of a whole group of controls.
    pub(crate) fn fault(&self, group: &str) -> Markup {
        html! { @if let Some(reason) = self.fault_of(group) { p.alert role="alert" { (reason) } } }
    }

    fn input(&self, name: &str, label: &str, hint: &str, value: &str, class: &str) -> Markup {
        let is_wrong = self.fault_of(name).is_some();
        let input = html! {
            input id=(name) name=(name) value=(value) class=(class) autocomplete="off" spellcheck="false"
                aria-describedby={ (name) "-note" } aria-invalid=(is_wrong) autofocus[is_wrong];
        };
        self.field(name, label, hint, input)
    }

    fn field(&self, name: &str, label: &str, hint: &str, control: Markup) -> Markup {
        html! {
            div.field {
                label for=(name) { (label) }
                (control)
                @match self.fault_of(name) {
                    Some(reason) => small.error id={ (name) "-note" } role="alert" { (reason) },
                    None => small id={ (name) "-note" } { (hint) },
                }
            }
        }
    }

    fn fault_of(&self, name: &str) -> Option<&str> {
        let fault = self.form.fault.as_ref().filter(|fault| fault.field == name)?;
        self.has_shown_fault.set(true);
        Some(&fault.reason)
    }
}

/// The options of a select for each value of an enum, by their names on the command line.
pub(crate) fn names<T: Named>() -> impl Iterator<Item = (&'static str, &'static str)> {
    T::ALL.iter().map(|value| (value.name(), value.name()))
}

/// The name of the value that has this number in the API.
pub(crate) fn name_of<T: Named>(number: i32, number_of: fn(T) -> i32) -> &'static str {
    T::ALL.iter().find(|value| number_of(**value) == number).map_or("", |value| value.name())
}
