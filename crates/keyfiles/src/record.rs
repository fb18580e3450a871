//! From a row's cells to a subscriber: where values get their meaning.

use aucd_aka::{Algorithm, looks_like_key};
use aucd_api::{self as api, import_item::Item};

use crate::{
    Flag, Output, Result, SqnBase,
    columns::Columns,
    field::{Field, simplify},
    keys::{KeyReader, Vendor},
    row::Reading,
    service::Service,
    unreadable, values,
};

/// Columns that have been reconciled with the options.
pub(crate) struct Interpreter {
    pub(crate) columns: Columns,
    keys: KeyReader,
}

impl Interpreter {
    pub(crate) fn new(
        mut columns: Columns,
        vendor: Option<&Vendor>,
        output: &Output,
    ) -> Result<Self> {
        let options = output.options;
        if let Some((fixed, asked)) = columns.sqn_base.zip(options.sqn_base).filter(|(a, b)| a != b)
        {
            return unreadable(format!(
                "this layout writes SQN in {fixed}, not {asked}: leave --sqn-base out"
            ));
        }
        columns.sqn_base = columns.sqn_base.or(options.sqn_base);
        columns.check_is_clear(options)?;
        Ok(Self { keys: KeyReader::new(&columns, vendor, options)?, columns })
    }

    /// `service` is what a document holds beside its plain members.
    pub(crate) fn emit(
        &self,
        line: u64,
        cells: &[&str],
        service: Option<Service>,
        output: &mut Output,
    ) -> Result<()> {
        let row = &mut Reading::new(line, &self.columns, cells)?;
        let imsi = imsi(row, output);
        let algorithm = algorithm(row, output);
        let keys = self.keys.read(row, algorithm.unwrap_or_default(), output);
        let mut subscriber = api::Subscriber {
            imsi,
            algorithm: algorithm.map_or(0, |it| it as i32),
            profile: profile(row, output),
            amf: row.optional(Field::Amf, values::amf).map(|it| it.to_string()).unwrap_or_default(),
            sqn_he: sqn(row, line, self.columns.sqn_base, output)?,
            cs_allowed: row.optional(Field::CsAllowed, values::truth),
            ps_allowed: row.optional(Field::PsAllowed, values::truth),
            msisdn: msisdn(row, output),
            apns: row.list(Field::Apns, &[',', ';', '|', ' ']).map(String::from).collect(),
            fixed_addresses: row
                .list(Field::FixedAddresses, &[',', ';', '|', ' '])
                .map(String::from)
                .collect(),
            imei: row.get(Field::Imei).into(),
            name: name(row, output),
            iccid: iccid(row, output),
            ..Default::default()
        };
        restrict(&mut subscriber, row, output);
        let ind_bits = row.optional(Field::IndBits, values::number);
        let res_length = row.optional(Field::ResLength, values::number);
        if !row.problems.is_empty() {
            return output.problem(line, row.problems.join("; "));
        }
        if let Some(service) = service {
            service.give_to(&mut subscriber, line, output)?;
        }
        let own_plan = Some(subscriber.plan.as_str()).filter(|name| !name.is_empty());
        subscriber.plan = or_flag(own_plan, output.options.plan.as_deref(), Flag::Plan, output)
            .unwrap_or_default()
            .into();
        let record =
            api::ImportedSubscriber { subscriber: Some(subscriber), keys, ind_bits, res_length };
        output.item(line, Item::Subscriber(Box::new(record)))
    }
}

fn imsi(row: &mut Reading, output: &mut Output) -> String {
    let Some(imsi) =
        row.required(Field::Imsi, |text| values::imsi(text, output.options.short_imsi))
    else {
        return String::new();
    };
    let digits = imsi.digits().len();
    if output.options.short_imsi.is_some()
        && row.get(Field::Imsi).bytes().filter(u8::is_ascii_digit).count() < 15
    {
        output.used.insert(Flag::ShortImsi);
    }
    if *output.imsi_digits.get_or_insert(digits) != digits {
        output.note("The IMSIs differ in length: check that none has lost a digit.");
    }
    imsi.to_string()
}

fn algorithm(row: &mut Reading, output: &mut Output) -> Option<Algorithm> {
    let text = row.get(Field::Algorithm);
    let heading = || {
        row.columns
            .index_of(Field::Algorithm)
            .map(|at| simplify(&row.columns.heading(at)))
            .unwrap_or_default()
    };
    let own = match values::algorithm(text) {
        _ if text.is_empty() => None,
        Ok(algorithm) => Some(algorithm),
        // The other values of free5GC's algorithm id are the operator's own, and mean Milenage to
        // it.
        Err(_) if heading().ends_with("algorithmid") => None,
        Err(_) if heading() == "algo" && text.bytes().all(|c| c.is_ascii_digit()) => {
            output.note(
                "PyHSS's column algo chooses COMP128 for GSM, which aucd does not have: triplets will come from Milenage.",
            );
            None
        }
        Err(_) => row.optional(Field::Algorithm, values::algorithm),
    };
    or_flag(own, output.options.algorithm, Flag::Algorithm, output)
}

fn profile(row: &Reading, output: &mut Output) -> String {
    let own = Some(row.get(Field::Profile)).filter(|name| !name.is_empty());
    or_flag(own, output.options.profile.as_deref(), Flag::Profile, output)
        .unwrap_or_default()
        .into()
}

/// The row's own value if it has one, and otherwise the flag's.
fn or_flag<T: PartialEq>(
    own: Option<T>,
    given: Option<T>,
    flag: Flag,
    output: &mut Output,
) -> Option<T> {
    match (own, given) {
        (Some(own), Some(given)) if own != given => {
            output.note(&format!("Some rows differ from {flag}, and keep what they say."));
            Some(own)
        }
        (_, Some(given)) => {
            output.used.insert(flag);
            Some(given)
        }
        (own, None) => own,
    }
}

fn sqn(
    row: &mut Reading,
    line: u64,
    base: Option<SqnBase>,
    output: &mut Output,
) -> Result<Option<u64>> {
    if row.get(Field::Sqn).is_empty() {
        output.lacks_sqns = true;
        return Ok(None);
    }
    output.used.insert(Flag::SqnBase);
    match row.optional(Field::Sqn, |text| values::sqn(text, base)) {
        Some(None) => unreadable(format!(
            "line {line}, {}: the SQN could be decimal or hex; give --sqn-base dec or --sqn-base hex",
            row.label(Field::Sqn)
        )),
        sqn => Ok(sqn.flatten().map(|sqn| sqn.get())),
    }
}

fn msisdn(row: &mut Reading, output: &mut Output) -> String {
    // A spreadsheet's 4,9E+11 is one number.
    if row.optional(Field::Msisdn, values::check_not_rounded_list).is_none() {
        return String::new();
    }
    let mut numbers =
        row.list(Field::Msisdn, &[',', ';', '|']).filter(|it| !it.starts_with("extid-"));
    let first = numbers.next().map(values::msisdn);
    if numbers.next().is_some() {
        output.note("Of a subscriber's MSISDNs, only the first is taken.");
    }
    first.transpose().map_err(|why| row.fail(Field::Msisdn, why)).ok().flatten().unwrap_or_default()
}

/// Neither a name nor an ICCID is worth refusing a card for.
fn name(row: &Reading, output: &mut Output) -> String {
    let name = row.all(Field::Name).next().unwrap_or_default().trim();
    if name.chars().count() > 200 || name.contains('\0') || looks_like_key(name) {
        output.note("Names that are longer than 200 characters, or look like keys, were left out.");
        return String::new();
    }
    name.into()
}

fn iccid(row: &Reading, output: &mut Output) -> String {
    let mut digits: String = row.get(Field::Iccid).split_whitespace().collect();
    digits.truncate(digits.trim_end_matches(['f', 'F']).len());
    let is_whole = (7..=22).contains(&digits.len()) && digits.bytes().all(|c| c.is_ascii_digit());
    if !digits.is_empty() && !is_whole {
        output.note("ICCIDs that are not 7 to 22 digits, as after a spreadsheet has rounded them, were left out.");
        digits.clear();
    }
    digits
}

/// Reads whatever keeps a subscriber from being served.
fn restrict(subscriber: &mut api::Subscriber, row: &mut Reading, output: &mut Output) {
    const ALL_PACKET_SERVICES: u32 = 0;
    const ONLY_PACKET: u32 = 2;
    subscriber.barred = row.optional(Field::Barred, values::truth) == Some(true)
        || row.optional(Field::Enabled, values::truth) == Some(false);
    for state in row.all(Field::State) {
        match values::is_active(state) {
            Some(is_active) => subscriber.barred |= !is_active,
            None => output.note(
                "Some states mean neither active nor inactive: those subscribers will be served.",
            ),
        }
    }
    if row.optional(Field::SubscriberStatus, values::truth) == Some(true) {
        // Open5GS stores the number of a bit of TS 29.272 7.3.30.
        match row.optional(Field::Barring, values::number) {
            None => subscriber.barred = true,
            Some(ALL_PACKET_SERVICES) => subscriber.ps_allowed = Some(false),
            Some(_) => output.note("aucd does not bar calls or roaming: subscribers that are barred only from those will be served."),
        }
    }
    if row.optional(Field::AccessMode, values::number) == Some(ONLY_PACKET) {
        subscriber.cs_allowed = Some(false);
    }
    if subscriber.barred || subscriber.ps_allowed == Some(false) {
        output.note(
            "Some subscribers are inactive, and are imported as barred or without packet access.",
        );
    }
}
