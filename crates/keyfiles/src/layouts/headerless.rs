//! Tables that are known by the shape of their rows.

use std::net::IpAddr;

use aucd_aka::Key;

use super::grid::Shape;
use crate::{
    Options, SqnBase,
    columns::{Columns, number},
    field::{
        Field::{self, *},
        simplify,
    },
    rows::Row,
    values,
};

/// Finds a layout's columns, from the cells of one row and the index of its first key.
type Recogniser = fn(&[&str], usize) -> Option<Known>;

#[derive(Default)]
struct Known {
    layout: &'static str,
    fields: Vec<(Field, usize)>,
    /// A column that can look like a key, and is none.
    other: Option<usize>,
    note: Option<&'static str>,
}

pub(super) fn recognise_program(sample: &[Row], options: &Options) -> Option<Shape> {
    if !options.columns.is_empty() {
        return None;
    }
    data(sample).find_map(|row| {
        let cells: Vec<_> = row.cells.iter().map(values::clean).collect();
        let k = cells.iter().position(|cell| is_key(cell))?;
        let recognisers: [Recogniser; 4] = [srsran, magma, hostapd, pysim];
        let known = recognisers.iter().find_map(|recognise| recognise(&cells, k))?;
        // Only a column that says OP or OPc proves more than a header that is not understood.
        let is_proven = known.fields.iter().any(|(field, _)| *field == OpType);
        if !is_proven && has_header(sample, row, &known.fields) {
            return None;
        }
        let mut columns =
            Columns { sqn_base: Some(SqnBase::Hex), ..Columns::at_indexes(known.fields, options) };
        columns.ignored.extend(known.other);
        Some(Shape { layout: known.layout, columns, note: known.note, ..Shape::default() })
    })
}

fn from(first: usize, fields: &[Field]) -> Vec<(Field, usize)> {
    fields.iter().copied().zip(first..).collect()
}

fn is_hex(cell: &str, most: usize) -> bool {
    (1..=most).contains(&cell.len()) && cell.bytes().all(|c| c.is_ascii_hexdigit())
}

fn srsran(cells: &[&str], k: usize) -> Option<Known> {
    values::is_op(cells.get(k + 1)?).ok()?;
    let mut fields = from(k.checked_sub(1)?, &[Imsi, K, OpType, Opc, Amf]);
    // Older versions have no algorithm.
    match cells[..k - 1] {
        [.., name, algorithm] if !name.is_empty() || values::algorithm(algorithm).is_ok() => {
            fields.extend(from(k - 3, &[Name, Algorithm]));
        }
        [.., algorithm] if values::algorithm(algorithm).is_ok() => fields.push((Algorithm, k - 2)),
        [.., _] => fields.push((Name, k - 2)),
        [] => {}
    }
    // srsRAN Project has no SQN, so there the QCI follows the AMF.
    let is_address = |cell: &str| {
        cell.is_empty() || cell.eq_ignore_ascii_case("dynamic") || cell.parse::<IpAddr>().is_ok()
    };
    let is_qci = cells.get(k + 4).is_some_and(|it| it.len() <= 3)
        && cells.get(k + 5).is_none_or(|it| is_address(it));
    fields.extend((!is_qci).then_some((Sqn, k + 4)));
    let note =
        "srsRAN's QCI and static IP address name no APN, and are not read: the plan decides both.";
    Some(Known { layout: "srsRAN's user_db.csv", fields, note: Some(note), other: None })
}

/// What Magma's console takes as an upload.
fn magma(cells: &[&str], k: usize) -> Option<Known> {
    let [_, imsi, _, opc, state, rest @ ..] = cells else { return None };
    let has_imsi = imsi.get(..4).is_some_and(|it| it.eq_ignore_ascii_case("imsi"));
    if k != 2 || !has_imsi || !(opc.is_empty() || is_key(opc)) || values::is_active(state).is_none()
    {
        return None;
    }
    // Later versions list forbidden network types before the data plan.
    let is_types = |cell: &str| cell.split('|').all(|it| ["", "EPC", "5GC"].contains(&it));
    let has_types = rest.len() > 3 || rest.len() > 2 && is_types(rest[0]);
    let mut fields = from(0, &[Name, Imsi, K, Opc, State]);
    fields.push((Apns, 6 + usize::from(has_types)));
    let note = "Magma's data plans, policies and forbidden networks are not read: the plan decides the service.";
    Some(Known { layout: "Magma's upload file", fields, note: Some(note), other: None })
}

fn hostapd(cells: &[&str], k: usize) -> Option<Known> {
    let [opc, amf, sqn, ..] = cells[k + 1..] else { return None };
    let has_only_imsi = k > 0 && cells[..k - 1].iter().all(|cell| cell.is_empty());
    (has_only_imsi && is_key(opc) && is_hex(amf, 4) && sqn.len() == 12).then(|| Known {
        layout: "hostapd's milenage_db",
        fields: from(k - 1, &[Imsi, K, Opc, Amf, Sqn, ResLength]),
        ..Known::default()
    })
}

fn pysim(cells: &[&str], k: usize) -> Option<Known> {
    let [.., _, _, mcc, mnc, _, _] = cells[..k] else { return None };
    (is_key(cells.get(k + 1)?) && is_hex(mcc, 3) && is_hex(mnc, 3)).then(|| Known {
        layout: "pySim's output",
        fields: vec![(Iccid, k - 5), (Imsi, k - 2), (K, k), (Opc, k + 1)],
        other: Some(k - 1),
        note: None,
    })
}

/// Recognises columns that are given by number, or else just three: IMSI, K and OPc.
pub(super) fn recognise_plain(sample: &[Row], options: &Options) -> Option<Shape> {
    let given = options.columns.iter().filter(|mapping| !mapping.column.is_empty());
    let fields =
        given.map(|it| Some((it.field, number(&it.column)?))).collect::<Option<Vec<_>>>()?;
    let shape = |fields, note| Shape {
        layout: "a table with no header",
        columns: Columns::at_indexes(fields, options),
        note,
        ..Shape::default()
    };
    data(sample).find_map(|row| {
        if let Some((_, k)) = fields.iter().find(|(field, _)| matches!(field, K | Eki)) {
            let mut fields = fields.clone();
            let says_type =
                row.cells.iter().position(|cell| values::is_op(values::clean(cell)).is_ok());
            fields.extend(
                says_type.filter(|at| fields.iter().all(|it| it.1 != *at)).map(|at| (OpType, at)),
            );
            let is_whole =
                fields.iter().all(|(field, at)| !field.is_key() || *at < row.cells.len());
            return (is_whole && is_key(values::clean(row.cells.get(*k)?)))
                .then(|| shape(fields, None));
        }
        let first = row.cells.iter().position(|cell| !cell.trim().is_empty())?;
        let [_, k, opc] = row.filled().map(values::clean).collect::<Vec<_>>()[..] else {
            return None;
        };
        let note = Some("There is no header, so the columns are read as IMSI, K and OPc.");
        let fields = from(first, &[Imsi, K, Opc]);
        let is_plain = options.columns.is_empty()
            && is_key(k)
            && is_key(opc)
            && !has_header(sample, row, &fields);
        is_plain.then(|| shape(fields, note))
    })
}

/// The rows from which the layout is guessed. There are several, so that a bad first one does not
/// hide it.
fn data(sample: &[Row]) -> impl Iterator<Item = &Row> {
    sample.iter().filter(|row| !row.is_comment() && row.has_key()).take(10)
}

/// Whether a row above has as many cells and could name them otherwise than their shape suggests.
fn has_header(sample: &[Row], first: &Row, guessed: &[(Field, usize)]) -> bool {
    let mut above = sample.iter().take_while(|row| row.line < first.line);
    above.any(|row| {
        let is_wordy = row.filled().all(|cell| cell.contains(char::is_alphabetic));
        let could_be_header = !row.is_comment()
            && row.spaced.is_none()
            && row.filled().count() == first.filled().count();
        let names_op = row.filled().any(|it| Field::named(it) == Some(Op));
        !row.has_key()
            && (could_be_header && is_wordy || names_op || contradicts(row, first, guessed))
    })
}

/// Whether `row`, which may be a comment, puts a key elsewhere than guessed or calls the SQN decimal.
fn contradicts(row: &Row, first: &Row, guessed: &[(Field, usize)]) -> bool {
    let skipped = usize::from(row.spaced.is_some() && row.cells.get(0) == Some("#"));
    let differs = |(at, heading)| match Field::named(heading) {
        Some(field @ (K | Opc | Eki | Eopc)) => !guessed.contains(&(field, at)),
        Some(Sqn) => simplify(heading).ends_with("dec"),
        _ => false,
    };
    (row.cells.len() - skipped).abs_diff(first.cells.len()) <= 1
        && row.cells.iter().skip(skipped).enumerate().any(differs)
}

fn is_key(cell: &str) -> bool {
    cell.parse::<Key>().is_ok()
}
