//! The test algorithm of TS 34.108 8.1.2. Anyone who sees one exchange can compute K.

use zeroize::Zeroizing;

use crate::{
    Amf, Key, Rand, Res, Sqn,
    functions::{Ak, AlgorithmSet, Mac, Response},
    octets::take,
};

pub(crate) struct Xor {
    k: Zeroizing<u128>,
    res_length: usize,
}

impl Xor {
    pub(crate) fn new(k: &Key, res_length: usize) -> Self {
        Self { k: Zeroizing::new(u128::from_be_bytes(take(k.padded(), 0))), res_length }
    }

    fn xdout(&self, rand: &Rand) -> u128 {
        *self.k ^ u128::from_be_bytes(rand.0)
    }
}

impl AlgorithmSet for Xor {
    fn f1(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        let cdout = sqn.get() << 16 | u64::from(u16::from_be_bytes(amf.0));
        ((self.xdout(rand) >> 64) as u64 ^ cdout).to_be_bytes()
    }

    fn f1_star(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        self.f1(rand, sqn, amf)
    }

    fn f2345(&self, rand: &Rand) -> (Response, Ak) {
        let [res, ck, ik] = [0, 8, 16].map(|bits| self.xdout(rand).rotate_left(bits).to_be_bytes());
        let res = Res::new(&res[..self.res_length]);
        (Response { res, ck: ck.into(), ik: ik.into() }, self.f5_star(rand))
    }

    fn f5_star(&self, rand: &Rand) -> Ak {
        take(&self.xdout(rand).to_be_bytes(), 3)
    }
}
