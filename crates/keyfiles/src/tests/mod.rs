mod documents;
mod random;

use aucd_api::{ImportedSubscriber, Plan, import_item::Item};

use crate::*;

const IMSI: &str = "001010000000001";
/// Set 1 of TS 35.208.
const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";
const OTHER: &str = "000102030405060708090a0b0c0d0e0f";

#[derive(Debug, Default)]
struct Outcome {
    report: Report,
    records: Vec<ImportedSubscriber>,
    plans: Vec<Plan>,
    /// Problems of rows, and of the whole file.
    problems: String,
}

/// `$I`, `$K`, `$C` and `$P` stand for the IMSI, K, OPc and OP, and `$X` for another key.
fn fill(template: &str) -> String {
    let pairs = [("$I", IMSI), ("$K", K), ("$C", OPC), ("$P", OP), ("$X", OTHER)];
    pairs.iter().fold(template.into(), |text, (mark, value)| text.replace(mark, value))
}

fn read_bytes(bytes: &[u8], options: &Options) -> Outcome {
    let mut outcome = Outcome::default();
    let report = read(bytes, None, options, &mut |item| {
        match item.item {
            Some(Item::Subscriber(record)) => outcome.records.push(*record),
            Some(Item::Problem(cause)) => {
                outcome.problems += &format!("line {}, {cause}\n", item.line)
            }
            Some(Item::Plan(plan)) => outcome.plans.push(plan),
            other => panic!("{other:?}"),
        }
        Ok(())
    });
    match report {
        Ok(report) => outcome.report = report,
        Err(error) => outcome.problems += &error.to_string(),
    }
    for key in [K, OP, OPC, OTHER] {
        assert!(!format!("{outcome:?}").to_lowercase().contains(&key[..16]), "{outcome:?}");
    }
    outcome
}

/// The one subscriber of the file, which must have the usual keys.
#[track_caller]
fn only(bytes: impl AsRef<[u8]>, options: &Options) -> aucd_api::Subscriber {
    let outcome = read_bytes(bytes.as_ref(), options);
    let ([record], "") = (&outcome.records[..], &*outcome.problems) else { panic!("{outcome:?}") };
    let (keys, subscriber) = (record.keys.as_ref().unwrap(), record.subscriber.clone().unwrap());
    assert_eq!((&*subscriber.imsi, &*keys.k), (IMSI, K));
    assert!(matches!((&*keys.op, &*keys.opc), (OP, "") | ("", OPC)));
    subscriber
}

#[track_caller]
fn refuses(template: &str, options: &Options, cause: &str) {
    let problems = read_bytes(fill(template).as_bytes(), options).problems;
    assert!(problems.contains(cause), "{template:?} gave {problems:?}");
}

fn mapped(mappings: &[&str]) -> Options {
    Options {
        columns: mappings.iter().map(|it| it.parse().unwrap()).collect(),
        ..Options::default()
    }
}

#[test]
fn tables_as_people_save_them_read_alike() {
    for template in [
        "imsi,ki,opc\n$I,$K,$C",
        "$I,$K,$C\n",
        "\u{feff}sep=;\r\nOur IMSI and Ki list\r\n\r\n;OPc;;IMSI;KIC1;Ki;\r\n;;;;;;\r\n;$C;;imsi-$I;$X;$K;\r\nTotal;1\r\n",
        "\"KIK\"\t\"IMSI\"\t\"K\"\t\"OP\"\r\"$X\"\t=\"$I\"\t\"0x$K\"\t\"$P\"\r\x1a",
        "# imsi ki op\n$I $K $P\n",
        "#,IMSI,Ki,OPc,Note\n1,'$I,465B5CE8 B199B49F\u{a0}AA5F0A2E E238A6BC,$C,\"two\nlines\"\n",
        "PIN IMSI MSISDN KI OPC KIC\n1234 $I  $K $C $X\n",
        "IMSI            MSISDN  KI                               OPC\n$I         $K $C\n",
        "imsi,ki,op,opc,comment\n$I,$K,$P,$C\nimsi,ki,op,opc,comment\n",
        "Magic,8901010000000000001,001,01,$I,ffff,$K,$C\n",
        "{\"_id\": ObjectId(\"5f\"), \"imsi\": \"$I\", \"security\": {\"k\": \"$K\", \"op\": \"$X\", \"opc\": \"$C\"}}",
    ] {
        only(fill(template), &Options::default());
    }
}

#[test]
fn encodings_read_alike() {
    let text = fill("Schlüssel für Köln\nimsi;ki;opc;name\n$I;$K;$C;Müller\n");
    let units = || text.encode_utf16();
    only(units().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), &Options::default());
    only(
        [0xfeff].into_iter().chain(units()).flat_map(u16::to_be_bytes).collect::<Vec<_>>(),
        &Options::default(),
    );
    only(encoding_rs::WINDOWS_1252.encode(&text).0, &Options::default());
}

#[test]
fn each_layout_gives_its_sqn_in_its_own_base() {
    for (template, layout) in [
        ("ue,mil,$I,$K,opc,$C,8000,000000000100,7,dynamic", "srsRAN"),
        ("ue,$I,$K,op,$P,8000,000000000100,7", "srsRAN"),
        ("$I $K $C 8000 000000000100 8", "hostapd"),
        ("auc_id,ki,opc,amf,sqn,imsi,algo\n1,$K,$C,8000,256,$I,3", "PyHSS"),
        ("imsi,ki,opc,sqn\n$I,$K,$C,0x100", "table"),
        (
            r#"{"imsi":"$I","security":{"k":"$K","op":"$P","opc":null,"sqn":NumberLong(256)}}"#,
            "Open5GS",
        ),
        (
            r#"[{"ueId":"imsi-$I","AuthenticationSubscription":{"sequenceNumber":"100","opc":{"opcValue":""},
            "permanentKey":{"permanentKeyValue":"$K"},"milenage":{"op":{"opValue":"$P"}}}}]"#,
            "free5GC",
        ),
    ] {
        assert_eq!(only(fill(template), &Options::default()).sqn_he, Some(256), "{layout}");
        assert!(
            read_bytes(fill(template).as_bytes(), &Options::default())
                .report
                .layout
                .contains(layout)
        );
    }
}

#[test]
fn nothing_is_guessed() {
    let none = Options::default();
    refuses("imsi,ki,opc\n9.0170E+14,$K,$C", &none, "line 2, column 1 (imsi): a spreadsheet");
    refuses("imsi;ki;opc\n9,0170E+14;$K;$C", &none, "a spreadsheet");
    refuses("imsi,ki,opc\n1010000000001,$K,$C", &none, "--short-imsi pad");
    refuses("imsi,ki,opc,sqn\n$I,$K,$C,000000001234", &none, "--sqn-base");
    refuses("imsi,ki\n$I,$K", &none, "--op");
    refuses("imsi,k,ki,opc\n$I,$X,$K,$C", &none, "--column k=2");
    refuses("imsi,ki,op/opc\n$I,$K,$C", &none, "could be OP or OPc");
    refuses("imsi,kic,opc\n$I,$K,$C", &none, "not recognised");
    refuses("id,secret,operator\n$I,$K,$P", &none, "not recognised");
    refuses("imsi,ki,op,opc\n$I,$K,$X,$C", &none, "not what K and OP give");
    refuses(
        "imsi,pin,ki,opc,kic\n$I,1,$K,$C,$X\n$I,$K,$C,$X",
        &none,
        "line 3, the row has 4 cells",
    );
    refuses("imsi,ki,opc,note\n$I,$K,$C,\"5\n$I,$K,$C,x\n", &none, "quotation mark");
    refuses("Transport Key: 7\nvar_out: IMSI/KI/OPC\n$I $K $C", &none, "--transport-key");
    refuses("Quantity: 2\nvar_out: IMSI/KI/OPC\n$I $K $C", &none, "Quantity is 2");
    refuses(r#"[{"imsi":"$I","security":{"k":"$K","opc":"$C"}}"#, &none, "is the file whole");

    only(
        fill("imsi,ki,opc\n1010000000001,$K,$C"),
        &Options { short_imsi: Some(ShortImsi::Pad), ..Options::default() },
    );
    only(fill("id,secret,operator\n$I,$K,$P"), &mapped(&["imsi=id", "k=Secret", "op=3"]));
    only(fill("$C,x,$K,$I"), &mapped(&["imsi=4", "k=3", "opc=1"]));
    let decimal = Options { sqn_base: Some(SqnBase::Dec), ..Options::default() };
    assert_eq!(only(fill("imsi,ki,opc,sqn\n$I,$K,$C,000000001234"), &decimal).sqn_he, Some(1234));
}

#[test]
fn one_run_names_every_bad_line_and_column() {
    let outcome = read_bytes(
        fill("imsi,ki,opc\r\n\r\n$K,$I,$C\r\n$I,$K,$C\r\n\r\n$I,$K0,$C\r\n").as_bytes(),
        &Options::default(),
    );
    let lines: Vec<_> = outcome.problems.lines().collect();
    assert!(
        lines[0].starts_with("line 3, column 1 (imsi)") && lines[0].contains("column 2 (ki)"),
        "{lines:?}"
    );
    assert!(lines[1].starts_with("line 6, column 2 (ki)"), "{lines:?}");
    assert_eq!((lines.len(), outcome.records.len()), (2, 1));
}

/// The ciphertexts and the check value are from `openssl enc -aes-128-cbc -nopad` under `$X`.
#[test]
fn a_transport_key_is_checked_wherever_it_can_be() {
    let with = |key: &str, iv, kcv: Option<&str>| Options {
        op: OP.parse().ok(),
        transport: Transport {
            key: key.parse().ok(),
            iv,
            encrypted: None,
            kcv: kcv.map(String::from),
        },
        ..Options::default()
    };
    let vendor = "var_out: IMSI/EKI\n$I e42c646c9acaacd57c8480a02a3dee8e";
    only(fill(vendor), &with(OTHER, None, None));
    let notes = |options| read_bytes(fill(vendor).as_bytes(), &options).report.notes;
    assert!(notes(with(OP, None, None)).iter().any(|note| note.contains("unchecked")));
    assert!(
        notes(with(OTHER, None, Some("c6a13b"))).iter().all(|note| !note.contains("unchecked"))
    );
    refuses(vendor, &with(OP, None, Some("c6a13b")), "transport key is wrong");
    refuses(&format!("KCV: c6a13b\n{vendor}"), &with(OP, None, None), "transport key is wrong");
    refuses(vendor, &Options::default(), "give --transport-key");

    let pysim = "imsi,ki,opc\n$I,82916286ee3bf17274b425ab2cce7f91,$C";
    only(fill(pysim), &with(OTHER, Some(TransportIv::Pysim), None));
    refuses(pysim, &with(OTHER, None, None), "--transport-iv");
    refuses(pysim, &with(OTHER, Some(TransportIv::Zero), None), "or the transport key");

    // AES-ECB of K and of OP, by openssl.
    let mut both = with(OTHER, Some(TransportIv::Zero), None);
    (both.op, both.transport.encrypted) = (None, Some(Encrypted::Both));
    only(
        fill("imsi,ki,op\n$I,e42c646c9acaacd57c8480a02a3dee8e,6c76d4497999213676feee1ef1090244"),
        &both,
    );
}

#[test]
fn an_endless_row_is_refused_without_being_kept() {
    let start = fill("imsi,ki,opc\n$I,$K,$C\n\"");
    let error =
        read(start.as_bytes().chain(io::repeat(b'x')), None, &Options::default(), &mut |_| Ok(()));
    assert!(error.unwrap_err().to_string().contains("1 MiB"));
}

#[test]
fn a_change_of_columns_half_way_stops_the_import() {
    let usual = Options::default();
    refuses("imsi,ki,opc\n$I,$K,$C\nimsi,ki,op\n$I,$K,$P\n", &usual, "line 3 names other columns");
    let vendor = "var_out: IMSI/KI/OPC\n$I $K $C\n";
    refuses(
        &format!("{vendor}var_out: IMSI/OPC/KI\n$I $C $K\n"),
        &usual,
        "line 3 names other columns",
    );
    only(fill(&format!("{vendor}Var_Out:IMSI/KI/OPC\n")), &usual);
    only(fill("imsi,ki,opc\n$I,$K,$C\nIMSI,Ki,OPc\n"), &usual);
}

#[test]
fn what_could_change_a_card_is_read_or_named() {
    let (usual, with_op) =
        (Options::default(), Options { op: OP.parse().ok(), ..Options::default() });
    refuses("imsi,ki,OPc value\n$I,$K,$X\n", &with_op, "is not what K and OP give");
    refuses("imsi,ki,derived\n$I,$K,$X\n", &with_op, "column 3 may hold OPc");
    refuses("Algorithm : COMP128-1\nvar_out: IMSI/KI\n$I $K\n", &with_op, "not Milenage");
    refuses("imsi,ki,opc\n$I,$K,$C\n", &mapped(&["k=Nope"]), "no such column");
    refuses("imsi,ki,opc\n$I,$K,$C\n", &mapped(&["k=3", "opc=3"]), "one column");
    only(fill("imsi,ki,Type,opc\n$I,$K,OP,$P\n"), &usual);

    let open5gs =
        |sqn: &str| r#"{"imsi":"$I","security":{"k":"$K","opc":"$C","sqn":@}}"#.replace('@', sqn);
    assert_eq!(only(fill(&open5gs(r#"{"low":-1,"high":1}"#)), &usual).sqn_he, Some((2 << 32) - 1));
    refuses(&open5gs(r#"{"value":7}"#), &usual, "security.sqn");

    let file = fill("IMSI,Ki,OPc,status,QCI,batch\n$I,$K,$C,barred,7,1\n");
    assert!(only(&file, &usual).barred);
    let notes = Vec::from_iter(read_bytes(file.as_bytes(), &usual).report.notes).join(" ");
    for note in ["Columns not read: batch.", "follows the plan: QCI.", "Ki as k,", "without an SQN"]
    {
        assert!(notes.contains(note), "{notes}");
    }
    let mixed = fill("$I $K $C 61df 000000000100\n001010000000002\t$K\t$C\t61df\t000000000100\n");
    assert_eq!(read_bytes(mixed.as_bytes(), &usual).records.len(), 2);
}

#[test]
fn no_key_is_left_unread_and_no_flag_unused_in_silence() {
    let usual = Options::default();
    let with_op = |options| Options { op: OP.parse().ok(), ..options };
    only(fill("imsi,key,op_type,op\n$I,$K,OPc,$C"), &usual);
    only(fill("imsi,ki,eki,opc\n$I,$K,$X,$C"), &usual);
    refuses("x,$I,$K,$X", &with_op(mapped(&["imsi=2", "k=3"])), "column 4 may hold OPc");
    refuses("imsi,ki,opc,spare\n$I,$K,$C,\n$I,$K,$C,$X", &usual, "line 3: column 4 may hold a key");
    only(
        fill("imsi,ki,opc,spare\n$I,$K,$C,$X"),
        &Options { ignored_columns: vec!["Spare".into()], ..Options::default() },
    );
    only(fill("imsi,ki,OPc value,KIc,ADM1\n$I,$K,$X,$X,$X"), &with_op(mapped(&["opc="])));
    refuses("imsi,ki,op\n$I,$K,$X", &with_op(Options::default()), "--op has no effect");
    let json = r#"{"who": "$I", "secret": {"value": "$K"}, "opc": "$C"}"#;
    refuses(json, &usual, "--column imsi=NAME");
    refuses(json, &mapped(&["imsi=who"]), "secret.value may hold a key");
    only(fill(json), &mapped(&["imsi=who", "k=secret.value"]));
    refuses(json, &mapped(&["imsi=who", "k=value", "amf=nothing"]), "no such column");
}
