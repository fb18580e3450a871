use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use aucd_aka::Algorithm;
use aucd_api::{ImportOptions, ImportSummary};
use aucd_client::upload::{Sink, upload};
use aucd_keyfiles::{
    Encrypted, Mapping, Options, Report, ShortImsi, SqnBase, Transport, TransportIv,
};
use clap::Args;
use tonic::transport::Channel;

use crate::{
    arguments::{SecretArg, choice},
    output::{Format, import_progress, printable, progress, say, to_json},
};

#[derive(Args)]
pub struct Import {
    /// Its layout is recognised by its content. - is standard input
    file: PathBuf,
    /// Only say what would change
    #[arg(long)]
    dry_run: bool,
    /// Let the file change the keys and settings of known subscribers
    #[arg(long)]
    replace: bool,
    /// Import the good rows although others have problems
    #[arg(long)]
    skip_invalid: bool,
    /// OP, for rows that have neither OP nor OPc: HEX, @FILE, or - for standard input
    #[arg(long, value_name = "HEX")]
    op: Option<SecretArg>,
    /// The AES key under which the file's keys are encrypted: HEX, @FILE or -
    #[arg(long, value_name = "HEX")]
    transport_key: Option<SecretArg>,
    /// The IV of that encryption
    #[arg(long, value_name = "IV", requires = "transport_key")]
    #[arg(value_parser = choice!(TransportIv))]
    transport_iv: Option<TransportIv>,
    /// The key check value of the transport key
    #[arg(long, value_name = "HEX", requires = "transport_key")]
    kcv: Option<String>,
    /// Which columns are encrypted, where their names do not say
    #[arg(long, value_name = "WHICH", value_parser = choice!(Encrypted))]
    encrypted: Option<Encrypted>,
    /// How to read an SQN that could be either
    #[arg(long, value_name = "BASE", value_parser = choice!(SqnBase))]
    sqn_base: Option<SqnBase>,
    /// What to do with an IMSI that seems to have lost its leading zeros
    #[arg(long, value_name = "WHAT", value_parser = choice!(ShortImsi))]
    short_imsi: Option<ShortImsi>,
    /// Say what a column holds, by its name or number, as in k=Secret. It can be repeated.
    /// FIELD is imsi, k, eki, op, opc, eopc, op-type, amf, sqn, algorithm, msisdn, apns, imei,
    /// profile, ind-bits, res-length, cs-allowed, ps-allowed, barred, kcv, name, iccid,
    /// fixed-addresses, state, enabled, subscriber-status, barring or access-mode
    #[arg(long, value_name = "FIELD=COLUMN")]
    column: Vec<Mapping>,
    /// Leave a column unread even if it holds keys, by its name or number. It can be repeated
    #[arg(long, value_name = "COLUMN")]
    ignore_column: Vec<String>,
    /// For rows that name none [default: milenage]
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = choice!(Algorithm))]
    algorithm: Option<Algorithm>,
    /// The card profile of the subscribers [default: default]
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The plan of the subscribers for which the file has none [default: default]
    #[arg(long, value_name = "NAME")]
    plan: Option<String>,
    /// Take osmo-hlr's subscribers that have a separate 2G key, without that key
    #[arg(long)]
    drop_2g_keys: bool,
}

impl Import {
    pub async fn run(self, channel: Channel, format: Format) -> Result<()> {
        let options = Options {
            op: self.op.map(|it| it.parse("--op")).transpose()?,
            transport: Transport {
                key: self.transport_key.map(|it| it.parse("--transport-key")).transpose()?,
                iv: self.transport_iv,
                encrypted: self.encrypted,
                kcv: self.kcv,
            },
            sqn_base: self.sqn_base,
            short_imsi: self.short_imsi,
            columns: self.column,
            ignored_columns: self.ignore_column,
            algorithm: self.algorithm,
            profile: self.profile,
            plan: self.plan,
            drop_2g_keys: self.drop_2g_keys,
        };
        let Self { file, dry_run, replace, skip_invalid, .. } = self;
        let produce = move |sink: Sink| {
            read(&file, &options, sink).with_context(|| format!("cannot import {}", file.display()))
        };
        let import_options = ImportOptions { replace, skip_invalid, dry_run };
        let (report, summary) = upload(channel, import_options, produce, import_progress()).await?;

        if format.json {
            let mut object = to_json(&summary)?;
            object["layout"] = report.layout.into();
            object["notes"] = report.notes.into_iter().collect();
            format.show(&object)?;
        } else {
            explain(&report, &summary, dry_run)?;
        }
        let good = summary.created + summary.replaced + summary.raised + summary.unchanged;
        match (summary.problem_count, skip_invalid) {
            (0, _) => {}
            (_, false) if summary.problems.iter().any(|problem| problem.needs_replace) => bail!(
                "nothing was imported: overwrite the known keys with --replace, or leave those rows \
                 out with --skip-invalid"
            ),
            (_, false) => bail!(
                "nothing was imported: fix the problems, or leave bad rows out with --skip-invalid"
            ),
            _ if good == 0 => bail!("nothing was imported: no row is good"),
            _ => ensure!(
                summary.applied || dry_run,
                "nothing was imported: two rows for one IMSI differ, and neither can be skipped"
            ),
        }
        Ok(())
    }
}

fn read(path: &Path, options: &Options, sink: Sink) -> Result<Report> {
    let (input, length): (Box<dyn Read>, _) = if path == "-" {
        (Box::new(io::stdin().lock()), None)
    } else {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        (Box::new(file), metadata.is_file().then_some(metadata.len()))
    };
    let bar = progress("checking", length, "{bytes}");
    Ok(aucd_keyfiles::read(bar.wrap_read(input), length.map(|_| path), options, sink)?)
}

fn explain(report: &Report, summary: &ImportSummary, is_dry_run: bool) -> Result<()> {
    say!("layout: {}", printable(&report.layout));
    for note in &report.notes {
        say!("note: {}", printable(note));
    }
    for problem in &summary.problems {
        say!("line {}: {}", problem.line, printable(&problem.cause));
    }
    if let more @ 1.. = summary.problem_count.saturating_sub(summary.problems.len() as u64) {
        say!("and {more} more problems");
    }
    for profile in &summary.new_profiles {
        say!("new profile: {}", printable(profile));
    }
    for plan in &summary.new_plans {
        say!("new plan: {}", printable(&super::plan::as_flags(plan)));
    }
    let ImportSummary { created, replaced, raised, unchanged, differing, problem_count, .. } =
        summary;
    if let shared @ 1.. = summary.shared_msisdns {
        say!(
            "warning: {shared} rows have the MSISDN of another subscriber, so a look-up by it will fail"
        );
    }
    if *differing > 0 {
        say!("note: {differing} known subscribers keep their settings; --replace takes the file's");
    }
    say!(
        "{}: {created} created, {replaced} replaced, {raised} counters raised, {unchanged} \
         unchanged, {problem_count} with problems",
        match (summary.applied, is_dry_run) {
            (true, _) => "imported",
            (_, true) => "a real run would give",
            _ => "the good rows would give",
        }
    );
    Ok(())
}
