//! What a request costs in arithmetic: `cargo bench --bench arithmetic`.

use std::hint::black_box;

use aucd_aka::{
    Algorithm, Amf, Auts, Credentials, Functions, OperatorKey, Plmn, Profile, Rand, Sqn,
    SyncFailure,
};
use criterion::{Criterion, criterion_group, criterion_main};

fn arithmetic(criterion: &mut Criterion) {
    let (profile, plmn) = (Profile::default(), Plmn::new("001", "01").unwrap());
    let (sqn, amf, name) = (Sqn::new(32).unwrap(), Amf::default(), plmn.serving_network_name());
    let rand = || black_box(Rand([7; 16]));
    for (algorithm, opc) in [(Algorithm::Milenage, &[2; 16][..]), (Algorithm::Tuak, &[2; 32])] {
        let (k, opc) = ([1; 16][..].try_into().unwrap(), OperatorKey::Opc(opc.try_into().unwrap()));
        let keys = Credentials::new(algorithm, k, opc, &profile).unwrap();
        let functions = || Functions::new(black_box(&keys), &profile).unwrap();
        let failure = || SyncFailure { rand: rand(), auts: Auts([3; 14]) };

        // Each measurement includes setting the key up, as a request does.
        let mut group = criterion.benchmark_group(algorithm.name());
        group.bench_function("five quintets", |it| {
            it.iter(|| {
                let functions = functions();
                [(); 5].map(|()| functions.quintet(rand(), sqn, amf))
            })
        });
        group.bench_function("an EPS vector", |it| {
            it.iter(|| functions().eps_vector(rand(), sqn, amf, &plmn))
        });
        group.bench_function("a 5G vector", |it| {
            it.iter(|| functions().five_g_vector(rand(), sqn, amf, &name))
        });
        group.bench_function("an AUTS", |it| it.iter(|| functions().verify_auts(&failure())));
    }
}

criterion_group!(benches, arithmetic);
criterion_main!(benches);
