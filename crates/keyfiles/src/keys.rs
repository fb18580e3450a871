//! The one place where a row's K, OP and OPc are decided, for every layout.

use aucd_aka::{Algorithm, Credentials, Key, OperatorKey, Profile};
use aucd_api as api;

use crate::{
    Encrypted, Flag, Options, Output, Result, TransportIv, TransportKey, columns::Columns,
    field::Field, row::Reading, unreadable, values,
};

/// What a vendor's file says of its own encryption.
#[derive(Default)]
pub(crate) struct Vendor {
    /// A key check value of the transport key.
    pub(crate) kcv: Option<String>,
}

/// How a file's keys are encrypted, from its columns and the options together.
pub(crate) struct KeyReader {
    iv: TransportIv,
    encrypted: Encrypted,
    is_transport_key_checked: bool,
}

impl KeyReader {
    pub(crate) fn new(
        columns: &Columns,
        vendor: Option<&Vendor>,
        options: &Options,
    ) -> Result<Self> {
        let transport = &options.transport;
        let has = |field| columns.has(field);
        let Some(key) = &transport.key else {
            let has_only_encrypted = has(Field::Eki) && !has(Field::K)
                || has(Field::Eopc) && !has(Field::Opc) && !has(Field::Op);
            if has_only_encrypted || transport.encrypted.is_some_and(|it| it != Encrypted::None) {
                return unreadable("the keys are encrypted: give --transport-key");
            }
            return Ok(Self {
                iv: TransportIv::Zero,
                encrypted: Encrypted::None,
                is_transport_key_checked: true,
            });
        };

        let is_marked = has(Field::Eki) || has(Field::Eopc);
        if transport.encrypted == Some(Encrypted::None) && !is_marked {
            return unreadable("with --encrypted none, --transport-key has nothing to open");
        }
        let is_usual = is_marked || vendor.is_some();
        let Some(iv) = transport.iv.or(is_usual.then_some(TransportIv::Zero)) else {
            return unreadable(
                "the file does not say how it is encrypted: give --transport-iv zero or pysim",
            );
        };
        let has_operator_column = has(Field::Opc) || has(Field::Eopc) || has(Field::OpType);
        let encrypted = match transport.encrypted {
            Some(encrypted) => encrypted,
            None if has(Field::Eki) => Encrypted::None,
            // If OP is given, the row's OPc shows whether this guess is right.
            None if !has_operator_column || options.op.is_some() => Encrypted::K,
            None => {
                return unreadable(
                    "the file does not say which keys are encrypted: give --encrypted k, opc or both",
                );
            }
        };
        let check_values = [transport.kcv.as_deref(), vendor.and_then(|it| it.kcv.as_deref())];
        for kcv in check_values.iter().flatten() {
            match key.has_check_value(kcv) {
                Ok(true) => {}
                Ok(false) => {
                    return unreadable(
                        "the transport key is wrong: it does not have the key check value",
                    );
                }
                Err(why) => return unreadable(format!("key check value: {why}")),
            }
        }
        Ok(Self {
            iv,
            encrypted,
            is_transport_key_checked: check_values.iter().any(Option::is_some),
        })
    }

    /// Reads a row's keys. If it returns `None`, it has recorded a problem with the row.
    pub(crate) fn read(
        &self,
        row: &mut Reading,
        algorithm: Algorithm,
        output: &mut Output,
    ) -> Option<api::Keys> {
        let earlier_problems = row.problems.len();
        let mut is_checked = self.is_transport_key_checked;
        let hides_k = matches!(self.encrypted, Encrypted::K | Encrypted::Both);
        let hides_opc = matches!(self.encrypted, Encrypted::Opc | Encrypted::Both);
        let is_op = row.optional(Field::OpType, values::is_op);
        let k = self.either(row, Field::K, Field::Eki, hides_k, &mut is_checked, output);
        let opc = self.either(row, Field::Opc, Field::Eopc, hides_opc, &mut is_checked, output);
        // An OP beside an OPc is there to check it, and in the clear.
        let hides_op = hides_opc && (opc.is_none() || is_op == Some(false));
        let op = self.one(row, Field::Op, hides_op, output);
        if k.is_none() && row.problems.len() == earlier_problems {
            row.fail(if row.columns.has(Field::Eki) { Field::Eki } else { Field::K }, "is empty");
        }
        let k = k.filter(|_| row.problems.len() == earlier_problems)?;
        is_checked |= check_value_fits(row, &k, output.options);

        // A type says what the value is, whatever its column is called.
        let (op, opc) = match (is_op, op, opc) {
            (Some(true), op, opc) => (op.or(opc), None),
            (Some(false), op, opc) => (None, opc.or(op)),
            (None, Some(op), Some(_)) if row.columns.preferred == Some(Field::Op) => {
                (Some(op), None)
            }
            (None, Some(_), Some(opc)) if row.columns.preferred == Some(Field::Opc) => {
                (None, Some(opc))
            }
            (None, op, opc) => (op, opc),
        };
        let op = if algorithm == Algorithm::Xor { None } else { with_flag(op, output) };
        let gives = |op: &Key, opc: &Key| {
            let derived = Credentials::new(
                algorithm,
                k.clone(),
                OperatorKey::Op(op.clone()),
                &Profile::default(),
            );
            derived.is_ok_and(|it| it.opc() == Some(opc))
        };
        let (op, opc) = match (op, opc) {
            _ if algorithm == Algorithm::Xor => (None, None),
            (Some(op), Some(opc)) if gives(&op, &opc) => {
                is_checked = true;
                (None, Some(opc))
            }
            (Some(_), Some(_)) => {
                let or_else = output
                    .options
                    .transport
                    .key
                    .as_ref()
                    .map_or("", |_| ", or the transport key or its IV");
                let field = [Field::Opc, Field::Eopc].into_iter().find(|it| row.columns.has(*it));
                row.fail(
                    field.unwrap_or(Field::Op),
                    format!("is not what K and OP give: one of them is wrong{or_else}"),
                );
                return None;
            }
            (None, None) => {
                row.problems
                    .push("there is neither OPc nor OP: give the operator's OP with --op".into());
                return None;
            }
            either => either,
        };
        if !is_checked {
            output.note(
                "The transport key is unchecked: a wrong one gives keys that look right. Check it \
                 with --kcv, or try one card.",
            );
        }
        let hex = |key: Option<Key>| key.map(|it| hex::encode(it.expose())).unwrap_or_default();
        Some(api::Keys { k: hex(Some(k)), op: hex(op), opc: hex(opc) })
    }

    /// The clear value of a key that the row may hold in the clear, encrypted, or both.
    fn either(
        &self,
        row: &mut Reading,
        clear: Field,
        marked: Field,
        is_hidden: bool,
        is_checked: &mut bool,
        output: &mut Output,
    ) -> Option<Key> {
        let plain = self.one(row, clear, is_hidden, output);
        if row.get(marked).is_empty() {
            return plain;
        }
        if output.options.transport.key.is_none() {
            if row.get(clear).is_empty() && (clear == Field::K || row.get(Field::Op).is_empty()) {
                row.fail(marked, "is encrypted: give --transport-key");
            }
            output.note(
                "Where a key stands both in the clear and encrypted, the clear one is taken.",
            );
            return plain;
        }
        let opened = self.one(row, marked, true, output)?;
        match &plain {
            Some(plain) if *plain != opened => {
                row.fail(marked, "does not open to the clear key beside it")
            }
            Some(_) => *is_checked = true,
            None => {}
        }
        Some(opened)
    }

    fn one(
        &self,
        row: &mut Reading,
        field: Field,
        is_encrypted: bool,
        output: &mut Output,
    ) -> Option<Key> {
        let key = row.optional(field, values::key)?;
        let Some(transport) = output.options.transport.key.as_ref().filter(|_| is_encrypted) else {
            return Some(key);
        };
        output.used.insert(Flag::TransportKey);
        transport.decrypt(&key, self.iv).map_err(|why| row.fail(field, why)).ok()
    }
}

/// The OP for a row: its own if it has one, and otherwise that of `--op`, which also checks an OPc.
fn with_flag(own: Option<Key>, output: &mut Output) -> Option<Key> {
    let Some(given) = &output.options.op else { return own };
    match own {
        Some(own) if own != *given => {
            output.note("Some rows have an OP of their own that differs from --op, and keep it.");
            Some(own)
        }
        _ => {
            output.used.insert(Flag::Op);
            Some(given.clone())
        }
    }
}

/// Whether the row has a check value, of the transport key or of K, that shows the transport key to
/// be right.
fn check_value_fits(row: &mut Reading, k: &Key, options: &Options) -> bool {
    let Some(transport) = &options.transport.key else { return false };
    let fits = |kcv: &str| {
        Ok(transport.has_check_value(kcv)?
            || TransportKey::new(k.expose())?.has_check_value(kcv)?)
    };
    let fits = row.optional(Field::Kcv, fits);
    if fits == Some(false) {
        row.fail(Field::Kcv, "does not match: the transport key or its IV is wrong");
    }
    fits == Some(true)
}
