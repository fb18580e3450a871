use anyhow::Result;
use aucd_aka::Imsi;
use aucd_api::{
    DiagnoseSubscriberRequest, diagnose_subscriber_request::Capture,
    subscriber_service_client::SubscriberServiceClient,
};
use clap::{ArgGroup, Args};

use crate::{client::Client, output::to_json};

#[derive(Args)]
#[command(group(ArgGroup::new("capture").required(true).args(["autn", "res", "auts"])))]
pub struct Diagnose {
    imsi: Imsi,
    /// The captured challenge
    #[arg(long, value_name = "HEX")]
    rand: String,
    /// The AUTN that a network sent with it
    #[arg(long, value_name = "HEX")]
    autn: Option<String>,
    /// The RES that the card answered
    #[arg(long, value_name = "HEX")]
    res: Option<String>,
    /// The AUTS that the card answered
    #[arg(long, value_name = "HEX")]
    auts: Option<String>,
    #[command(flatten)]
    client: Client,
}

impl Diagnose {
    pub async fn run(self) -> Result<()> {
        let mut service = SubscriberServiceClient::new(self.client.connect().await?);
        let capture = self.autn.map(Capture::Autn);
        let capture = capture.or(self.res.map(Capture::Res)).or(self.auts.map(Capture::Auts));
        let request =
            DiagnoseSubscriberRequest { imsi: self.imsi.to_string(), rand: self.rand, capture };
        let finding = service.diagnose_subscriber(request).await?.into_inner();
        self.client.format.tell(&to_json(&finding)?, &finding.explanation)
    }
}
