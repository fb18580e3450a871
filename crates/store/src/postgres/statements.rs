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

/// Locks the cards, and returns each counter's old value as `replaced_value`.
///
/// Locking a row costs Postgres as much as updating it. So this writes a forecast of the new SQN,
/// and the commit needs a second update only where the forecast was wrong. The forecast takes every
/// card to have as many IND slots as the first. For example, with 32 slots, 5 vectors for IND 3
/// turn SQN 70 (SEQ 2, IND 6) into 227 (SEQ 7, IND 3).
///
/// `$1` lists the IMSIs in order, `$2` how many vectors each needs, and `$3` the IND of each. The
/// session allows only nested loops, so the rows are locked in the order of that list.
const FORECAST_COUNTERS: &str = "
    WITH usual AS (SELECT coalesce((SELECT 1::int8 << ind_bits::int FROM profiles
        WHERE id = (SELECT profile FROM subscribers WHERE imsi = ($1)[1])), 32) AS slots)
    UPDATE subscribers
    SET replaced_value = counter_value, counter_value = CASE vectors WHEN 0 THEN counter_value
        ELSE (counter_value & -(TABLE usual)) + vectors * (TABLE usual) + ind % (TABLE usual) END
    FROM unnest($1, $2, $3) AS request (key, vectors, ind) WHERE imsi = ANY(ARRAY[key])
    RETURNING imsi, replaced_value, counter_value, algorithm, profile, barred, amf, sealed";

const LOCK_CARDS: &str = "
    SELECT imsi, counter_value AS replaced_value, counter_value, algorithm, profile, barred, amf,
        sealed
    FROM subscribers WHERE imsi = ANY($1) ORDER BY imsi FOR NO KEY UPDATE";

pub(super) fn lock_cards(requests: &[CardRequest]) -> Statement {
    let mut requests = requests.to_vec();
    requests.sort_by_key(|request| request.imsi);
    requests.dedup_by_key(|request| request.imsi);
    let column = |of: fn(&CardRequest) -> i64| requests.iter().map(of).collect::<Vec<_>>();
    let imsis = column(|request| request.imsi.to_key());
    if requests.iter().all(|request| request.vectors == 0) {
        return (LOCK_CARDS, params![imsis]);
    }
    let vectors = column(|request| request.vectors.into());
    let inds = column(|request| request.ind.into());
    (FORECAST_COUNTERS, params![imsis, vectors, inds])
}

/// Each counter may be listed only once.
pub(super) fn update_counters(counters: &[Counter]) -> Statement {
    let imsis: Vec<_> = counters.iter().map(|counter| counter.imsi.to_key()).collect();
    let values: Vec<_> = counters.iter().map(|counter| counter.value.pack()).collect();
    let sql = "UPDATE subscribers SET counter_value = new.value
        FROM unnest($1, $2) AS new (imsi, value)
        WHERE subscribers.imsi = ANY(ARRAY[new.imsi])";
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
