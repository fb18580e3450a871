use anyhow::{Result, ensure};
use aucd_aka::Named;
use aucd_api::{plan_service_client::PlanServiceClient, *};
use aucd_model::parse_rate;
use clap::{Args, Subcommand};
use prost_types::FieldMask;

use crate::{
    arguments::{choice, mask_of},
    client::Client,
    output::{Listing, to_json},
};

const COLUMNS: &[&str] = &["name", "subscribers", "uplink_bps", "downlink_bps", "slices"];

#[derive(Subcommand)]
pub enum Command {
    /// Add a plan: what a group of subscribers may do
    Add(Settings),
    /// Show one plan
    Show { name: String },
    /// List the plans
    List,
    /// Change a plan, for all its subscribers. What is not named keeps its value
    Update(Settings),
    /// Delete a plan that no subscriber has
    Delete { name: String },
}

#[derive(Args)]
pub struct Settings {
    name: String,
    /// In bit/s for all sessions together, as in 500k, 20M or 1.5G [default: 1G]
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    uplink: Option<u64>,
    /// [default: 1G]
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    downlink: Option<u64>,
    /// Each an SST or SST-SD, separated by commas, as in 1,2-00007b. The first is the default
    /// [default: those of the APNs, or 1]
    #[arg(long, value_name = "SLICES", value_delimiter = ',')]
    slices: Vec<String>,
    /// An APN, and any of slice, ip, qci, priority, uplink and downlink, as in
    /// iot,ip=ipv4,qci=8,downlink=2M. Repeat it for each, the default first. It replaces the whole
    /// list [default: internet and ims]
    #[arg(long, value_name = "APN[,KEY=VALUE...]", value_parser = apn)]
    apn: Vec<ApnSettings>,
    /// How its subscribers authenticate on 5G [default: aka]
    #[arg(long, value_name = "METHOD", value_parser = choice!(aucd_model::FiveGMethod))]
    five_g_method: Option<aucd_model::FiveGMethod>,
    /// Whether its subscribers may register with IMS [default: true]
    #[arg(long, value_name = "BOOL")]
    ims_allowed: Option<bool>,
    /// An IMS application server, perhaps for one method, as in MESSAGE=sip:smsc.example. Repeat
    /// it for each. It replaces the whole list, and "" empties it
    #[arg(long, value_name = "[METHOD=]URI")]
    application_server: Vec<String>,
}

impl Settings {
    fn mask(&self) -> FieldMask {
        let given = [
            ("uplink_bps", self.uplink.is_some()),
            ("downlink_bps", self.downlink.is_some()),
            ("slices", !self.slices.is_empty()),
            ("apns", !self.apn.is_empty()),
            ("five_g_method", self.five_g_method.is_some()),
            ("ims_allowed", self.ims_allowed.is_some()),
            ("application_servers", !self.application_server.is_empty()),
        ];
        mask_of(&given)
    }

    fn message(self) -> Plan {
        Plan {
            name: self.name,
            uplink_bps: self.uplink,
            downlink_bps: self.downlink,
            slices: self.slices,
            apns: self.apn,
            five_g_method: self.five_g_method.map_or(0, |method| method as i32),
            ims_allowed: self.ims_allowed,
            application_servers: self
                .application_server
                .into_iter()
                .filter(|it| !it.is_empty())
                .collect(),
            ..Plan::default()
        }
    }
}

impl Command {
    pub async fn run(self, client: &Client) -> Result<()> {
        let mut service = PlanServiceClient::new(client.connect().await?);
        let plan = match self {
            Self::Add(settings) => {
                let request = CreatePlanRequest { plan: Some(settings.message()) };
                service.create_plan(request).await?.into_inner().plan
            }
            Self::Show { name } => {
                service.get_plan(GetPlanRequest { name }).await?.into_inner().plan
            }
            Self::List => {
                let all = service.list_plans(ListPlansRequest {}).await?.into_inner();
                return Listing::whole(client.format, "plans", COLUMNS, &all.plans);
            }
            Self::Update(settings) => {
                let mask = settings.mask();
                ensure!(!mask.paths.is_empty(), "give something to change");
                let request =
                    UpdatePlanRequest { plan: Some(settings.message()), update_mask: Some(mask) };
                service.update_plan(request).await?.into_inner().plan
            }
            Self::Delete { name } => {
                service.delete_plan(DeletePlanRequest { name: name.clone() }).await?;
                return client.format.deleted(&[name]);
            }
        };
        client.format.show(&to_json(&plan.unwrap_or_default())?)
    }
}

/// A plan's AMBRs, slices and APNs, as `aucd plan add` would take them.
pub fn as_flags(plan: &Plan) -> String {
    let (uplink, downlink) = (plan.uplink_bps(), plan.downlink_bps());
    let mut text = format!(
        "{} --uplink {uplink} --downlink {downlink} --slices {}",
        plan.name,
        plan.slices.join(",")
    );
    for apn in &plan.apns {
        let ip = apn.ip_type().as_str_name().trim_start_matches("IP_TYPE_").to_lowercase();
        text += &format!(
            " --apn {},slice={},ip={ip},qci={},priority={}",
            apn.name,
            apn.slice,
            apn.qci(),
            apn.priority()
        );
        text.extend(apn.uplink_bps.map(|rate| format!(",uplink={rate}")));
        text.extend(apn.downlink_bps.map(|rate| format!(",downlink={rate}")));
    }
    text
}

fn apn(text: &str) -> Result<ApnSettings, String> {
    let mut parts = text.split(',').map(str::trim);
    let mut apn =
        ApnSettings { name: parts.next().unwrap_or_default().into(), ..Default::default() };
    for part in parts {
        let (key, value) = part.split_once('=').unwrap_or((part, ""));
        let number =
            || value.parse().map(Some).map_err(|_| format!("{key}: expected a whole number"));
        match key {
            "slice" => apn.slice = value.into(),
            "ip" => apn.ip_type = aucd_model::IpType::from_name(value).map_err(|why| why.of(key).to_string())? as i32,
            "qci" | "5qi" => apn.qci = number()?,
            "priority" => apn.priority = number()?,
            "uplink" => apn.uplink_bps = Some(parse_rate(value)?),
            "downlink" => apn.downlink_bps = Some(parse_rate(value)?),
            _ => return Err("expected slice, ip, qci, priority, uplink or downlink; each APN takes an --apn of its own".into()),
        }
    }
    Ok(apn)
}
