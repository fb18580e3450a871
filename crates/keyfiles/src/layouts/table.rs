//! Tables with a header: sysmocom's, pySim's, an export of PyHSS's `auc`, and home-made ones.

use super::grid::Plan;
use aucd_aka::Named;

use crate::{
    Options, Result, SqnBase,
    field::{Field, simplify},
    rows::{Row, holds_key},
    unreadable, values,
};

/// The header is above the first row that has a key.
pub(super) fn recognise(
    sample: &[Row],
    in_comment: bool,
    options: &Options,
) -> Result<Option<Plan>> {
    let above = sample.iter().take_while(|row| row.is_comment() || !row.has_key());
    let candidates: Vec<_> =
        above.filter(|row| row.is_comment() == in_comment && !row.has_key()).collect();
    // A title may mention IMSI and Ki too, so the row nearest to the data is tried first.
    for row in candidates.into_iter().rev() {
        let mut header = row.clone();
        if in_comment && header.spaced.is_some() && header.cells.get(0) == Some("#") {
            header.cells = row.cells.iter().skip(1).collect();
        }
        if let Some(plan) = plan(header, sample, options)? {
            return Ok(Some(plan));
        }
    }
    Ok(None)
}

/// `None` unless the header names an IMSI and a key.
pub(super) fn plan(header: Row, sample: &[Row], options: &Options) -> Result<Option<Plan>> {
    let names: Vec<_> = header.cells.iter().map(simplify).collect();
    let named =
        header.cells.iter().enumerate().filter_map(|(at, it)| Some((Field::named(it)?, at)));
    let mut columns: Vec<_> = named.collect();
    let mut not_found = None;
    for mapping in &options.columns {
        let by_name =
            names.iter().position(|name| !name.is_empty() && *name == simplify(&mapping.column));
        let at = by_name.or_else(|| mapping.column.parse::<usize>().ok()?.checked_sub(1));
        columns.retain(|column| column.0 != mapping.field && Some(column.1) != at);
        columns.extend(at.map(|at| (mapping.field, at)));
        not_found = not_found.or((at.is_none() && !mapping.column.is_empty()).then_some(mapping));
    }
    let place =
        |columns: &[(Field, usize)], field| columns.iter().find(|it| it.0 == field).map(|it| it.1);
    let is_there = |field| place(&columns, field).is_some_and(|at| at < names.len());
    let (has_imsi, has_k) = (is_there(Field::Imsi), is_there(Field::K) || is_there(Field::Eki));
    if let Some(mapping) = not_found.filter(|_| has_imsi || has_k) {
        return unreadable(format!("--column {}: the header has no such column", mapping.field));
    }
    if !has_imsi || !has_k {
        return Ok(None);
    }
    for (i, (field, at)) in columns.iter().enumerate() {
        if let Some(first) = place(&columns[..i], *field) {
            let (first, at) = (first + 1, at + 1);
            return unreadable(format!(
                "columns {first} and {at} could both be {field}: choose with --column {field}={first}"
            ));
        }
    }
    let opc_name = place(&columns, Field::Opc).and_then(|at| names.get(at));
    let is_mapped = options.columns.iter().any(|it| it.field == Field::Opc);
    if opc_name.is_some_and(|it| it == "opopc" || it == "oporopc")
        && !is_there(Field::OpType)
        && !is_mapped
    {
        let at = place(&columns, Field::Opc).unwrap_or_default() + 1;
        return unreadable(format!(
            "column {at} could be OP or OPc: give --column op={at} or --column opc={at}"
        ));
    }

    let mut unread = (0..names.len()).filter(|at| columns.iter().all(|it| it.1 != *at));
    let first = sample.iter().find(|row| row.line > header.line && row.has_key());
    let cell = |at| first.and_then(|row| row.cells.get(at)).map_or("", values::clean);
    let is_settled = |field| is_there(field) || options.columns.iter().any(|it| it.field == field);
    if ![Field::Op, Field::Opc, Field::Eopc].into_iter().any(is_settled)
        && let Some(at) =
            unread.clone().find(|at| names[*at].contains("op") && holds_key(cell(*at)))
    {
        let at = at + 1;
        return unreadable(format!(
            "column {at} may hold OPc: give --column opc={at}, op={at} or eopc={at}, or --column opc= to leave it out"
        ));
    }
    if !is_settled(Field::OpType)
        && let Some(at) = unread.find(|at| values::is_op(cell(*at)).is_ok())
    {
        columns.push((Field::OpType, at));
    }

    let mut plan =
        Plan { layout: "a table with a header", first_line: header.line + 1, ..Plan::default() };
    let sqn_name = place(&columns, Field::Sqn).and_then(|at| names.get(at));
    plan.sqn_base = SqnBase::ALL
        .iter()
        .copied()
        .find(|base| sqn_name.is_some_and(|it| it.ends_with(base.name())));
    if names.iter().any(|name| name == "aucid") {
        (plan.layout, plan.sqn_base) = ("PyHSS's table auc", Some(SqnBase::Dec));
    }
    if let Some(at) =
        place(&columns, Field::Algorithm).filter(|at| names.get(*at).is_some_and(|it| it == "algo"))
    {
        let mut cells =
            sample.iter().filter(|row| row.line > header.line).filter_map(|row| row.cells.get(at));
        if cells.all(|cell| values::clean(cell).bytes().all(|c| c.is_ascii_digit())) {
            columns.retain(|column| column.1 != at);
            plan.note = Some(
                "PyHSS's column algo chooses COMP128 for GSM, which aucd does not have: triplets will come from Milenage.",
            );
        }
    }
    Ok(Some(Plan { columns, header: Some(header), ..plan }))
}
