use std::{
    fs,
    io::{BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::{Imsi, Secret};
use aucd_store::PrivateFile;
use clap::{Args, value_parser};
use serde_json::json;
use tonic::transport::Channel;

use crate::{
    output::{Format, progress},
    upload::{Sink, first_problem, milenage_item, upload},
};

/// Without its check digit.
const ICCID_DIGITS: usize = 18;

#[derive(Args, Clone)]
pub struct Generate {
    first_imsi: Imsi,
    /// How many
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=10_000_000))]
    count: u64,
    /// A new CSV file, which only its owner can read
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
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
            upload(channel, Default::default(), move |sink| this.write(sink)).await?;
        let path = self.output.display();
        if let Some(problem) = first_problem(&summary) {
            fs::remove_file(&self.output).with_context(|| format!("cannot remove {path}"))?;
            bail!("nothing was made: {problem}");
        }
        let (created, first) = (summary.created, self.first_imsi);
        format.tell(
            &json!({ "created": created, "first_imsi": first.to_string(), "last_imsi": last.to_string() }),
            &format!("created {first} to {last}; their keys are in {path}"),
        )
    }

    /// The file is on disk before the import is finished, so no subscriber lacks its row.
    fn write(&self, sink: Sink) -> Result<()> {
        let first_iccid = self.first_iccid()?;
        let cannot = || format!("cannot write {}", self.output.display());
        let file = PrivateFile::create(&self.output).with_context(cannot)?;
        let mut csv = BufWriter::new(file.file());
        writeln!(csv, "iccid,imsi,mcc,mnc,ki,opc").with_context(cannot)?;
        let bar = progress("making", Some(self.count), "{human_pos} subscribers");
        for index in bar.wrap_iter(0..self.count) {
            let keys = [(); 2].map(|()| Secret::<16>::generate(&mut rand::rng()));
            let (imsi, iccid) = (self.imsi(index)?, with_check_digit(first_iccid + index));
            let digits = imsi.to_string();
            let (mcc, mnc) = (&digits[..3], &digits[3..3 + usize::from(self.mnc_length)]);
            let [k, opc] = keys.each_ref().map(|key| hex::encode(key.expose()));
            writeln!(csv, "{iccid},{imsi},{mcc},{mnc},{k},{opc}").with_context(cannot)?;
            let profile = self.profile.clone().unwrap_or_default();
            sink(milenage_item(imsi, profile, &keys, index + 2))?;
        }
        csv.flush().with_context(cannot)?;
        drop(csv);
        file.finish().with_context(cannot)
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
