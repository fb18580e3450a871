//! Random subscribers in every layout, with columns renamed, reordered and missing, under random
//! flags: what is stored is right, or nothing is.

use aucd_aka::{Credentials, OperatorKey, Profile};
use rand::{
    RngExt, SeedableRng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};

use super::*;

fn opc_of(k: &str, op: &str) -> String {
    let op = OperatorKey::Op(op.parse().unwrap());
    let credentials =
        Credentials::new(Algorithm::Milenage, k.parse().unwrap(), op, &Profile::default());
    hex::encode(credentials.unwrap().opc().unwrap().expose())
}

/// A heading, and each subscriber's value. No heading lies, though many say nothing.
type Column = (&'static str, Vec<String>);

fn columns(rng: &mut StdRng, imsis: &[String], ks: &[String], op: &str) -> Vec<Column> {
    let noise =
        |rng: &mut StdRng| imsis.iter().map(|_| format!("{:032x}", rng.random::<u128>())).collect();
    let same = |text: &str| vec![text.to_owned(); imsis.len()];
    let opcs: Vec<_> = ks.iter().map(|k| opc_of(k, op)).collect();
    let mut choices: Vec<(&[&str], Vec<String>)> = vec![
        (&["imsi", "supi", "ueId", "IMSI", "who"], imsis.into()),
        (&["k", "Ki", "key", "encPermanentKey", "auth_key", "secret"], ks.into()),
        (&["kic", "KID1", "rand", "eki", "spare"], noise(rng)),
        (&["amf", "flags"], same("8000")),
    ];
    match rng.random_range(0..5) {
        0 => choices.push((&["op", "OP", "operator"], same(op))),
        1 => choices.extend([(&["op"][..], same(op)), (&["opc", "derived"], opcs)]),
        2 => choices.push((&["opc", "OPc", "encOpcKey", "operator"], opcs)),
        _ => {
            let (kind, values) = if rng.random() { ("OP", same(op)) } else { ("opc", opcs) };
            let value = (*["op", "opc", "value"].choose(rng).unwrap(), values);
            let mut columns =
                vec![value, (*["op_type", "opType"].choose(rng).unwrap(), same(kind))];
            columns.extend(
                choices.into_iter().map(|(names, values)| (*names.choose(rng).unwrap(), values)),
            );
            columns.shuffle(rng);
            return columns;
        }
    }
    choices.retain(|_| rng.random_ratio(9, 10));
    choices.shuffle(rng);
    choices.into_iter().map(|(names, values)| (*names.choose(rng).unwrap(), values)).collect()
}

const LAYOUTS: [&str; 11] = [
    "csv", "spaces", "vendor", "json", "keyed", "mongosh", "yaml", "settings", "mysql", "postgres",
    "bson",
];

fn write(layout: &str, columns: &[Column], rows: usize) -> Vec<u8> {
    let join = |separator, each: &dyn Fn(&Column) -> String| {
        columns.iter().map(each).collect::<Vec<_>>().join(separator)
    };
    let names = |separator| join(separator, &|(name, _)| name.to_string());
    // `N` and `V` stand for a heading and a value.
    let all = |between, row: &str, separator, cell: &str| {
        let cells = |at: usize| {
            join(separator, &|(name, values)| {
                cell.replace('V', "\u{1}").replace('N', name).replace('\u{1}', &values[at])
            })
        };
        (0..rows)
            .map(|at| row.replace('#', &at.to_string()).replace('@', &cells(at)))
            .collect::<Vec<_>>()
            .join(between)
    };
    let text = match layout {
        "csv" => format!("{}\n{}", names(";"), all("\n", "@", ";", "V")),
        "spaces" => format!("# {}\n{}", names(" "), all("\n", "@", " ", "V")),
        "vendor" => format!("var_out: {}\n{}", names("/"), all("\n", "@", " ", "V")),
        "json" => all("\n", "{@}", ",", r#""N": "V""#),
        "keyed" => format!("{{{}}}", all(",", r#""phone #": {@}"#, ",", r#""N": "V""#)),
        "mongosh" => format!("[\n{}\n]", all(",\n", "{ _id: ObjectId('5f'), @ }", ",\n", "N: 'V'")),
        "yaml" => format!("ues:\n{}", all("\n", "- @", "\n  ", "N: V")),
        "settings" => all("\n", "[usim#]\n@", "\n", "N = V"),
        "mysql" => format!(
            "INSERT INTO `t` (`{}`) VALUES {};",
            names("`,`"),
            all(",\n", "(@)", ",", "'V'")
        ),
        "postgres" => {
            format!("COPY t ({}) FROM stdin;\n{}\n\\.\n", names(", "), all("\n", "@", "\t", "V"))
        }
        _ => {
            let document = |at: usize| {
                bson_document(columns.iter().map(|(name, values)| (*name, values[at].as_str())))
            };
            return (0..rows).flat_map(document).collect();
        }
    };
    text.into()
}

/// Every value is a string.
fn bson_document<'a>(fields: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<u8> {
    let length = |bytes: usize| (bytes as u32).to_le_bytes();
    let mut body = Vec::new();
    for (name, value) in fields {
        body.extend(format!("\x02{name}\0").bytes());
        body.extend(length(value.len() + 1));
        body.extend(format!("{value}\0").bytes());
    }
    [&length(body.len() + 5)[..], &body, &[0]].concat()
}

/// What a user who knows the file, but perhaps not the operator's OP, might say.
fn options(rng: &mut StdRng, op: &str, columns: &[Column]) -> Options {
    let has = |name: &str| columns.iter().any(|it| it.0 == name);
    // A wrong OP can be found out only where the file has OP or OPc.
    let has_operator =
        ["op", "OP", "opc", "OPc", "encOpcKey", "operator", "value"].into_iter().any(has);
    let mut options = mapped(&["imsi=who", "k=secret", "opc=derived", "op=value"]);
    options.columns.retain(|it| has(&it.column) && rng.random() || rng.random_ratio(1, 20));
    options.ignored_columns.extend((has("spare") && rng.random()).then(|| "spare".into()));
    options.op = match rng.random_range(0..4) {
        0 => op.parse().ok(),
        1 if has_operator => OTHER.parse().ok(),
        _ => None,
    };
    if has("eki") && rng.random() {
        options.transport.key =
            OTHER.parse().ok().filter(|_| ["k", "Ki", "key"].into_iter().any(has));
    }
    options
}

/// Checks one file, and returns whether it was imported.
fn is_right_or_refused(
    file: &[u8],
    options: &Options,
    imsis: &[String],
    ks: &[String],
    op: &str,
) -> bool {
    let mut records = Vec::new();
    let report = read(file, None, options, &mut |item| {
        if let Some(Item::Subscriber(record)) = item.item {
            records.push(record);
        }
        Ok(())
    });
    // Rows with problems can be skipped, so each of the others must be right.
    for record in records.iter().filter(|_| report.is_ok()) {
        let keys = record.keys.as_ref().unwrap();
        let opc = if keys.opc.is_empty() { opc_of(&keys.k, &keys.op) } else { keys.opc.clone() };
        let k = imsis
            .iter()
            .position(|imsi| *imsi == record.subscriber.as_ref().unwrap().imsi)
            .map(|at| &ks[at]);
        let is_right = k.is_some_and(|k| keys.k == *k && opc == opc_of(k, op));
        assert!(is_right, "{}\n{options:?}", String::from_utf8_lossy(file));
    }
    report.is_ok() && records.len() == imsis.len()
}

#[test]
fn an_import_stores_the_right_keys_or_stops() {
    let rng = &mut StdRng::seed_from_u64(1);
    for layout in LAYOUTS.into_iter().chain(["srsran", "magma", "hostapd", "pysim", "numbered"]) {
        let mut imported = 0;
        for _ in 0..200 {
            let op = format!("{:032x}", rng.random::<u128>());
            let imsis: Vec<_> =
                (0..3).map(|_| format!("00101{:010}", rng.random::<u32>())).collect();
            let ks: Vec<_> = (0..3).map(|_| format!("{:032x}", rng.random::<u128>())).collect();
            let (file, options) = match LAYOUTS.contains(&layout) {
                true => {
                    let columns = columns(rng, &imsis, &ks, &op);
                    (write(layout, &columns, imsis.len()), options(rng, &op, &columns))
                }
                false => headerless(rng, layout, &imsis, &ks, &op),
            };
            imported += usize::from(is_right_or_refused(&file, &options, &imsis, &ks, &op));
        }
        assert!((20..200).contains(&imported), "{layout}: {imported}");
    }
}

fn headerless(
    rng: &mut StdRng,
    layout: &str,
    imsis: &[String],
    ks: &[String],
    op: &str,
) -> (Vec<u8>, Options) {
    let (template, imsi_at, k_at) = match layout {
        "srsran" => [
            ("ue,mil,$I,$K,op,$P,8000,000000000100,9,dynamic", 3, 4),
            ("ue,$I,$K,opc,$C,8000,9,dynamic", 2, 3),
        ][rng.random_range(0..2)],
        "magma" => ("phone,IMSI$I,$K,$C,ACTIVE,EPC,default,internet,", 2, 3),
        "hostapd" => ("$I $K $C 8000 000000000100", 1, 2),
        "pysim" => ("Magic,8901010000000000001,001,01,$I,ffff,$K,$C", 5, 7),
        _ => ("$I,$K,$C", 1, 2),
    };
    let row = |(imsi, k): (&String, &String)| {
        template
            .replace("$I", imsi)
            .replace("$K", k)
            .replace("$C", &opc_of(k, op))
            .replace("$P", op)
            + "\n"
    };
    let mut options = match rng.random_ratio(1, 3) {
        true => mapped(&[&format!("imsi={imsi_at}"), &format!("k={k_at}")]),
        false => Options::default(),
    };
    options.op = ["", op, OTHER].choose(rng).unwrap().parse().ok();
    (imsis.iter().zip(ks).map(row).collect::<String>().into(), options)
}
