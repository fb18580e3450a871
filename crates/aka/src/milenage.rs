//! Milenage (TS 35.206 4.1).

use aes::{
    Aes128Enc, Block,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use zeroize::Zeroizing;

use crate::{
    Amf, Invalid, Key, Rand, Res, Sqn,
    functions::{Ak, AlgorithmSet, Mac, Response},
    octets::take,
};

/// r1 to r5, in bits, and c1 to c5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MilenageConstants {
    pub r: [u8; 5],
    pub c: [u128; 5],
}

impl Default for MilenageConstants {
    fn default() -> Self {
        Self { r: [64, 0, 32, 64, 96], c: [0, 1, 2, 4, 8] }
    }
}

impl MilenageConstants {
    /// Checks the rules of TS 35.206 5.3. Two equal pairs of constants could make RES a part of CK
    /// or IK.
    pub(crate) fn check(&self) -> Result<(), Invalid> {
        if self.r.iter().any(|r| *r > 127) {
            return Err(Invalid::new("expected rotations of 0 to 127 bits").of("milenage_r"));
        }
        let pair = |i: usize| (self.c[i], self.r[i]);
        if (0..5).any(|i| (0..i).any(|j| pair(i) == pair(j))) {
            return Err(Invalid::new("the five pairs (ci, ri) must all differ").of("milenage_c"));
        }
        Ok(())
    }
}

pub(crate) fn derive_opc(k: &Key, op: [u8; 16]) -> Key {
    let op = u128::from_be_bytes(op);
    let [encrypted] = encrypt(&cipher(k), [op]);
    Key::new(&*Zeroizing::new((encrypted ^ op).to_be_bytes()))
}

pub(crate) struct Milenage {
    cipher: Aes128Enc,
    opc: Zeroizing<u128>,
    constants: MilenageConstants,
    res_length: usize,
}

impl Milenage {
    pub(crate) fn new(k: &Key, opc: &Key, constants: MilenageConstants, res_length: usize) -> Self {
        let opc = Zeroizing::new(u128::from_be_bytes(take(opc.padded(), 0)));
        Self { cipher: cipher(k), opc, constants, res_length }
    }

    fn temp(&self, rand: &Rand) -> u128 {
        encrypt(&self.cipher, [u128::from_be_bytes(rand.0) ^ *self.opc])[0]
    }

    /// What goes into the cipher for OUTi, with i from 1 to 5.
    fn input(&self, i: usize, value: u128) -> u128 {
        let MilenageConstants { r, c } = &self.constants;
        (value ^ *self.opc).rotate_left(r[i - 1].into()) ^ c[i - 1]
    }

    fn input1(&self, temp: u128, sqn: Sqn, amf: Amf) -> u128 {
        let half = u128::from(sqn.get() << 16 | u64::from(u16::from_be_bytes(amf.0)));
        temp ^ self.input(1, half << 64 | half)
    }

    /// The blocks are independent, so they pass through the cipher together.
    fn outputs<const N: usize>(&self, inputs: [u128; N]) -> [[u8; 16]; N] {
        let mut outputs = [[0; 16]; N];
        for (output, block) in outputs.iter_mut().zip(encrypt(&self.cipher, inputs)) {
            *output = (block ^ *self.opc).to_be_bytes();
        }
        outputs
    }

    fn out1(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> [u8; 16] {
        self.outputs([self.input1(self.temp(rand), sqn, amf)])[0]
    }

    fn response(&self, [out2, out3, out4]: [[u8; 16]; 3]) -> (Response, Ak) {
        let res = Res::new(&out2[8..8 + self.res_length]);
        (Response { res, ck: out3.into(), ik: out4.into() }, take(&out2, 0))
    }
}

impl AlgorithmSet for Milenage {
    fn f1(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        take(&self.out1(rand, sqn, amf), 0)
    }

    fn f1_star(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac {
        take(&self.out1(rand, sqn, amf), 8)
    }

    fn f2345(&self, rand: &Rand) -> (Response, Ak) {
        let temp = self.temp(rand);
        self.response(self.outputs([2, 3, 4].map(|i| self.input(i, temp))))
    }

    fn f5_star(&self, rand: &Rand) -> Ak {
        take(&self.outputs([self.input(5, self.temp(rand))])[0], 0)
    }

    fn f12345(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> (Mac, Response, Ak) {
        let temp = self.temp(rand);
        let input = |i| self.input(i, temp);
        let [out1, rest @ ..] =
            self.outputs([self.input1(temp, sqn, amf), input(2), input(3), input(4)]);
        let (response, ak) = self.response(rest);
        (take(&out1, 0), response, ak)
    }
}

fn cipher(k: &Key) -> Aes128Enc {
    let k = Zeroizing::new(take::<16>(k.padded(), 0));
    Aes128Enc::new((&*k).into())
}

fn encrypt<const N: usize>(cipher: &Aes128Enc, mut values: [u128; N]) -> [u128; N] {
    let mut blocks = [Block::default(); N];
    for (block, value) in blocks.iter_mut().zip(values) {
        *block = value.to_be_bytes().into();
    }
    cipher.encrypt_blocks(&mut blocks);
    for (value, block) in values.iter_mut().zip(blocks) {
        *value = u128::from_be_bytes(block.into());
    }
    values
}
