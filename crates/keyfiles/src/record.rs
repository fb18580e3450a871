//! From the text of a row's fields to a subscriber: the one place where values get their meaning.

use aucd_aka::{Algorithm, Credentials, Invalid, Key, Named, OperatorKey, Profile};
use aucd_api::{self as api, import_item::Item};

use crate::{
    Encrypted, Output, Result, SqnBase, TransportIv, TransportKey,
    field::{Field, PerField},
    unreadable, values,
};

/// The text of each field. Empty is absent.
#[derive(Default)]
pub(crate) struct Fields<'a>(PerField<&'a str>);

impl<'a> Fields<'a> {
    pub(crate) fn set(&mut self, field: Field, text: &'a str) {
        self.0[field as usize] = values::clean(text);
    }

    pub(crate) fn get(&self, field: Field) -> &'a str {
        self.0[field as usize]
    }
}

/// What a layout knows about its fields.
#[derive(Default)]
pub(crate) struct Schema {
    /// How a message names each field that the file has.
    labels: PerField<Option<String>>,
    pub(crate) sqn_base: Option<SqnBase>,
    /// Whether it is a vendor's file, whose K is encrypted with the zero IV if at all.
    pub(crate) is_from_vendor: bool,
    /// Key check values of the transport key in the file's header.
    pub(crate) kcv: Option<String>,
}

impl Schema {
    pub(crate) fn with_labels(labels: impl IntoIterator<Item = (Field, String)>) -> Self {
        let mut schema = Self::default();
        labels.into_iter().for_each(|(field, label)| schema.labels[field as usize] = Some(label));
        schema
    }

    fn has(&self, field: Field) -> bool {
        self.labels[field as usize].is_some()
    }
}

/// A schema that has been reconciled with the options.
pub(crate) struct Interpreter {
    schema: Schema,
    iv: TransportIv,
    encrypted: Encrypted,
    is_key_checked: bool,
}

impl Interpreter {
    pub(crate) fn new(mut schema: Schema, output: &Output) -> Result<Self> {
        let (options, transport) = (output.options, &output.options.transport);
        if let Some((fixed, asked)) = schema.sqn_base.zip(options.sqn_base).filter(|(a, b)| a != b)
        {
            return unreadable(format!(
                "this layout writes SQN in {fixed}, not {asked}: leave --sqn-base out"
            ));
        }
        schema.sqn_base = schema.sqn_base.or(options.sqn_base);
        let is_marked = schema.has(Field::Eki) || schema.has(Field::Eopc);
        let Some(key) = &transport.key else {
            if is_marked || transport.encrypted.is_some_and(|it| it != Encrypted::None) {
                return unreadable("the keys are encrypted: give --transport-key");
            }
            return Ok(Self {
                schema,
                iv: TransportIv::Zero,
                encrypted: Encrypted::None,
                is_key_checked: true,
            });
        };

        if transport.encrypted == Some(Encrypted::None) && !is_marked {
            return unreadable("with --encrypted none, --transport-key has nothing to open");
        }
        let is_usual = is_marked || schema.is_from_vendor;
        let Some(iv) = transport.iv.or(is_usual.then_some(TransportIv::Zero)) else {
            return unreadable(
                "the file does not say how it is encrypted: give --transport-iv zero or pysim",
            );
        };
        let encrypted = match transport.encrypted {
            Some(encrypted) => encrypted,
            None if schema.has(Field::Eki) => Encrypted::None,
            None if !schema.has(Field::Opc) || options.op.is_some() => Encrypted::K,
            None => {
                return unreadable(
                    "the file does not say which keys are encrypted: give --encrypted k, opc or both",
                );
            }
        };
        let check_values = [transport.kcv.as_deref(), schema.kcv.as_deref()];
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
        let is_key_checked = check_values.iter().any(Option::is_some);
        Ok(Self { schema, iv, encrypted, is_key_checked })
    }

    pub(crate) fn emit(&self, line: u64, fields: &Fields, output: &mut Output) -> Result<()> {
        let mut row = Reading { schema: &self.schema, fields, problems: Vec::new() };
        let options = output.options;
        let imsi = row.required(Field::Imsi, |text| values::imsi(text, options.short_imsi));
        if let Some(digits) = imsi.map(|it| it.digits().len())
            && *output.imsi_digits.get_or_insert(digits) != digits
        {
            output.note("The IMSIs differ in length: check that none has lost a digit.");
        }
        let algorithm = row.optional(Field::Algorithm, values::algorithm).or(options.algorithm);
        let keys = self.keys(&mut row, algorithm.unwrap_or_default(), output);
        let sqn_he = match row.optional(Field::Sqn, |text| values::sqn(text, self.schema.sqn_base))
        {
            Some(None) => {
                return unreadable(format!(
                    "line {line}, {}: the SQN could be decimal or hex; give --sqn-base dec or --sqn-base hex",
                    row.label(Field::Sqn)
                ));
            }
            sqn => sqn.flatten().map(|sqn| sqn.get()),
        };
        let apns = fields.get(Field::Apns).split([',', ';', '|', ' ']).filter(|it| !it.is_empty());
        let profile = Some(fields.get(Field::Profile))
            .filter(|it| !it.is_empty())
            .or(options.profile.as_deref());
        let subscriber = api::Subscriber {
            imsi: imsi.map(|it| it.to_string()).unwrap_or_default(),
            algorithm: algorithm.map_or(0, |it| it as i32),
            profile: profile.unwrap_or_default().into(),
            amf: row.optional(Field::Amf, values::amf).map(|it| it.to_string()).unwrap_or_default(),
            sqn_he,
            barred: row.optional(Field::Barred, values::truth).unwrap_or_default(),
            cs_allowed: row.optional(Field::CsAllowed, values::truth),
            ps_allowed: row.optional(Field::PsAllowed, values::truth),
            msisdn: row.optional(Field::Msisdn, values::msisdn).unwrap_or_default(),
            apns: apns.map(String::from).collect(),
            imei: fields.get(Field::Imei).into(),
            ..Default::default()
        };
        let record = api::ImportedSubscriber {
            subscriber: Some(subscriber),
            keys,
            ind_bits: row.optional(Field::IndBits, values::number),
            res_length: row.optional(Field::ResLength, values::number),
        };
        match &row.problems[..] {
            [] => output.item(line, Item::Subscriber(Box::new(record))),
            problems => output.problem(line, problems.join("; ")),
        }
    }

    /// `None` comes with a problem.
    fn keys(
        &self,
        row: &mut Reading,
        algorithm: Algorithm,
        output: &mut Output,
    ) -> Option<api::Keys> {
        let (options, earlier_problems) = (output.options, row.problems.len());
        let mut read = |clear, marked, is_encrypted: bool| {
            let field = if row.fields.get(marked).is_empty() && self.schema.has(clear) {
                clear
            } else {
                marked
            };
            let transport =
                options.transport.key.as_ref().filter(|_| is_encrypted || field == marked);
            let key = row.optional(field, |text| {
                values::check_not_rounded(text)?;
                let key = text.parse()?;
                transport.map_or(Ok(Key::clone(&key)), |it| it.decrypt(&key, self.iv))
            });
            (field, key)
        };
        let (k_field, k) =
            read(Field::K, Field::Eki, matches!(self.encrypted, Encrypted::K | Encrypted::Both));
        let (opc_field, mut opc) = read(
            Field::Opc,
            Field::Eopc,
            matches!(self.encrypted, Encrypted::Opc | Encrypted::Both),
        );
        let mut op = row.optional(Field::Op, str::parse::<Key>);
        if row.optional(Field::OpType, values::is_op) == Some(true) {
            op = opc.take();
        }
        if row.fields.get(k_field).is_empty() {
            row.fail(k_field, "is empty");
        }
        let k = k.filter(|_| row.problems.len() == earlier_problems)?;

        let mut is_checked = self.is_key_checked;
        if let Some(transport) = &options.transport.key {
            let fits = |kcv: &str| {
                Ok(transport.has_check_value(kcv)?
                    || TransportKey::new(k.expose())?.has_check_value(kcv)?)
            };
            match row.optional(Field::Kcv, fits) {
                Some(false) => {
                    row.fail(Field::Kcv, "does not match: the transport key or its IV is wrong")
                }
                fits => is_checked |= fits.is_some(),
            }
        }
        let derive = |op: &Key| {
            Credentials::new(algorithm, k.clone(), OperatorKey::Op(op.clone()), &Profile::default())
        };
        let (op, opc) = match (op.or_else(|| options.op.clone()), opc) {
            _ if algorithm == Algorithm::Xor => (None, None),
            (Some(op), Some(opc)) if derive(&op).is_ok_and(|it| it.opc() == Some(&opc)) => {
                is_checked = true;
                (None, Some(opc))
            }
            (Some(_), Some(_)) => {
                let or_else = options
                    .transport
                    .key
                    .as_ref()
                    .map_or("", |_| ", or the transport key or its IV");
                row.fail(
                    opc_field,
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
}

/// One row on its way, with all that is wrong with it.
struct Reading<'a> {
    schema: &'a Schema,
    fields: &'a Fields<'a>,
    problems: Vec<String>,
}

type Parsed<T> = std::result::Result<T, Invalid>;

impl Reading<'_> {
    fn optional<T>(&mut self, field: Field, parse: impl FnOnce(&str) -> Parsed<T>) -> Option<T> {
        let text = Some(self.fields.get(field)).filter(|text| !text.is_empty())?;
        parse(text).map_err(|why| self.fail(field, why)).ok()
    }

    fn required<T>(&mut self, field: Field, parse: impl FnOnce(&str) -> Parsed<T>) -> Option<T> {
        if self.fields.get(field).is_empty() {
            self.fail(field, "is empty");
        }
        self.optional(field, parse)
    }

    fn fail(&mut self, field: Field, why: impl std::fmt::Display) {
        self.problems.push(format!("{}: {why}", self.label(field)));
    }

    fn label(&self, field: Field) -> &str {
        self.schema.labels[field as usize].as_deref().unwrap_or(field.name())
    }
}
