//! osmo-hlr's SQLite database, opened read-only and with its write-ahead log.

use std::path::Path;

use futures_util::TryStreamExt;
use sqlx::{
    AssertSqlSafe, ConnectOptions, Row,
    sqlite::{SqliteConnectOptions, SqliteRow},
};

use crate::{
    Error, Flag, Output, Result, SqnBase,
    columns::Columns,
    field::Field::{self, *},
    record::Interpreter,
    unreadable,
};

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
    // After a clean stop there is no log, and SQLite would have to make one just to read.
    let mut log = path.canonicalize()?.into_os_string();
    log.push("-wal");
    let has_log = Path::new(&log).metadata().is_ok_and(|found| found.len() > 0);
    tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
        let options = SqliteConnectOptions::new().filename(path).read_only(true).immutable(!has_log);
        let mut connection = options.disable_statement_logging().connect().await?;
        let names = "SELECT name FROM pragma_table_info('subscriber') UNION SELECT name FROM pragma_table_info('auc_3g')";
        let names: Vec<String> = sqlx::query_scalar(names).fetch_all(&mut connection).await?;
        if !names.iter().any(|name| name == "algo_id_3g") {
            return unreadable("this SQLite database is not osmo-hlr's");
        }
        // Early schemas have no IMEI, and the earliest no IND length.
        let columns = COLUMNS.map(|(_, name)| match names.iter().any(|it| it == name) {
            true => format!("CAST({name} AS TEXT)"),
            false => "NULL".into(),
        });
        let sql = format!(
            "SELECT {}, id, algo_id_3g, algo_id_2g FROM subscriber
            LEFT JOIN auc_3g ON auc_3g.subscriber_id = id LEFT JOIN auc_2g ON auc_2g.subscriber_id = id",
            columns.join(", ")
        );
        let mut rows = sqlx::query(AssertSqlSafe(sql)).fetch(&mut connection);
        while let Some(row) = rows.try_next().await? {
            emit(&row, &interpreter, output)?;
        }
        Ok(())
    })
}

fn emit(row: &SqliteRow, interpreter: &Interpreter, output: &mut Output) -> Result<()> {
    let cell = |at| row.try_get::<Option<&str>, _>(at).map(Option::unwrap_or_default);
    let mut cells = (0..COLUMNS.len()).map(cell).collect::<std::result::Result<Vec<_>, _>>()?;
    let line = row.try_get::<i64, _>("id")?.unsigned_abs();
    let algorithm = |column| row.try_get::<Option<i64>, _>(column).map(Option::unwrap_or_default);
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
        Self::Unreadable(format!("cannot read the database: {error}"))
    }
}
