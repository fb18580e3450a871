//! The statements that serve a whole batch of requests, with a list for each column.
//!
//! `= ANY(ARRAY[..])` leaves the planner only a look-up for each item. With `=`, statistics from a
//! time when the table was tiny would have it walk the whole table.

use aucd_model::Contact;

use crate::{
    CardRequest, Counter,
    sql::{Value, params},
    tables::LocationChange,
};

/// SQL and its parameters.
pub(super) type Statement = (&'static str, Vec<Value>);

/// Locks the cards by writing what is forecast, and returns them as they were. With no other kind
/// of join allowed, the rows are locked in the order of the list.
pub(super) fn take_cards(requests: &[CardRequest]) -> Statement {
    let mut requests = requests.to_vec();
    requests.sort_by_key(|request| request.imsi);
    requests.dedup_by_key(|request| request.imsi);
    let column = |of: fn(&CardRequest) -> i64| requests.iter().map(of).collect::<Vec<_>>();
    if requests.iter().all(|request| request.vectors == 0) {
        let sql = "SELECT imsi, counter_value AS replaced_value, counter_value, algorithm, profile,
            barred, amf, sealed
            FROM subscribers WHERE imsi = ANY($1) ORDER BY imsi FOR NO KEY UPDATE";
        return (sql, params![column(|it| it.imsi.to_key())]);
    }
    let sql = "UPDATE subscribers
        SET replaced_value = counter_value, counter_value = (counter_value & ~cleared) + added
        FROM unnest($1, $2, $3) AS forecast (key, cleared, added) WHERE imsi = ANY(ARRAY[key])
        RETURNING imsi, replaced_value, counter_value, algorithm, profile, barred, amf, sealed";
    (
        sql,
        params![
            column(|it| it.imsi.to_key()),
            column(|it| if it.vectors == 0 { 0 } else { 31 }),
            column(|it| if it.vectors == 0 {
                0
            } else {
                i64::from(it.vectors) * 32 + i64::from(it.ind)
            })
        ],
    )
}

/// Each at most once.
pub(super) fn update_counters(counters: &[Counter]) -> Statement {
    let imsis: Vec<_> = counters.iter().map(|counter| counter.imsi.to_key()).collect();
    let values: Vec<_> = counters.iter().map(|counter| counter.value.pack()).collect();
    let sql = "UPDATE subscribers SET counter_value = moved.value
        FROM unnest($1, $2) AS moved (imsi, value)
        WHERE subscribers.imsi = ANY(ARRAY[moved.imsi])";
    (sql, params![imsis, values])
}

pub(super) fn change_locations(changes: &[LocationChange]) -> Vec<Statement> {
    const DELETE: &str = "DELETE FROM locations USING unnest($1, $2) AS gone (imsi, kind)
        WHERE locations.imsi = ANY(ARRAY[gone.imsi]) AND locations.kind = gone.kind";
    const UPDATE: &str = "UPDATE locations
        SET node = new.node, contact = nullif(new.contact, ''), time = new.time
        FROM unnest($1, $2, $3, $4, $5) AS new (imsi, kind, node, contact, time)
        WHERE locations.imsi = ANY(ARRAY[new.imsi]) AND locations.kind = new.kind";
    const INSERT: &str = "INSERT INTO locations SELECT imsi, kind, node, nullif(contact, ''), time
        FROM unnest($1, $2, $3, $4, $5) AS new (imsi, kind, node, contact, time)";
    let statement_for = |change: &LocationChange| match (change.replaces_one, change.new) {
        (_, None) => DELETE,
        (true, Some(_)) => UPDATE,
        (false, Some(_)) => INSERT,
    };
    let mut statements = Vec::new();
    for sql in [DELETE, UPDATE, INSERT] {
        let chosen: Vec<_> = changes.iter().filter(|it| statement_for(it) == sql).collect();
        if !chosen.is_empty() {
            statements.push((sql, location_columns(&chosen)));
        }
    }
    statements
}

fn location_columns(changes: &[&LocationChange]) -> Vec<Value> {
    let imsis: Vec<_> = changes.iter().map(|it| it.counter.imsi.to_key()).collect();
    let kinds: Vec<_> = changes.iter().map(|it| it.kind.to_string()).collect();
    let new: Vec<_> = changes.iter().filter_map(|it| it.new).collect();
    if new.is_empty() {
        return params![imsis, kinds];
    }
    let nodes: Vec<_> = new.iter().map(|it| it.node.to_string()).collect();
    let contacts = new.iter().map(|it| it.contact.as_ref().map_or("", Contact::as_str).to_owned());
    let times: Vec<_> = new.iter().map(|it| it.time.0).collect();
    params![imsis, kinds, nodes, contacts.collect::<Vec<_>>(), times]
}
