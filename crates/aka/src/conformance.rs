//! Published test data, read from the folder `vectors` under `$SHARED_DIR`.

use std::str::FromStr;

use serde_json::Value;

use crate::{
    suci::{HomeNetworkKey, Scheme, SupiOrSuci},
    tuak::{Lengths, Tuak},
    *,
};

struct Case(Value);

impl Case {
    fn text(&self, name: &str) -> &str {
        self.0[name].as_str().unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    fn get<T: FromStr<Err = Invalid>>(&self, name: &str) -> T {
        self.text(name).parse().unwrap()
    }

    fn number(&self, name: &str) -> usize {
        self.0[name].as_u64().unwrap() as usize
    }

    fn octets(&self, name: &str) -> Vec<u8> {
        hex::decode(self.text(name)).unwrap()
    }

    fn has(&self, name: &str) -> bool {
        !self.0[name].is_null()
    }

    fn part(&self, name: &str) -> Self {
        Self(self.0[name].clone())
    }

    fn sqn(&self, name: &str) -> Sqn {
        Sqn::from_octets(self.octets(name).try_into().unwrap())
    }

    /// An AUTN of which only SQN xor AK matters.
    fn autn(&self) -> Autn {
        format!("{:0<32}", self.text("sqn_xor_ak")).parse().unwrap()
    }

    fn milenage(&self, k: &str) -> Credentials {
        let operator = match self.has("op") {
            true => OperatorKey::Op(self.get("op")),
            false => OperatorKey::Opc(self.get("opc")),
        };
        let keys = credentials(Algorithm::Milenage, self.get(k), operator);
        self.lists([("opc", keys.opc().unwrap().expose())]);
        keys
    }

    #[track_caller]
    fn is(&self, name: &str, got: &[u8]) {
        assert_eq!(hex::encode(got), self.text(name), "{name} of {}", self.0);
    }

    /// Checks those of the outputs that the case lists, and says how many that was.
    #[track_caller]
    fn lists<const N: usize>(&self, outputs: [(&str, &[u8]); N]) -> usize {
        let listed = outputs.iter().filter(|(name, _)| self.has(name));
        listed.inspect(|(name, got)| self.is(name, got)).count()
    }
}

fn credentials(algorithm: Algorithm, k: Key, operator: OperatorKey) -> Credentials {
    Credentials::new(algorithm, k, operator, &Profile::default()).unwrap()
}

fn profile(change: impl FnOnce(&mut Parameters)) -> Profile {
    let mut parameters = Parameters::default();
    change(&mut parameters);
    parameters.try_into().unwrap()
}

type Check = fn(&Case);

const GROUPS: [(&str, &str, usize, Check); 19] = [
    ("milenage", "cases", 20, milenage),
    ("milenage", "auts_cases", 4, auts),
    ("gsm_milenage", "cases", 19, gsm_milenage),
    ("tuak", "cases", 6, tuak),
    ("tuak", "keccak_cases", 6, keccak),
    ("xor", "cases", 3, xor),
    ("xor", "xor_2g_cases", 2, xor_2g),
    ("kdf", "kasme", 9, kasme),
    ("kdf", "ck_ik_prime", 4, ck_ik_prime),
    ("kdf", "kausf", 3, kausf),
    ("kdf", "xres_star", 5, xres_star),
    ("kdf", "hxres_star", 2, hxres_star),
    ("kdf", "kseaf", 2, kseaf),
    ("kdf", "kc128", 5, kc128),
    ("kdf", "eps_vectors", 3, eps_vector),
    ("kdf", "five_g_vectors", 3, five_g_vector),
    ("suci", "cases", 6, suci),
    ("suci", "string_cases", 4, suci_string),
    ("field_cases", "cases", 8, field_case),
];

#[test]
#[ignore = "needs the published vectors under SHARED_DIR"]
fn every_published_case_passes() {
    let folder = std::env::var("SHARED_DIR").expect("SHARED_DIR is not set");
    let mut passed = 0;
    for entry in std::fs::read_dir(format!("{folder}/vectors")).unwrap() {
        let path = entry.unwrap().path();
        let file: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        for (group, cases) in file.as_object().unwrap().iter().filter(|(_, v)| v[0].is_object()) {
            let known = GROUPS.iter().find(|g| path.file_stem().unwrap() == g.0 && g.1 == group);
            let (.., count, check) =
                known.unwrap_or_else(|| panic!("{path:?}: {group} has no test"));
            let cases = cases.as_array().unwrap();
            assert_eq!(cases.len(), *count, "{path:?}: {group}");
            cases.iter().for_each(|case| check(&Case(case.clone())));
            passed += count;
        }
    }
    assert_eq!(passed, 114);
}

fn milenage(case: &Case) {
    let by_op = case.milenage("k");
    let by_opc = credentials(Algorithm::Milenage, case.get("k"), OperatorKey::Opc(case.get("opc")));
    assert_eq!(by_op, by_opc);
    let profile = Profile::default();
    let functions = Functions::new(&by_op, &profile).unwrap();
    let (set, rand, sqn, amf) =
        (functions.set(), case.get("rand"), case.sqn("sqn"), case.get("amf"));
    let (mac, response, ak) = set.f12345(&rand, sqn, amf);
    assert_eq!((mac, (response.clone(), ak)), (set.f1(&rand, sqn, amf), set.f2345(&rand)));
    case.is("f1", &mac);
    case.is("f1star", &set.f1_star(&rand, sqn, amf));
    case.is("f2", response.res.expose());
    case.is("f3", response.ck.expose());
    case.is("f4", response.ik.expose());
    case.is("f5", &ak);
    case.is("f5star", &set.f5_star(&rand));
}

fn check_auts(case: &Case, sqn_ms: Sqn) {
    let profile = Profile::default();
    let functions = Functions::new(&case.milenage("k"), &profile).unwrap();
    let failure = SyncFailure { rand: case.get("rand"), auts: case.get("auts") };
    assert_eq!(functions.verify_auts(&failure).unwrap().sqn_ms(), sqn_ms);
    case.is("auts", &functions.auts(&failure.rand, sqn_ms).0);
}

fn auts(case: &Case) {
    check_auts(case, case.sqn("sqn_ms"));
}

fn gsm_milenage(case: &Case) {
    for (name, derivation) in [("sres1", GsmDerivation::C2), ("sres2", GsmDerivation::Truncated)] {
        let profile = profile(|p| p.gsm_derivation = derivation);
        let triplet =
            Functions::new(&case.milenage("ki"), &profile).unwrap().triplet(case.get("rand"));
        case.is(name, triplet.sres.expose());
        case.is("kc", triplet.kc.expose());
    }
}

fn tuak(case: &Case) {
    let [mac, res, ck, ik] =
        ["mac_bits", "res_bits", "ck_bits", "ik_bits"].map(|name| case.number(name) / 8);
    let iterations = case.number("keccak_iterations") as u8;
    let (k, rand, sqn, amf) = (case.get("k"), case.get("rand"), case.sqn("sqn"), case.get("amf"));
    let topc = tuak::derive_topc(&k, &case.get("top"), iterations);
    case.is("topc", topc.expose());
    let set = Tuak::new(&k, &topc, Lengths { mac, res, ck, ik }, iterations);
    case.is("f1", &set.mac(false, &rand, sqn, amf)[..mac]);
    case.is("f1star", &set.mac(true, &rand, sqn, amf)[..mac]);
    let expected = [("f2", res), ("f3", ck), ("f4", ik), ("f5", 6)];
    for ((name, length), got) in expected.into_iter().zip(set.keys(&rand)) {
        case.is(name, &got[..length]);
    }
    case.is("f5star", &functions::AlgorithmSet::f5_star(&set, &rand));
}

fn keccak(case: &Case) {
    let mut state = case.octets("input").try_into().unwrap();
    tuak::permute(&mut state, 1);
    case.is("output", &state);
}

fn xor(case: &Case) {
    let profile = profile(|p| p.res_length = Some(case.octets("res").len() as u8));
    let keys = credentials(Algorithm::Xor, case.get("k"), OperatorKey::None);
    let functions = Functions::new(&keys, &profile).unwrap();
    let (rand, sqn) = (case.get("rand"), case.sqn("sqn"));
    let (autn, response) = functions.challenge(&rand, sqn, case.get("amf"));
    let (triplet, auts) = (functions.triplet(rand), functions.auts(&rand, sqn));
    let listed = case.lists([
        ("res", response.res.expose()),
        ("ck", response.ck.expose()),
        ("ik", response.ik.expose()),
        ("ak", &functions.set().f2345(&rand).1),
        ("ak_star", &functions.set().f5_star(&rand)),
        ("autn", &autn.0),
        ("mac_a", &autn.0[8..]),
        ("auts", &auts.0),
        ("mac_s", &auts.0[6..]),
        ("sres", triplet.sres.expose()),
        ("kc", triplet.kc.expose()),
    ]);
    assert!(listed >= 5);
}

fn xor_2g(case: &Case) {
    let profile = profile(|p| p.gsm_derivation = GsmDerivation::Xor2g);
    let keys = credentials(Algorithm::Xor, case.get("ki"), OperatorKey::None);
    let triplet = Functions::new(&keys, &profile).unwrap().triplet(case.get("rand"));
    case.is("sres", triplet.sres.expose());
    case.is("kc", triplet.kc.expose());
}

fn plmn(case: &Case) -> Plmn {
    let plmn = Plmn::new(case.text("mcc"), case.text("mnc")).unwrap();
    case.lists([("plmn", &plmn.to_octets())]);
    plmn
}

fn kasme(case: &Case) {
    case.is(
        "kasme",
        kdf::kasme(&case.get("ck"), &case.get("ik"), &plmn(case), &case.autn()).expose(),
    );
}

fn ck_ik_prime(case: &Case) {
    let (ck, ik) =
        kdf::ck_ik_prime(&case.get("ck"), &case.get("ik"), &case.get("network_name"), &case.autn());
    case.is("ck_prime", ck.expose());
    case.is("ik_prime", ik.expose());
}

fn kausf(case: &Case) {
    let kausf = kdf::kausf(&case.get("ck"), &case.get("ik"), &case.get("snn"), &case.autn());
    case.is("kausf", kausf.expose());
}

fn xres_star(case: &Case) {
    let (ck, ik) = (case.get("ck"), case.get("ik"));
    let got = kdf::res_star(&ck, &ik, &case.get("snn"), &case.get("rand"), &case.get("res"));
    case.is("xres_star", got.expose());
}

fn hxres_star(case: &Case) {
    case.is("hxres_star", &kdf::hres_star(&case.get("rand"), &case.get("xres_star")));
}

fn kseaf(case: &Case) {
    case.is("kseaf", kdf::kseaf(&case.get("kausf"), &case.get("snn")).expose());
}

fn kc128(case: &Case) {
    case.is("kc128", kdf::kc128(&case.get("ck"), &case.get("ik")).expose());
}

fn eps_vector(case: &Case) {
    let profile = Profile::default();
    let functions = Functions::new(&case.milenage("k"), &profile).unwrap();
    let vector =
        functions.eps_vector(case.get("rand"), case.sqn("sqn"), case.get("amf"), &plmn(case));
    case.is("autn", &vector.autn.0);
    case.is("xres", vector.xres.expose());
    case.is("kasme", vector.kasme.expose());
}

fn five_g_vector(case: &Case) {
    let (profile, name) = (Profile::default(), plmn(case).serving_network_name());
    assert_eq!(name, case.get("snn"));
    let functions = Functions::new(&case.milenage("k"), &profile).unwrap();
    let vector = functions.five_g_vector(case.get("rand"), case.sqn("sqn"), case.get("amf"), &name);
    let listed = case.lists([
        ("autn", &vector.autn.0),
        ("xres_star", vector.xres_star.expose()),
        ("hxres_star", &kdf::hres_star(&vector.rand, &vector.xres_star)),
        ("kausf", vector.kausf.expose()),
        ("kseaf", kdf::kseaf(&vector.kausf, &name).expose()),
    ]);
    assert!(listed >= 3);
}

fn reveal(case: &Case, suci: &str) -> Imsi {
    match suci.parse().unwrap() {
        SupiOrSuci::Clear(imsi) => imsi,
        SupiOrSuci::Concealed(parsed) => {
            let scheme = suci.split('-').nth(5).unwrap().parse::<i32>().unwrap();
            let key =
                HomeNetworkKey::new(Scheme::from_repr(scheme).unwrap(), case.get("hn_private_key"));
            key.unwrap().reveal(&parsed).unwrap()
        }
    }
}

/// A SUPI that is a network access identifier names no subscriber here, so for those cases the
/// scheme itself is checked, and that the identifier is refused.
fn suci(case: &Case) {
    let id = case.number("scheme_id");
    if let Some(scheme) = Scheme::from_repr(id as i32) {
        let key = HomeNetworkKey::new(scheme, case.get("hn_private_key")).unwrap();
        case.is("hn_public_key", key.public());
        let output = ["eph_public_key", "ciphertext", "mac_tag"].map(|name| case.octets(name));
        case.is("plaintext", &key.decrypt(&output.concat()).unwrap());
    }
    if case.has("nai") {
        let suci = format!("suci-1-3gpp.com-0-{id}-{id}-{}", case.text("scheme_output_text"));
        assert!(suci.parse::<SupiOrSuci>().unwrap_err().to_string().contains("IMSIs"));
        return;
    }
    let [mcc, mnc, msin] = ["mcc", "mnc", "msin"].map(|name| case.text(name));
    let output = if id == 0 { msin } else { case.text("scheme_output") };
    let imsi = reveal(case, &format!("suci-0-{mcc}-{mnc}-0-{id}-{id}-{output}"));
    assert_eq!(imsi.to_string(), [mcc, mnc, msin].concat());
}

fn suci_string(case: &Case) {
    assert_eq!(format!("imsi-{}", reveal(case, case.text("suci"))), case.text("supi"));
}

fn field_case(case: &Case) {
    let (published, profile) = (case.part("published"), Profile::default());
    let sqn = |name| {
        if published.has(name) { published.sqn(name) } else { case.part("computed").sqn(name) }
    };
    let keys = case.milenage("k");
    match case.text("kind") {
        "auts" => check_auts(case, sqn("sqn_ms")),
        "opc" | "transport" => published.is("opc", keys.opc().unwrap().expose()),
        "autn" => {
            let (rand, autn) = (case.get("rand"), case.get("autn"));
            let verified = Functions::new(&keys, &profile).unwrap().open_autn(&rand, &autn);
            let (got, Response { res, ck, ik }) = verified.unwrap();
            assert_eq!(got, sqn("sqn"));
            published.lists([("res", res.expose()), ("ck", ck.expose()), ("ik", ik.expose())]);
            if published.has("res_star") {
                let name = case.get("serving_network_name");
                published.is("res_star", kdf::res_star(&ck, &ik, &name, &rand, &res).expose());
            }
            if case.has("published_when_opc_is_read_as_op") {
                let misread = case.part("published_when_opc_is_read_as_op");
                let keys = credentials(
                    Algorithm::Milenage,
                    case.get("k"),
                    OperatorKey::Op(case.get("opc")),
                );
                let functions = Functions::new(&keys, &profile).unwrap();
                let (mac, response, ak) =
                    functions.set().f12345(&rand, misread.sqn("sqn"), autn.amf());
                misread.is("mac_a", &mac);
                misread.is("ak", &ak);
                misread.is("res", response.res.expose());
                misread.is("ck", response.ck.expose());
                misread.is("ik", response.ik.expose());
            }
        }
        other => panic!("no test for a field case of kind {other}"),
    }
}
