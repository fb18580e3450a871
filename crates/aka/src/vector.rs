//! The authentication vectors of each generation.
//!
//! The kind of vector sets the AMF separation bit (TS 33.401 6.1.2, TS 33.501 6.1.3). Whoever
//! held CK and IK of a vector marked 1 could derive keys for any network, so only
//! [`Functions::separated_quintet`] gives them out.

use crate::{
    Amf, Autn, Functions, GsmDerivation, NetworkName, Plmn, Rand, Res, Response, Secret, Sqn, kdf,
    octets::take,
};

/// A UMTS authentication vector (TS 33.102 6.3.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quintet {
    pub rand: Rand,
    pub xres: Res,
    pub ck: Secret<16>,
    pub ik: Secret<16>,
    pub autn: Autn,
}

/// A GSM authentication vector (TS 33.102 6.8.1.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Triplet {
    pub rand: Rand,
    pub sres: Secret<4>,
    pub kc: Secret<8>,
}

/// An EPS authentication vector (TS 33.401 6.1.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EpsVector {
    pub rand: Rand,
    pub xres: Res,
    pub autn: Autn,
    pub kasme: Secret<32>,
}

/// A 5G AKA home environment vector (TS 33.501 6.1.3.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FiveGVector {
    pub rand: Rand,
    pub autn: Autn,
    pub xres_star: Secret<16>,
    pub kausf: Secret<32>,
}

/// An EAP-AKA' authentication vector (TS 33.501 6.1.3.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EapAkaPrimeVector {
    pub rand: Rand,
    pub xres: Res,
    pub autn: Autn,
    pub ck_prime: Secret<16>,
    pub ik_prime: Secret<16>,
}

impl Functions<'_> {
    pub fn quintet(&self, rand: Rand, sqn: Sqn, amf: Amf) -> Quintet {
        let (autn, Response { res, ck, ik }) =
            self.challenge(&rand, sqn, amf.with_separation_bit(false));
        Quintet { rand, xres: res, ck, ik, autn }
    }

    /// A quintet with the separation bit set, for an EAP-AKA' server that derives CK' and IK'
    /// itself.
    pub fn separated_quintet(&self, rand: Rand, sqn: Sqn, amf: Amf) -> Quintet {
        let (autn, Response { res, ck, ik }) = self.separated(&rand, sqn, amf);
        Quintet { rand, xres: res, ck, ik, autn }
    }

    pub fn triplet(&self, rand: Rand) -> Triplet {
        let Response { res, ck, ik } = self.respond(&rand);
        self.convert(rand, &res, &ck, &ik)
    }

    /// What the card answers when the quintet's RAND comes as a GSM challenge.
    pub fn triplet_of(&self, quintet: &Quintet) -> Triplet {
        self.convert(quintet.rand, &quintet.xres, &quintet.ck, &quintet.ik)
    }

    pub fn eps_vector(&self, rand: Rand, sqn: Sqn, amf: Amf, plmn: &Plmn) -> EpsVector {
        let (autn, Response { res, ck, ik }) = self.separated(&rand, sqn, amf);
        EpsVector { rand, xres: res, autn, kasme: kdf::kasme(&ck, &ik, plmn, &autn) }
    }

    pub fn five_g_vector(&self, rand: Rand, sqn: Sqn, amf: Amf, name: &NetworkName) -> FiveGVector {
        let (autn, Response { res, ck, ik }) = self.separated(&rand, sqn, amf);
        let xres_star = kdf::res_star(&ck, &ik, name, &rand, &res);
        FiveGVector { rand, autn, xres_star, kausf: kdf::kausf(&ck, &ik, name, &autn) }
    }

    pub fn eap_aka_prime_vector(
        &self,
        rand: Rand,
        sqn: Sqn,
        amf: Amf,
        name: &NetworkName,
    ) -> EapAkaPrimeVector {
        let (autn, Response { res, ck, ik }) = self.separated(&rand, sqn, amf);
        let (ck_prime, ik_prime) = kdf::ck_ik_prime(&ck, &ik, name, &autn);
        EapAkaPrimeVector { rand, xres: res, autn, ck_prime, ik_prime }
    }

    fn separated(&self, rand: &Rand, sqn: Sqn, amf: Amf) -> (Autn, Response) {
        self.challenge(rand, sqn, amf.with_separation_bit(true))
    }

    fn convert(&self, rand: Rand, res: &Res, ck: &Secret<16>, ik: &Secret<16>) -> Triplet {
        let truncated = take(res.padded(), 0).into();
        let (sres, kc) = match self.profile.gsm_derivation {
            GsmDerivation::C2 => (kdf::c2(res), kdf::c3(ck, ik)),
            GsmDerivation::Truncated => (truncated, kdf::c3(ck, ik)),
            // Octets 4 to 11 of K xor RAND, of which CK is a rotation by one.
            GsmDerivation::Xor2g => (truncated, take(ck.expose(), 3).into()),
        };
        Triplet { rand, sres, kc }
    }
}
