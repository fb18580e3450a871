use std::{
    fs,
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::{Algorithm, Credentials, Imsi, Profile, Secret};
use aucd_api::Subscriber;
use aucd_client::upload::{Sink, first_problem, milenage_item, upload};
use aucd_store::PrivateFile;
use clap::{Args, value_parser};
use serde_json::json;
use tonic::transport::Channel;

use crate::{
    arguments::{SecretArg, operator_key},
    output::{Format, import_progress, progress},
};

/// The length of an ICCID without its check digit.
const ICCID_DIGITS: usize = 18;

#[derive(Args, Clone)]
pub struct Generate {
    first_imsi: Imsi,
    /// How many
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=10_000_000))]
    count: u64,
    /// A new CSV file, which only its owner can read
    #[arg(long, value_name = "FILE", required_unless_present = "k")]
    output: Option<PathBuf>,
    /// One K for all, as laboratories have it: HEX, @FILE or - [default: random keys for each]
    #[arg(long, visible_alias = "ki", value_name = "HEX", requires = "operator")]
    k: Option<SecretArg>,
    /// The OPc that goes with it
    #[arg(long, value_name = "HEX", requires = "k", group = "operator")]
    opc: Option<SecretArg>,
    /// Or the OP, from which OPc is derived
    #[arg(long, value_name = "HEX", requires = "k", group = "operator")]
    op: Option<SecretArg>,
    /// 18 digits, to which the check digit is added [default: 89, then zeros, then the IMSI]
    #[arg(long, value_name = "DIGITS")]
    first_iccid: Option<String>,
    /// How many digits of the IMSI are the MNC
    #[arg(long, value_name = "N", default_value_t = 2)]
    #[arg(value_parser = value_parser!(u8).range(2..=3))]
    mnc_length: u8,
    /// The card profile of the subscribers [default: default]
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Their plan [default: default]
    #[arg(long, value_name = "NAME")]
    plan: Option<String>,
}

impl Generate {
    pub async fn run(self, channel: Channel, format: Format) -> Result<()> {
        let last = self.imsi(self.count - 1)?;
        let network = |imsi: Imsi| imsi.digits().take(3 + usize::from(self.mnc_length));
        ensure!(
            network(self.first_imsi).eq(network(last)),
            "--count: the range runs into another MNC"
        );
        let this = self.clone();
        let ((), summary) =
            upload(channel, Default::default(), move |sink| this.write(sink), import_progress())
                .await?;
        if let Some(problem) = first_problem(&summary) {
            if let Some(path) = &self.output {
                fs::remove_file(path)
                    .with_context(|| format!("cannot remove {}", path.display()))?;
            }
            bail!("nothing was made: {problem}");
        }
        let first = self.first_imsi;
        let mut sentence = format!("created {first} to {last}");
        sentence.extend(self.output.map(|path| format!("; their keys are in {}", path.display())));
        let range = json!({ "created": summary.created, "first_imsi": first.to_string(), "last_imsi": last.to_string() });
        format.tell(&range, &sentence)
    }

    /// The file is on disk before the import is finished, so no subscriber lacks its row.
    fn write(&self, sink: Sink) -> Result<()> {
        let Some(path) = &self.output else { return self.make(sink, &mut io::sink()) };
        let cannot = || format!("cannot write {}", path.display());
        let file = PrivateFile::create(path).with_context(cannot)?;
        let mut csv = BufWriter::new(file.file());
        self.make(sink, &mut csv)?;
        csv.flush().with_context(cannot)?;
        drop(csv);
        file.finish().with_context(cannot)
    }

    fn make(&self, sink: Sink, csv: &mut dyn Write) -> Result<()> {
        const CANNOT: &str = "cannot write to --output";
        let first_iccid = self.first_iccid()?;
        let given_keys = self.given_keys()?;
        // An ICCID that no card will be programmed with is of no use.
        let has_iccids = self.output.is_some() || self.first_iccid.is_some();
        writeln!(csv, "iccid,imsi,mcc,mnc,ki,opc").context(CANNOT)?;
        let bar = progress("making", Some(self.count), "{human_pos} subscribers");
        for index in bar.wrap_iter(0..self.count) {
            let random = || [(); 2].map(|()| Secret::<16>::generate(&mut rand::rng()));
            let keys = given_keys.clone().unwrap_or_else(random);
            let imsi = self.imsi(index)?.to_string();
            let iccid = with_check_digit(first_iccid + index);
            let (mcc, mnc) = imsi[..3 + usize::from(self.mnc_length)].split_at(3);
            let [k, opc] = keys.each_ref().map(|key| hex::encode(key.expose()));
            writeln!(csv, "{iccid},{imsi},{mcc},{mnc},{k},{opc}").context(CANNOT)?;
            let subscriber = Subscriber {
                imsi,
                iccid: if has_iccids { iccid } else { String::new() },
                profile: self.profile.clone().unwrap_or_default(),
                plan: self.plan.clone().unwrap_or_default(),
                ..Subscriber::default()
            };
            sink(milenage_item(subscriber, &keys, index + 2))?;
        }
        Ok(())
    }

    /// The K and OPc that the flags give, if they give any.
    fn given_keys(&self) -> Result<Option<[Secret<16>; 2]>> {
        let Some(k) = &self.k else { return Ok(None) };
        let operator = operator_key(self.op.as_ref(), self.opc.as_ref())?;
        let keys =
            Credentials::new(Algorithm::Milenage, k.parse("--k")?, operator, &Profile::default())?;
        let opc = keys.opc().context("--opc is required")?;
        Ok(Some([keys.k().expose().try_into()?, opc.expose().try_into()?]))
    }

    fn imsi(&self, index: u64) -> Result<Imsi> {
        self.first_imsi
            .offset(index)
            .context("--count: the range needs more digits than the IMSI has")
    }

    fn first_iccid(&self) -> Result<u64> {
        let usual = || format!("89{:0>16}", self.first_imsi.to_string());
        let digits = self.first_iccid.clone().unwrap_or_else(usual);
        let is_number = digits.len() == ICCID_DIGITS && digits.bytes().all(|c| c.is_ascii_digit());
        ensure!(
            is_number,
            "--first-iccid: expected {ICCID_DIGITS} digits, without the check digit"
        );
        let first: u64 = digits.parse()?;
        let fits = first + self.count <= 10_u64.pow(ICCID_DIGITS as u32);
        ensure!(fits, "--first-iccid: the range needs more than {ICCID_DIGITS} digits");
        Ok(first)
    }
}

/// The Luhn digit of ITU-T E.118.
fn with_check_digit(number: u64) -> String {
    let digits = format!("{number:0ICCID_DIGITS$}");
    let weighted =
        digits.bytes().rev().zip([2, 1].iter().cycle()).map(|(c, weight)| (c - b'0') * weight);
    let sum: u32 = weighted.map(|it| u32::from(it / 10 + it % 10)).sum();
    format!("{digits}{}", (10 - sum % 10) % 10)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_check_digit_is_luhn() {
        assert_eq!(super::with_check_digit(7_992_739_871), "0000000079927398713");
    }
}
