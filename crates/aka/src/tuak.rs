//! TUAK (TS 35.231 clause 6). Every field is reversed on its way into the state and out of it.

use keccak::Keccak;
use zeroize::Zeroizing;

use crate::{
    Amf, Key, Rand, Res, Sqn,
    functions::{Ak, AlgorithmSet, Mac, Response},
    octets::take,
};

type State = Zeroizing<[u8; 200]>;
/// An output of up to 256 bits, followed by zeros.
pub(crate) type Output = Zeroizing<[u8; 32]>;

/// Output lengths in octets. They are inputs too: a short output is no prefix of a long one.
#[derive(Clone, Copy)]
pub(crate) struct Lengths {
    pub(crate) mac: usize,
    pub(crate) res: usize,
    pub(crate) ck: usize,
    pub(crate) ik: usize,
}

pub(crate) fn derive_topc(k: &Key, top: &Key, iterations: u8) -> Key {
    Key::new(&*read(&run(k, top, iterations, 0, &[]), 0, 32))
}

pub(crate) struct Tuak {
    k: Key,
    topc: Key,
    lengths: Lengths,
    iterations: u8,
}

impl Tuak {
    pub(crate) fn new(k: &Key, topc: &Key, lengths: Lengths, iterations: u8) -> Self {
        Self { k: k.clone(), topc: topc.clone(), lengths, iterations }
    }

    /// f1, or with `star` f1*.
    pub(crate) fn mac(&self, star: bool, rand: &Rand, sqn: Sqn, amf: Amf) -> Output {
        let instance = u8::from(star) << 7 | length_code(self.lengths.mac);
        let state = self.run(instance, &[&rand.0, &amf.0, &sqn.to_octets()]);
        read(&state, 0, self.lengths.mac)
    }

    /// RES, CK, IK and AK.
    pub(crate) fn keys(&self, rand: &Rand) -> [Output; 4] {
        let Lengths { res, ck, ik, .. } = self.lengths;
        let instance = 0x40 | length_code(res) | u8::from(ck == 32) << 2 | u8::from(ik == 32) << 1;
        let state = self.run(instance, &[&rand.0]);
        [(0, res), (32, ck), (64, ik), (96, 6)].map(|(at, length)| read(&state, at, length))
    }

    fn run(&self, instance: u8, inputs: &[&[u8]]) -> State {
        run(&self.k, &self.topc, self.iterations, instance, inputs)
    }
}

impl AlgorithmSet for Tuak {
    fn f1(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        take(&*self.mac(false, rand, sqn, amf), 0)
    }

    fn f1_star(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        take(&*self.mac(true, rand, sqn, amf), 0)
    }

    fn f2345(&self, rand: &Rand) -> (Response, Ak) {
        let [res, ck, ik, ak] = self.keys(rand);
        let res = Res::new(&res[..self.lengths.res]);
        (Response { res, ck: take(&*ck, 0).into(), ik: take(&*ik, 0).into() }, take(&*ak, 0))
    }

    fn f5_star(&self, rand: &Rand) -> Ak {
        take(&*read(&self.run(0xc0, &[&rand.0]), 96, 6), 0)
    }
}

fn length_code(octets: usize) -> u8 {
    if octets == 4 { 0 } else { octets as u8 }
}

fn run(k: &Key, topc: &Key, iterations: u8, instance: u8, inputs: &[&[u8]]) -> State {
    let mut state = Zeroizing::new([0; 200]);
    let instance = [instance | u8::from(k.expose().len() == 32)];
    let mut at = 0;
    for field in [topc.expose(), &instance, b"TUAK1.0"].iter().chain(inputs) {
        copy_reversed(&mut state[at..], field);
        at += field.len();
    }
    copy_reversed(&mut state[64..], k.expose());
    state[96] = 0x1f;
    state[135] = 0x80;
    permute(&mut state, iterations);
    state
}

pub(crate) fn permute(state: &mut [u8; 200], iterations: u8) {
    let mut lanes = Zeroizing::new(std::array::from_fn(|i| u64::from_le_bytes(take(state, i * 8))));
    Keccak::new().with_f1600(|f1600| (0..iterations).for_each(|_| f1600(&mut lanes)));
    for (octets, lane) in state.chunks_exact_mut(8).zip(lanes.iter()) {
        octets.copy_from_slice(&lane.to_le_bytes());
    }
}

fn read(state: &State, at: usize, length: usize) -> Output {
    let mut output = Zeroizing::new([0; 32]);
    copy_reversed(&mut *output, &state[at..at + length]);
    output
}

fn copy_reversed(to: &mut [u8], from: &[u8]) {
    to.iter_mut().zip(from.iter().rev()).for_each(|(to, from)| *to = *from);
}
