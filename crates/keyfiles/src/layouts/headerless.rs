//! Tables that are known by the shape of their rows.

use aucd_aka::Key;

use super::grid::Plan;
use crate::{
    Options, SqnBase,
    field::Field::{self, *},
    rows::Row,
    values,
};

/// srsRAN's user_db.csv, hostapd's milenage_db, and what pySim writes.
pub(super) fn recognise_program(sample: &[Row], options: &Options) -> Option<Plan> {
    if !options.columns.is_empty() {
        return None;
    }
    data(sample).find_map(|row| {
        let cells: Vec<_> = row.cells.iter().map(values::clean).collect();
        let k = cells.iter().position(|cell| is_key(cell))?;
        let (before, after) = (&cells[..k], &cells[k + 1..]);
        let filled_before = before.iter().filter(|cell| !cell.is_empty()).count();
        let is_hex = |cell: &str, most| {
            (1..=most).contains(&cell.len()) && cell.bytes().all(|c| c.is_ascii_hexdigit())
        };
        let (layout, first, fields): (_, _, &[Field]) = match (before, after) {
            ([.., algorithm, _], [op_type, ..]) if values::is_op(op_type).is_ok() => {
                let fields = &[Algorithm, Imsi, K, OpType, Opc, Amf, Sqn];
                // Older versions have no algorithm.
                let has_algorithm = filled_before > 2 || values::algorithm(algorithm).is_ok();
                (
                    "srsRAN's user_db.csv",
                    k - 1 - usize::from(has_algorithm),
                    &fields[usize::from(!has_algorithm)..],
                )
            }
            ([.., _], [opc, amf, sqn, ..])
                if filled_before == 1
                    && is_key(opc)
                    && is_hex(amf, 4)
                    && sqn.len() == 12
                    && !has_header(sample, row) =>
            {
                ("hostapd's milenage_db", k - 1, &[Imsi, K, Opc, Amf, Sqn, ResLength])
            }
            ([.., _, _, mcc, mnc, _, _], [opc, ..])
                if is_key(opc) && is_hex(mcc, 3) && is_hex(mnc, 3) =>
            {
                let columns = vec![(Imsi, k - 2), (K, k), (Opc, k + 1)];
                return Some(Plan { layout: "pySim's output", columns, ..Plan::default() });
            }
            _ => return None,
        };
        let columns = fields.iter().copied().zip(first..).collect();
        Some(Plan { layout, columns, sqn_base: Some(SqnBase::Hex), ..Plan::default() })
    })
}

/// Columns that are given by number, or else just three: IMSI, K and OPc.
pub(super) fn recognise_plain(sample: &[Row], options: &Options) -> Option<Plan> {
    let numbered = options
        .columns
        .iter()
        .map(|it| Some((it.field, it.column.parse::<usize>().ok()?.checked_sub(1)?)));
    let columns = numbered.collect::<Option<Vec<_>>>()?;
    data(sample).find_map(|row| {
        let plan = Plan { layout: "a table with no header", ..Plan::default() };
        if let Some((_, k)) = columns.iter().find(|(field, _)| matches!(field, K | Eki)) {
            return is_key(values::clean(row.cells.get(*k)?))
                .then(|| Plan { columns: columns.clone(), ..plan });
        }
        let first = row.cells.iter().position(|cell| !cell.trim().is_empty())?;
        let [_, k, opc] = row.filled().map(values::clean).collect::<Vec<_>>()[..] else {
            return None;
        };
        (columns.is_empty() && is_key(k) && is_key(opc) && !has_header(sample, row)).then(|| Plan {
            columns: [Imsi, K, Opc].into_iter().zip(first..).collect(),
            note: Some("There is no header, so the columns are read as IMSI, K and OPc."),
            ..plan
        })
    })
}

/// A few rows, so that a bad first one does not hide the layout.
fn data(sample: &[Row]) -> impl Iterator<Item = &Row> {
    sample.iter().filter(|row| !row.is_comment() && row.has_key()).take(10)
}

/// Whether a row above has as many cells and could name them otherwise than their shape suggests.
fn has_header(sample: &[Row], first: &Row) -> bool {
    let mut above = sample.iter().take_while(|row| row.line < first.line);
    above.any(|row| {
        let is_wordy = row.filled().all(|cell| cell.contains(char::is_alphabetic));
        let could_be_header = !row.is_comment()
            && row.spaced.is_none()
            && row.filled().count() == first.filled().count();
        !row.has_key()
            && (could_be_header && is_wordy || row.filled().any(|it| Field::named(it) == Some(Op)))
    })
}

fn is_key(cell: &str) -> bool {
    cell.parse::<Key>().is_ok()
}
