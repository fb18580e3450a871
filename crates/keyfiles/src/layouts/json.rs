//! Exports of the databases of Open5GS and free5GC.

use serde_json::Value;

use super::documents;
use crate::{
    Output, Result, SqnBase,
    field::Field::{self, *},
    record::{Fields, Interpreter, Schema},
    rows::holds_key,
    text::Text,
};

/// Each field with the places where it can be. The first that has a value counts.
type Paths = &'static [(Field, &'static [&'static str])];

const OPEN5GS: Paths = &[
    (Imsi, &["imsi"]),
    (K, &["security.k"]),
    (Opc, &["security.opc"]),
    (Op, &["security.op"]),
    (Amf, &["security.amf"]),
    (Sqn, &["security.sqn"]),
    (Msisdn, &["msisdn"]),
    // 1 is operator-determined barring.
    (Barred, &["subscriber_status"]),
];

const FREE5GC: Paths = &[
    (Imsi, &["ueId"]),
    (K, &["encPermanentKey", "permanentKey.permanentKeyValue"]),
    (Opc, &["encOpcKey", "opc.opcValue"]),
    (Op, &["milenage.op.opValue"]),
    (Amf, &["authenticationManagementField"]),
    (Sqn, &["sequenceNumber.sqn", "sequenceNumber"]),
    (IndBits, &["sequenceNumber.indLength"]),
];

/// The line on which the JSON starts, below any title.
pub(super) fn recognise(start: &str) -> Option<u64> {
    let mut lines = (1..).zip(start.lines().map(str::trim));
    let opens = |text: &str| {
        text.starts_with('{')
            || text
                .strip_prefix('[')
                .is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['{', ']']))
    };
    lines
        .find(|(_, text)| opens(text) || holds_key(text))
        .filter(|(_, text)| opens(text))
        .map(|(line, _)| line)
}

pub(super) fn read(text: Text, first_line: u64, output: &mut Output) -> Result<()> {
    let (mut open5gs, mut free5gc) = (None, None);
    output.report.layout = "JSON".into();
    documents::for_each(text, first_line, |line, bytes| {
        let document: Value = match serde_json::from_slice(bytes) {
            Ok(document) => document,
            Err(why) => {
                let cause =
                    format!("column {}: this is not JSON; export with mongoexport", why.column());
                return output.problem(line + (why.line() as u64).saturating_sub(1), cause);
            }
        };
        let (interpreter, layout, paths, base) =
            match (find(&document, "ueId"), find(&document, "imsi")) {
                (Some(_), _) => (&mut free5gc, "a free5GC export", FREE5GC, Some(SqnBase::Hex)),
                (_, Some(_)) => (&mut open5gs, "an Open5GS export", OPEN5GS, None),
                _ => {
                    return output
                        .problem(line, "the object has neither imsi (Open5GS) nor ueId (free5GC)");
                }
            };
        let interpreter = match interpreter {
            Some(interpreter) => interpreter,
            empty => {
                let mut schema =
                    Schema::with_labels(paths.iter().map(|(field, at)| (*field, at[0].into())));
                schema.sqn_base = base;
                output.report.layout = layout.into();
                empty.insert(Interpreter::new(schema, output)?)
            }
        };

        // The web console wraps its keys.
        let roots = [Some(&document), find(&document, "AuthenticationSubscription")];
        let lookup =
            |path: &&str| roots.iter().flatten().find_map(|root| scalar(find(root, path)?));
        let mut texts: Vec<_> = paths
            .iter()
            .filter_map(|(field, at)| Some((*field, at.iter().find_map(lookup)?)))
            .collect();
        // Open5GS's SQN is a number. Only one that was typed in as a string is in no known base.
        if find(&document, "security.sqn").is_some_and(|sqn| !sqn.is_string())
            && let Some((_, text)) = texts.iter_mut().find(|(field, _)| *field == Sqn)
            && let Ok(number) = text.trim_end_matches(".0").parse::<u64>()
        {
            *text = format!("{number:#x}");
        }
        // Its other values are the operator's own, and mean Milenage to free5GC.
        texts.extend(
            lookup(&"algorithmId")
                .filter(|it| it.eq_ignore_ascii_case("tuak"))
                .map(|it| (Algorithm, it)),
        );
        if find(&document, "msisdn").is_some_and(|numbers| numbers.get(1).is_some()) {
            output.note("Of a subscriber's MSISDNs, only the first is taken.");
        }
        texts.push((Apns, apns(&document).join(",")));
        let mut fields = Fields::default();
        texts.iter().for_each(|(field, text)| fields.set(*field, text));
        // Both programs use OPc when they have both.
        if !fields.get(Opc).is_empty() {
            fields.set(Op, "");
        }
        interpreter.emit(line, &fields, output)
    })
}

fn find<'a>(root: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('.').try_fold(root, |value, name| {
        value.as_object()?.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, it)| it)
    })
}

/// Of an array, the first element; of MongoDB's `{"$numberLong": "96"}`, the number.
fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => (!text.is_empty()).then(|| text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        Value::Array(items) => scalar(items.first()?),
        Value::Object(object) => match object.iter().find(|(key, _)| key.starts_with('$')) {
            Some((_, number)) => scalar(number),
            // Anything else is left for its field to refuse.
            None => Some(long(value).map_or_else(|| "an object".into(), |it| it.to_string())),
        },
        Value::Null => None,
    }
}

/// A 64-bit number as Node.js writes it: two signed halves.
fn long(value: &Value) -> Option<u64> {
    let half = |name| Some(u64::from(find(value, name)?.as_i64()? as u32));
    Some(half("high")? << 32 | half("low")?)
}

/// The sessions of all slices in Open5GS.
fn apns(document: &Value) -> Vec<&str> {
    fn list<'a>(value: &'a Value, name: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
        find(value, name).and_then(Value::as_array).into_iter().flatten()
    }
    let sessions = list(document, "slice").flat_map(|slice| list(slice, "session"));
    let mut names = Vec::new();
    for name in sessions.filter_map(|session| find(session, "name")?.as_str()) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}
