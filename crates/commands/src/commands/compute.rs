use anyhow::{Context, Result};
use aucd_aka::{Amf, Auts, Credentials, Functions, Profile, Rand, Sqn, SyncFailure};
use aucd_grpc::encode;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::{
    profile::CardArgs,
    vectors::{Kind, KindArgs},
};
use crate::{
    arguments::{KeyArgs, operator_key},
    output::{Format, remark, to_json},
};

#[derive(Args)]
pub struct Compute {
    #[command(subcommand)]
    what: What,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    card: CardArgs,
}

#[derive(Subcommand)]
enum What {
    /// One vector of any kind
    Vector {
        #[command(flatten)]
        keys: KeyArgs,
        #[command(flatten)]
        kind: KindArgs,
        /// The SQN of the vector itself, as N or 0xN. A triplet needs none
        #[arg(long, value_name = "N")]
        sqn: Option<Sqn>,
        /// [default: a random one]
        #[arg(long, value_name = "HEX")]
        rand: Option<Rand>,
        /// The kind of vector decides its separation bit
        #[arg(long, value_name = "HEX", default_value = "0000")]
        amf: Amf,
    },
    /// OPc from K and OP, or TOPc from K and TOP
    #[command(mut_arg("op", |op| op.required(true)), mut_arg("opc", |opc| opc.hide(true)))]
    Opc {
        #[command(flatten)]
        keys: KeyArgs,
    },
    /// The SQN_MS in an AUTS. It fails if MAC-S is wrong
    Auts {
        #[command(flatten)]
        keys: KeyArgs,
        /// The challenge that the card refused
        #[arg(long, value_name = "HEX")]
        rand: Rand,
        /// The card's answer
        #[arg(long, value_name = "HEX")]
        auts: Auts,
    },
}

impl Compute {
    pub fn run(self) -> Result<()> {
        let (_, profile) = aucd_grpc::parse_profile(&self.card.message("default"))?;
        let (What::Vector { keys, .. } | What::Opc { keys } | What::Auts { keys, .. }) = &self.what;
        let credentials = credentials(keys, &profile)?;
        let functions = Functions::new(&credentials, &profile)?;
        let result = match self.what {
            What::Vector { kind, sqn, rand, amf, .. } => {
                let rand = rand.unwrap_or_else(|| Rand::generate(&mut rand::rng()));
                vector(&functions, &kind, rand, sqn, amf)?
            }
            What::Opc { .. } => {
                json!({ "opc": credentials.opc().map(|it| hex::encode(it.expose())) })
            }
            What::Auts { rand, auts, .. } => {
                let verified = functions.verify_auts(&SyncFailure { rand, auts });
                let sqn =
                    verified.context("MAC-S is wrong: other keys made it, or another RAND")?;
                let sqn = sqn.sqn_ms();
                json!({ "sqn_ms": sqn.get(), "seq": sqn.seq(&profile), "ind": sqn.ind(&profile) })
            }
        };
        self.format.show(&result)
    }
}

fn credentials(keys: &KeyArgs, profile: &Profile) -> Result<Credentials> {
    let k = keys.k.as_ref().context("--k is required")?.parse("--k")?;
    let operator = operator_key(keys.op.as_ref(), keys.opc.as_ref())?;
    Ok(Credentials::new(keys.algorithm.unwrap_or_default(), k, operator, profile)?)
}

fn vector(f: &Functions, kind: &KindArgs, rand: Rand, sqn: Option<Sqn>, amf: Amf) -> Result<Value> {
    kind.check()?;
    let sqn = sqn.context("this kind needs --sqn");
    if kind.kind == Kind::Quintet && amf.separation_bit() {
        remark(
            "A quintet has the AMF separation bit clear. --kind eps gives the AUTN with it set.",
        );
    }
    match kind.kind {
        Kind::Quintet => to_json(&encode::quintet(&f.quintet(rand, sqn?, amf))),
        Kind::Triplet => to_json(&encode::triplet(&f.triplet(rand))),
        Kind::Eps => to_json(&encode::eps_vector(&f.eps_vector(rand, sqn?, amf, kind.plmn()?))),
        Kind::FiveG => {
            let vector = f.five_g_vector(rand, sqn?, amf, &kind.network_name()?);
            to_json(&encode::five_g_vector(&vector))
        }
        Kind::EapAkaPrime => {
            let vector = f.eap_aka_prime_vector(rand, sqn?, amf, &kind.network_name()?);
            to_json(&encode::eap_aka_prime_vector(&vector))
        }
    }
}
