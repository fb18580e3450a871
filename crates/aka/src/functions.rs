//! f1 to f5 of one card, whatever its algorithm.

use std::fmt;

use subtle::ConstantTimeEq;

use crate::{
    Algorithm, Amf, Autn, Credentials, Invalid, Profile, Rand, Res, Secret, Sqn,
    milenage::Milenage,
    octets::{take, xor},
    tuak::{Lengths, Tuak},
    xor::Xor,
};

pub(crate) type Mac = [u8; 8];
pub(crate) type Ak = [u8; 6];

/// What each algorithm provides.
pub(crate) trait AlgorithmSet {
    fn f1(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac;
    fn f1_star(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> Mac;
    fn f2345(&self, rand: &Rand) -> (Response, Ak);
    fn f5_star(&self, rand: &Rand) -> Ak;

    /// Everything in a vector, for an algorithm that gains by computing it together.
    fn f12345(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> (Mac, Response, Ak) {
        let (response, ak) = self.f2345(rand);
        (self.f1(rand, sqn, amf), response, ak)
    }
}

/// f2, f3 and f4 of one RAND.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    pub res: Res,
    pub ck: Secret<16>,
    pub ik: Secret<16>,
}

#[expect(clippy::large_enum_variant, reason = "it lives for one computation, on the stack")]
enum Keyed {
    Milenage(Milenage),
    Tuak(Tuak),
    Xor(Xor),
}

/// A card's algorithm, keyed and set up as its profile says.
pub struct Functions<'a> {
    keyed: Keyed,
    pub(crate) profile: &'a Profile,
}

impl<'a> Functions<'a> {
    pub fn new(credentials: &Credentials, profile: &'a Profile) -> Result<Self, Invalid> {
        profile.admits(credentials.algorithm())?;
        let k = credentials.k();
        let res_length = profile.res_length_for(credentials.algorithm());
        let keyed = match (credentials.algorithm(), credentials.opc()) {
            (Algorithm::Milenage, Some(opc)) => {
                Keyed::Milenage(Milenage::new(k, opc, profile.milenage, res_length))
            }
            (Algorithm::Tuak, Some(topc)) => {
                let lengths = Lengths { mac: 8, res: res_length, ck: 16, ik: 16 };
                Keyed::Tuak(Tuak::new(k, topc, lengths, profile.tuak_iterations))
            }
            (Algorithm::Xor, _) => Keyed::Xor(Xor::new(k, res_length)),
            (_, None) => return Err(Invalid::new("OPc is missing")),
        };
        Ok(Self { keyed, profile })
    }

    /// RES, CK and IK, which depend on RAND alone.
    pub fn respond(&self, rand: &Rand) -> Response {
        self.set().f2345(rand).0
    }

    /// The SQN in an AUTN, if its MAC was made with these keys (TS 33.102 6.3.3).
    pub fn open_autn(&self, rand: &Rand, autn: &Autn) -> Option<(Sqn, Response)> {
        let (response, ak) = self.set().f2345(rand);
        let sqn = Sqn::from_octets(self.conceal(autn.concealed_sqn(), ak));
        let xmac = self.set().f1(rand, sqn, autn.amf());
        bool::from(xmac.ct_eq(&take::<8>(&autn.0, 8))).then_some((sqn, response))
    }

    /// TS 33.102 6.3.2, figure 7. The AMF goes in as it is.
    pub(crate) fn challenge(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> (Autn, Response) {
        let (mac, response, ak) = self.set().f12345(rand, sqn, amf);
        let mut autn = [0; 16];
        autn[..6].copy_from_slice(&self.conceal(sqn.to_octets(), ak));
        autn[6..8].copy_from_slice(&amf.0);
        autn[8..].copy_from_slice(&mac);
        (Autn(autn), response)
    }

    pub(crate) fn set(&self) -> &dyn AlgorithmSet {
        match &self.keyed {
            Keyed::Milenage(set) => set,
            Keyed::Tuak(set) => set,
            Keyed::Xor(set) => set,
        }
    }

    fn conceal(&self, sqn: [u8; 6], ak: Ak) -> [u8; 6] {
        if self.profile.conceal_sqn { xor(sqn, ak) } else { sqn }
    }
}

impl fmt::Debug for Functions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Functions").finish_non_exhaustive()
    }
}
