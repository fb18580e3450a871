use anyhow::{Result, ensure};
use aucd_aka::{Amf, Imsi, Sqn};
use aucd_api::{subscriber_service_client::SubscriberServiceClient, *};
use clap::{Args, Subcommand};
use prost_types::FieldMask;

use super::{generate::Generate, import::Import};
use crate::{
    arguments::{KeyArgs, mask_of},
    client::Client,
    output::{Csv, Listing, remark, to_json},
};

const COLUMNS: &[&str] =
    &["imsi", "algorithm", "profile", "sqn_he", "msisdn", "barred", "flag_time", "plan", "name"];
const CSV_COLUMNS: &[&str] = &[
    "imsi",
    "name",
    "msisdn",
    "iccid",
    "plan",
    "profile",
    "algorithm",
    "apns",
    "fixed_addresses",
    "barred",
    "cs_allowed",
    "ps_allowed",
    "imei",
    "sqn_he",
    "flag_time",
];

#[derive(Subcommand)]
pub enum Command {
    /// Add one subscriber
    #[command(mut_arg("k", |k| k.required(true)))]
    Add {
        imsi: Imsi,
        #[command(flatten)]
        keys: KeyArgs,
        /// The last SQN that the card has seen, as N or 0xN [default: 0]
        #[arg(long, value_name = "N")]
        sqn: Option<Sqn>,
        #[command(flatten)]
        fields: Fields,
    },
    /// Import a key file, another HLR's database or an export: all of it, or nothing
    Import(Import),
    /// Make a range of subscribers with random or given keys, and the file from which pySim programs them
    Generate(Generate),
    /// Show one subscriber, with its counter and location
    Show { imsi: Imsi },
    /// List subscribers in order of IMSI
    List {
        /// The first digits of the IMSI
        prefix: Option<String>,
        /// Only those that failure reports have flagged
        #[arg(long)]
        flagged: bool,
        #[command(flatten)]
        paging: Paging,
    },
    /// Find subscribers by the start of an IMSI, an MSISDN, an ICCID or part of a name
    Find {
        text: String,
        #[command(flatten)]
        paging: Paging,
    },
    /// Change settings or keys. What is not named keeps its value, as does the counter
    Update {
        imsi: Imsi,
        #[command(flatten)]
        keys: KeyArgs,
        #[command(flatten)]
        fields: Fields,
    },
    /// Delete subscribers: all of those given, or none. Their counters are kept
    Delete {
        #[arg(required = true, value_name = "IMSI")]
        imsis: Vec<Imsi>,
    },
    /// Set the counter. Setting it back issues SQNs a second time
    SetSqn {
        imsi: Imsi,
        /// As N or 0xN. It counts as used
        sqn: Sqn,
    },
    /// Refuse a subscriber from now on, and cancel its location
    Bar { imsi: Imsi },
    /// Serve a barred subscriber again
    Unbar { imsi: Imsi },
    /// Clear the flag that failure reports have set
    Unflag { imsi: Imsi },
}

#[derive(Args)]
pub struct Paging {
    /// Stop after this many; 0 lists all
    #[arg(long, value_name = "N", default_value_t = 0)]
    limit: u64,
    /// Go on where an earlier listing stopped
    #[arg(long, value_name = "TOKEN")]
    page_token: Option<String>,
    /// Print CSV that is safe to open in a spreadsheet. It holds no key
    #[arg(long)]
    csv: bool,
}

impl Paging {
    /// `fetch` takes a page's size and token.
    async fn print(
        self,
        client: &Client,
        fetch: impl AsyncFnMut(u32, String) -> Result<(Vec<Subscriber>, String)>,
    ) -> Result<()> {
        ensure!(!(self.csv && client.format.json), "give either --csv or --json");
        let token = self.page_token.unwrap_or_default();
        let mut listing = Listing::new(client.format, self.limit);
        let next = if self.csv {
            let csv = Csv::start(CSV_COLUMNS)?;
            listing.each_page(token, fetch, |rows| csv.write(rows)).await?
        } else {
            listing.list("subscribers", COLUMNS, token, fetch).await?
        };
        listing.finish(&next)
    }
}

#[derive(Args)]
pub struct Fields {
    /// What people call the subscriber; "" removes it
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    name: Option<String>,
    /// The number that is printed on the card; "" removes it
    #[arg(long, value_name = "DIGITS")]
    iccid: Option<String>,
    /// What the subscriber may do on 4G and 5G [default: default]
    #[arg(long, value_name = "NAME")]
    plan: Option<String>,
    /// Static IP addresses, separated by commas, as in internet=192.0.2.7; "" removes them
    #[arg(long, value_name = "APN=IP")]
    fixed_addresses: Option<String>,
    /// The card profile [default: default]
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// [default: 8000]
    #[arg(long, value_name = "HEX")]
    amf: Option<Amf>,
    /// The phone number; "" removes it
    #[arg(long, value_name = "DIGITS")]
    msisdn: Option<String>,
    /// Separated by commas; "" allows any
    #[arg(long, value_name = "APNS")]
    apns: Option<String>,
    /// Whether VLRs may register the subscriber [default: true]
    #[arg(long, value_name = "BOOL")]
    cs_allowed: Option<bool>,
    /// Whether SGSNs, MMEs and other packet nodes may register the subscriber [default: true]
    #[arg(long, value_name = "BOOL")]
    ps_allowed: Option<bool>,
}

impl Fields {
    fn message(&self, imsi: Imsi, keys: &KeyArgs) -> Subscriber {
        let list = |text: &Option<String>| {
            let items = text.iter().flat_map(|text| text.split(',')).map(str::trim);
            items.filter(|item| !item.is_empty()).map(String::from).collect()
        };
        Subscriber {
            imsi: imsi.to_string(),
            algorithm: keys.algorithm.map_or(0, |it| it as i32),
            profile: self.profile.clone().unwrap_or_default(),
            amf: self.amf.map(|it| it.to_string()).unwrap_or_default(),
            cs_allowed: self.cs_allowed,
            ps_allowed: self.ps_allowed,
            msisdn: self.msisdn.clone().unwrap_or_default(),
            apns: list(&self.apns),
            name: self.name.clone().unwrap_or_default(),
            iccid: self.iccid.clone().unwrap_or_default(),
            plan: self.plan.clone().unwrap_or_default(),
            fixed_addresses: list(&self.fixed_addresses),
            ..Subscriber::default()
        }
    }

    fn mask(&self, keys: &KeyArgs) -> FieldMask {
        let given = [
            ("algorithm", keys.algorithm.is_some()),
            ("profile", self.profile.is_some()),
            ("amf", self.amf.is_some()),
            ("cs_allowed", self.cs_allowed.is_some()),
            ("ps_allowed", self.ps_allowed.is_some()),
            ("msisdn", self.msisdn.is_some()),
            ("apns", self.apns.is_some()),
            ("name", self.name.is_some()),
            ("iccid", self.iccid.is_some()),
            ("plan", self.plan.is_some()),
            ("fixed_addresses", self.fixed_addresses.is_some()),
        ];
        mask_of(&given)
    }
}

impl Command {
    pub async fn run(self, client: &Client) -> Result<()> {
        let channel = client.connect().await?;
        let mut service = SubscriberServiceClient::new(channel.clone());
        let subscriber = match self {
            Self::Import(it) => return it.run(channel, client.format).await,
            Self::Generate(it) => return it.run(channel, client.format).await,
            Self::Add { imsi, keys, sqn, fields } => {
                let subscriber =
                    Some(Subscriber { sqn_he: sqn.map(Sqn::get), ..fields.message(imsi, &keys) });
                let request = CreateSubscriberRequest { subscriber, keys: keys.read()? };
                let response = service.create_subscriber(request).await?.into_inner();
                warn(&response.warnings);
                response.subscriber
            }
            Self::Show { imsi } => {
                let request = GetSubscriberRequest { imsi: imsi.to_string() };
                service.get_subscriber(request).await?.into_inner().subscriber
            }
            Self::List { prefix, flagged, paging } => {
                let fetch = async |page_size, page_token| {
                    let imsi_prefix = prefix.clone().unwrap_or_default();
                    let request = ListSubscribersRequest {
                        page_size,
                        page_token,
                        imsi_prefix,
                        flagged_only: flagged,
                    };
                    let page = service.list_subscribers(request).await?.into_inner();
                    Ok((page.subscribers, page.next_page_token))
                };
                return paging.print(client, fetch).await;
            }
            Self::Find { text, paging } => {
                let fetch = async |page_size, page_token| {
                    let request =
                        FindSubscribersRequest { text: text.clone(), page_size, page_token };
                    let page = service.find_subscribers(request).await?.into_inner();
                    Ok((page.subscribers, page.next_page_token))
                };
                return paging.print(client, fetch).await;
            }
            Self::Update { imsi, keys, fields } => {
                let mask = fields.mask(&keys);
                ensure!(keys.k.is_some() || !mask.paths.is_empty(), "give something to change");
                let request = UpdateSubscriberRequest {
                    subscriber: Some(fields.message(imsi, &keys)),
                    update_mask: Some(mask),
                    keys: keys.read()?,
                };
                let response = service.update_subscriber(request).await?.into_inner();
                warn(&response.warnings);
                response.subscriber
            }
            Self::Delete { imsis } => {
                let imsis: Vec<_> = imsis.iter().map(Imsi::to_string).collect();
                let request =
                    BatchDeleteSubscribersRequest { imsis: imsis.clone(), ..Default::default() };
                service.batch_delete_subscribers(request).await?;
                return client.format.deleted(&imsis);
            }
            Self::SetSqn { imsi, sqn } => {
                let request = SetSqnRequest { imsi: imsi.to_string(), sqn_he: Some(sqn.get()) };
                service.set_sqn(request).await?.into_inner().subscriber
            }
            Self::Bar { imsi } => {
                let request = BarSubscriberRequest { imsi: imsi.to_string() };
                service.bar_subscriber(request).await?.into_inner().subscriber
            }
            Self::Unbar { imsi } => {
                let request = UnbarSubscriberRequest { imsi: imsi.to_string() };
                service.unbar_subscriber(request).await?.into_inner().subscriber
            }
            Self::Unflag { imsi } => {
                let request = UnflagSubscriberRequest { imsi: imsi.to_string() };
                service.unflag_subscriber(request).await?.into_inner().subscriber
            }
        };
        client.format.show(&to_json(&subscriber.unwrap_or_default())?)
    }
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| remark(&format!("warning: {warning}")));
}
