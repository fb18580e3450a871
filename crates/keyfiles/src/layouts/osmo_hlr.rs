//! osmo-hlr's SQLite database, opened read-only and with its write-ahead log.

use std::path::Path;

use futures_executor::{block_on, block_on_stream};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection, Row, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteRow},
};

use crate::{
    Error, Flag, Output, Result, SqnBase,
    columns::Columns,
    field::Field::{self, *},
    record::Interpreter,
    unreadable,
};

/// How many rows SQLite's thread may read ahead.
const ROW_BUFFER: usize = 1024;

const COLUMNS: [(Field, &str); 10] = [
    (Imsi, "imsi"),
    (Msisdn, "msisdn"),
    (Imei, "imei"),
    (CsAllowed, "nam_cs"),
    (PsAllowed, "nam_ps"),
    (K, "k"),
    (Op, "op"),
    (Opc, "opc"),
    (Sqn, "sqn"),
    (IndBits, "ind_bitlen"),
];

pub(super) fn recognise(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0")
}

pub(super) fn read(path: Option<&Path>, output: &mut Output) -> Result<()> {
    let Some(path) = path else {
        return unreadable("a database is read from its file, not from a pipe");
    };
    output.report.layout = "an osmo-hlr database".into();
    output.note("Stop osmo-hlr before the last import, so that no SQN is issued twice. Lines are subscriber ids.");
    let fields = COLUMNS.iter().copied().chain([(Algorithm, "algo_id_3g")]);
    let columns = Columns {
        headings: fields.clone().map(|(_, name)| name.into()).collect(),
        fields: fields.map(|(field, _)| field).zip(0..).collect(),
        sqn_base: Some(SqnBase::Dec),
        preferred: Some(Op),
        ..Columns::default()
    };
    let interpreter = Interpreter::new(columns, None, output)?;
    let mut connection = open(path)?;
    let names = sqlx::query_scalar(
        "SELECT name FROM pragma_table_info('subscriber')
        UNION SELECT name FROM pragma_table_info('auc_3g')",
    );
    let names: Vec<String> = block_on(names.fetch_all(&mut connection))?;
    if !names.iter().any(|name| name == "algo_id_3g") {
        return unreadable("this SQLite database is not osmo-hlr's");
    }
    // Early schemas have no IMEI, and the earliest no IND length.
    let columns = COLUMNS.map(|(_, name)| match names.iter().any(|it| it == name) {
        true => format!("CAST({name} AS TEXT) AS {name}"),
        false => format!("NULL AS {name}"),
    });
    let subscribers = sqlx::query(AssertSqlSafe(format!(
        "SELECT {}, id, algo_id_3g, algo_id_2g FROM subscriber
        LEFT JOIN auc_3g ON auc_3g.subscriber_id = id LEFT JOIN auc_2g ON auc_2g.subscriber_id = id",
        columns.join(", ")
    )));
    for row in block_on_stream(subscribers.fetch(&mut connection)) {
        emit(&row?, &interpreter, output)?;
    }
    // If SQLite's thread has panicked, the rows have just ended early, and only this says so.
    Ok(block_on(connection.ping())?)
}

/// sqlx reads SQLite on a thread of its own, so this needs no async runtime.
fn open(path: &Path) -> Result<SqliteConnection> {
    let path = path.canonicalize()?;
    // After a clean stop there is no log, and SQLite would have to make one just to read.
    let mut log = path.clone().into_os_string();
    log.push("-wal");
    let has_log = Path::new(&log).metadata().is_ok_and(|found| found.len() > 0);
    let name = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    let options = SqliteConnectOptions::new()
        .filename(format!("file:{name}?immutable={}", !has_log))
        .read_only(true)
        .row_buffer_size(ROW_BUFFER)
        .disable_statement_logging();
    Ok(block_on(options.connect())?)
}

fn emit(row: &SqliteRow, interpreter: &Interpreter, output: &mut Output) -> Result<()> {
    let cell = |(_, name)| row.try_get::<Option<&str>, _>(name).map(Option::unwrap_or_default);
    let mut cells = COLUMNS.into_iter().map(cell).collect::<sqlx::Result<Vec<_>>>()?;
    let line = row.try_get::<i64, _>("id")?.unsigned_abs();
    let algorithm =
        |column| row.try_get::<Option<i64>, &str>(column).map(Option::unwrap_or_default);
    let who =
        cells[0].parse::<aucd_aka::Imsi>().map_or("this subscriber".into(), |it| it.to_string());
    let name_2g = match algorithm("algo_id_2g")? {
        0 => None,
        1..=3 => Some("COMP128"),
        _ => Some("XOR"),
    };
    let name_3g = match (algorithm("algo_id_3g")?, name_2g) {
        (4, _) => "xor",
        (5, _) => "milenage",
        (7, _) => "tuak",
        (0, None) => return output.problem(line, format!("{who} has no key")),
        (0, Some(name)) => {
            return output.problem(
                line,
                format!("{who} has only a 2G key ({name}), which aucd cannot serve"),
            );
        }
        (other, _) => {
            return output.problem(line, format!("{who} has the unknown 3G algorithm {other}"));
        }
    };
    match name_2g {
        Some(name) if !output.options.drop_2g_keys => {
            let cause = format!(
                "{who} has a separate 2G key ({name}), which aucd cannot serve; --drop-2g-keys takes the 3G key alone"
            );
            return output.problem(line, cause);
        }
        Some(_) => {
            output.used.insert(Flag::Drop2gKeys);
            output
                .note("Separate 2G keys were dropped: those cards will fail a GSM-only challenge.");
        }
        None => {}
    }
    cells.push(name_3g);
    interpreter.emit(line, &cells, None, output)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let cause = match &error {
            sqlx::Error::Database(error) => error.message().into(),
            sqlx::Error::ColumnDecode { index, .. } => {
                format!("a value of the column {index} has the wrong type")
            }
            other => other.to_string(),
        };
        Self::Unreadable(format!("cannot read the database: {cause}"))
    }
}
