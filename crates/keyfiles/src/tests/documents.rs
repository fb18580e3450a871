//! Documents and dumps, and the plans that come from them.

use aucd_api::IpType;

use super::*;

fn read(template: &str) -> Outcome {
    let outcome = read_bytes(fill(template).as_bytes(), &Options::default());
    assert_eq!(outcome.problems, "");
    outcome
}

/// The subscriber's addresses, and its plan: the rates, and then each APN.
fn service(outcome: &Outcome) -> String {
    let subscriber = outcome.records[0].subscriber.as_ref().unwrap();
    let [plan] = &outcome.plans[..] else { panic!("{outcome:?}") };
    assert_eq!(subscriber.plan, plan.name);
    let mut text =
        format!("{:?} {}/{}", subscriber.fixed_addresses, plan.uplink_bps(), plan.downlink_bps());
    for apn in &plan.apns {
        let is_v4 = apn.ip_type() == IpType::Ipv4;
        text += &format!(
            "; {} {} {is_v4} {} {} {}",
            apn.name,
            apn.slice,
            apn.qci(),
            apn.priority(),
            apn.downlink_bps()
        );
    }
    text
}

#[test]
fn each_notation_reads_alike() {
    for template in [
        "_id,imsi,security.k,security.op,security.opc,msisdn.0\nObjectId(5f),$I,$K,,$C,",
        r#"{"subscribers": {"$I": {"k": "$K", "op": "$P"}}}"#,
        r#"{"id": "IMSI$I", "lte": {"auth_key": "Rltc6LGZtJ+qXwou4jimvA==", "auth_opc": "$C", "state": "ACTIVE"}}"#,
        "db> db.subscribers.find()\n[ { _id: ObjectId('5f'), imsi: '$I', note: 'a }', deep: [Object],\n security: { k: '$K', opc: '$C', sqn: Long('96') } } ]\ndb> ",
        "base: &keys {key: $K, op: $C, opType: OPC, imsi: $I}\n",
        "ue:\n  configuration: |-\n    supi: imsi-$I\n    key: '$K'\n    op: '$P'\n    opType: OP\n    homeNetworkPublicKey: $X$X\n",
        "subscribers:\n- ueId-start: '$I'\n  ueId-end: '$I'\n  opc: $C\n  op: ''\n  key: $K\n",
        "mcc: '001'\nmnc: '01'\nues: {count: 1, initialMSISDN: '0000000001', key: $K, op: $C, opType: OPC}\n",
        "[usim]\nalgo = milenage\nopc = $C # ours\nk = $K\nimsi = $I\n[rrc]\nrelease = 15\n",
        "Name,IMSI,Auth Key,Auth OPC,Service,Data Plan,Active APNs\nphone,IMSI$I,$K,$C,ACTIVE,default,a|b",
        "-- PostgreSQL database dump;\nCOPY public.auc (auc_id, ki, opc, sqn, imsi) FROM stdin;\n1\t$K\t\\\\x$C\t96\t$I\n\\.\n",
        "/* a; */\nINSERT INTO `users` (`imsi`, `key`, `OPc`, `note`) VALUES\n('$I', UNHEX('$K'), X'$C', 'a;\nb');",
    ] {
        only(fill(template), &Options::default());
    }
}

#[test]
fn a_raw_key_in_a_dump_is_read_unless_it_was_converted() {
    let dump = |key: &[u8]| {
        let start = fill(
            "CREATE TABLE `users` (`imsi` text, `key` varbinary(16), `OPc` varbinary(16), KEY `k` (`imsi`));\nINSERT INTO `users` VALUES ('$I','",
        );
        [start.as_bytes(), key, fill("',0x$C);\n").as_bytes()].concat()
    };
    let raw = b"F[\\\\\xe8\xb1\x99\xb4\x9f\xaa_\\n.\xe28\xa6\xbc";
    only(dump(raw), &Options::default());
    let questioned = raw.map(|octet| if octet.is_ascii() { octet } else { b'?' });
    for converted in [&questioned, String::from_utf8_lossy(raw).as_bytes()] {
        let outcome = read_bytes(&dump(converted), &Options::default());
        assert!(outcome.records.is_empty() && outcome.problems.contains("key"), "{outcome:?}");
    }
}

#[test]
fn slices_qos_rates_and_addresses_become_one_plan_for_each_set() {
    let open5gs = r#"{"imsi": "$I", "security": {"k": "$K", "opc": "$C"}, "subscriber_status": 1,
        "operator_determined_barring": 4, "ambr": {"uplink": {"value": 5, "unit": 2}, "downlink": {"value": 1, "unit": 3}},
        "slice": [{"sst": 1, "session": [{"name": "ims"}]}, {"sst": 2, "sd": "7b", "default_indicator": true, "session": [
        {"name": "lab", "type": 1, "qos": {"index": 7, "arp": {"priority_level": 3}},
        "ambr": {"downlink": {"value": 64, "unit": 1}}, "ue": {"ipv4": "10.45.0.7"}}]}]}"#;
    let outcome = read(&open5gs.repeat(2));
    let lab = r#"["lab=10.45.0.7"] 5000000/1000000000; lab 2-00007b true 7 3 64000"#;
    assert_eq!(service(&outcome), format!("{lab}; ims 1 false 0 0 0"));
    let subscriber = outcome.records[0].subscriber.as_ref().unwrap();
    assert!(!subscriber.barred && subscriber.ps_allowed.is_none());
    let barred = only(fill(&open5gs.replace("ing\": 4", "ing\": 0")), &Options::default());
    assert_eq!(barred.ps_allowed, Some(false));

    let oai = r#"INSERT INTO `AuthenticationSubscription` (`ueid`, `encPermanentKey`, `encOpcKey`) VALUES ('$I', '$K', '$C');
        INSERT INTO `AccessAndMobilitySubscriptionData` (`ueid`, `subscribedUeAmbr`) VALUES ('$I', '{"uplink": "5 Mbps", "downlink": "1Gbps"}');
        INSERT INTO `SessionManagementSubscriptionData` (`ueid`, `singleNssai`, `dnnConfigurations`) VALUES ('$I',
        '{\"sst\": 2, \"sd\": \"00007B\"}', '{"lab": {"pduSessionTypes": {"defaultSessionType": "IPV4"},
        "5gQosProfile": {"5qi": 7, "arp": {"priorityLevel": 3}}, "sessionAmbr": {"downlink": "64 Kbps"},
        "staticIpAddress": [{"ipv4Addr": "10.45.0.7"}]}}');"#;
    assert_eq!(service(&read(oai)), lab);

    let pyhss = "INSERT INTO apn (apn_id, apn, ip_version, qci, arp_priority, apn_ambr_dl) VALUES (4, 'lab', 0, 7, 3, 64000);
        INSERT INTO auc (auc_id, ki, opc, sqn, imsi, kid) VALUES (2, '$K', '$C', 96, NULL, '$X');
        INSERT INTO subscriber (subscriber_id, imsi, enabled, auc_id, default_apn, apn_list, ue_ambr_ul, ue_ambr_dl)
        VALUES (3, '$I', 0, 2, 4, '4', 5000000, 1000000000);
        INSERT INTO subscriber_routing (subscriber_id, apn_id, ip_address) VALUES (3, 4, '10.45.0.7');";
    assert_eq!(service(&read(pyhss)), lab.replace("2-00007b", ""));
    assert!(only(fill(pyhss), &Options::default()).barred);
}

#[test]
fn what_is_too_deep_too_large_or_cut_short_is_refused_by_its_cause() {
    let usual = Options::default();
    refuses(&format!("{{\"a\": {}", "[".repeat(99_999)), &usual, "nested more than 32");
    refuses(&format!("a: {}", "[".repeat(200)), &usual, "line 1");
    refuses(&format!("a:\n{}x", "- ".repeat(9999)), &usual, "nested more than 32");
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9));
    refuses(
        &format!("a0: &a0 x\n{}", (1..20).map(level).collect::<String>()),
        &usual,
        "aliases expand",
    );
    refuses(
        "INSERT INTO t (imsi, k, opc) VALUES ('$I', '$K', '$C'), ('",
        &usual,
        "is the file whole",
    );
    refuses("INSERT INTO t VALUES ('$I', '$K', '$C');", &usual, "--complete-insert");
    refuses(
        "INSERT INTO t (imsi, k, opc) VALUES ('$I', '$K', '$C');\nUPDATE t SET k = '$X';",
        &usual,
        "UPDATE",
    );
    refuses("[{imsi: '$I', k: '$K', opc: '$C'}]\nType \"it\" for more", &usual, "only the first");
    refuses("opc: $C\nues:\n- {imsi: $I, key: $K}\n", &usual, "opc may hold a key");
    refuses("\x20\0\0\0\x02imsi\0", &usual, "cut short");
}

#[test]
fn a_type_a_comment_or_a_statement_that_changes_the_meaning_is_not_passed_over() {
    let usual = Options::default();
    for template in [
        "#imsi,opc,ki,amf,sqn\n$I,$C,$K,8000,00000000002a",
        "imsi = $I\nk = $K\nop = $C\nop-type = OPC\n",
        "uicc0 = {\nimsi = \"$I\";\nkey = \"$K\"; /* old:\nopc = \"$X\";\n*/ opc = \"$C\";\n// opc = \"$X\";\n}\n",
    ] {
        only(fill(template), &usual);
    }
    refuses("#imsi,eki,eopc,amf,sqn\n$I,$K,$C,8000,000000000020", &usual, "--transport-key");
    refuses("Subscriber OPc Secret AMF SQN\n$I $C $K 8000 000000000020", &usual, "--column");
    refuses("opType: OPC\nues:\n- {imsi: $I, key: $K, op: $C}\n", &usual, "opType says OP or OPc");
    refuses(r#"{"imsi": "$I", "key": "$K", "op": "$C", "type": "OPC"}"#, &usual, "op-type=type");
    refuses("imsi,ki,op,type\n$I,$K,$P,\n$I,$K,$C,OPc", &usual, "op-type=4");
    refuses("$I,$K,$C,0x1000", &mapped(&["imsi=1", "k=2", "opc=3", "sqn=5"]), "the table has 4");

    let insert = "INSERT INTO auc (auc_id, imsi, ki, opc, amf, sqn) VALUES (1, '$I', '$K', '$C', 0x8000, 0x100000020);\n";
    let document = "{imsi: '$I', k: '$K', opc: '$C', sqn: Long(32, 1)}";
    for template in [insert, document] {
        assert_eq!(only(fill(template), &usual).sqn_he, Some(0x1_0000_0020));
    }
    for statement in
        ["UPDATE auc SET sqn = 9;", "DELETE FROM auc;", "INSERT INTO auc SET ki = '$X';"]
    {
        refuses(&format!("{insert}{statement}"), &usual, "run the script");
    }
}

#[test]
fn a_function_of_any_length_hides_no_table_of_a_dump() {
    for lines in 0..40 {
        let body = "PERFORM 1;\n".repeat(lines);
        let dump = format!(
            "-- PostgreSQL database dump\nCREATE FUNCTION f() RETURNS void AS $$\n{body}$$;\n\
            COPY public.apn (id) FROM stdin;\n1\n\\.\nCOPY public.auc (imsi, ki, opc) FROM stdin;\n$I\t$K\t$C\n\\.\n"
        );
        only(fill(&dump), &Options::default());
    }
}

#[test]
fn a_plan_can_be_given_for_a_file_that_has_none() {
    let options = Options { plan: Some("iot".into()), ..Options::default() };
    assert_eq!(only(fill("imsi,k,opc\n$I,$K,$C"), &options).plan, "iot");
    let own = fill(
        r#"{"imsi": "$I", "k": "$K", "opc": "$C", "ambr": {"uplink": {"value": 1, "unit": 3}}}"#,
    );
    assert!(read_bytes(own.as_bytes(), &options).problems.contains("--plan has no effect"));
}
