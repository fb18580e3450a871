//! Changes names and locations without end, and reads each back before it makes the next.

use std::{collections::HashSet, ops::Range, sync::Arc, time::SystemTime};

use aucd_api::{
    Domain, GetSubscriberRequest, Subscriber, UpdateLocationRequest, UpdateSubscriberRequest,
    location_service_client::LocationServiceClient,
    subscriber_service_client::SubscriberServiceClient,
};
use prost_types::FieldMask;
use tokio::time::sleep;
use tonic::{Status, transport::Channel};

use crate::{
    ledger::{CARDS, Ledger},
    nodes::{PAUSE, channel, judge_status},
    site::Endpoints,
};

/// The subscribers that only the clerk touches.
pub const SUBSCRIBERS: Range<u64> = CARDS..CARDS + 8;

/// What the clerk knows of one subscriber.
#[derive(Default)]
struct Record {
    imsi: String,
    name: Option<Acknowledged<String>>,
    /// Names that were sent with no answer. One may take effect at any time.
    unanswered: HashSet<String>,
    /// When the request was sent.
    location: Option<Acknowledged<SystemTime>>,
}

struct Acknowledged<T> {
    value: T,
    /// The ledger's count of lossy faults, before the request was sent.
    losses: u64,
}

/// Each change is read back through the other replica, if there are two.
pub fn start(endpoints: &[Arc<Endpoints>], ledger: &Arc<Ledger>) {
    let endpoints = endpoints.to_vec();
    let ledger = ledger.clone();
    tokio::spawn(async move {
        let record = |index| Record { imsi: ledger.imsi(index).to_string(), ..Record::default() };
        let mut records: Vec<_> = SUBSCRIBERS.map(record).collect();
        for (round, endpoints) in
            endpoints.iter().cycle().enumerate().take_while(|_| ledger.is_open())
        {
            let channel = channel(endpoints);
            for record in &mut records {
                if let Err(status) = record.visit(&channel, &ledger, round).await {
                    judge_status(&ledger, "The clerk", &status);
                    break;
                }
            }
            sleep(PAUSE).await;
        }
    });
}

impl Record {
    async fn visit(
        &mut self,
        channel: &Channel,
        ledger: &Ledger,
        round: usize,
    ) -> Result<(), Status> {
        let mut subscribers = SubscriberServiceClient::new(channel.clone());
        let request = GetSubscriberRequest { imsi: self.imsi.clone() };
        let found = subscribers.get_subscriber(request).await?.into_inner().subscriber.unwrap();
        let location = found.cs_location.unwrap_or_default();
        if let Some(name) = self.name.take() {
            let is_kept = found.name == name.value || self.unanswered.contains(&found.name);
            self.judge(ledger, "name", is_kept, name.losses);
        }
        self.unanswered.remove(&found.name);
        if let Some(sent) = self.location.take() {
            let time = location.update_time.map(|time| SystemTime::try_from(time).unwrap());
            self.judge(ledger, "location", time >= Some(sent.value), sent.losses);
        }

        let losses = ledger.entries().losses;
        let name = format!("round {round}");
        self.unanswered.insert(name.clone());
        let request = UpdateSubscriberRequest {
            subscriber: Some(Subscriber {
                imsi: self.imsi.clone(),
                name: name.clone(),
                ..Default::default()
            }),
            update_mask: Some(FieldMask { paths: vec!["name".into()] }),
            keys: None,
        };
        subscribers.update_subscriber(request).await?;
        self.unanswered.remove(&name);
        self.name = Some(Acknowledged { value: name, losses });

        let sent = SystemTime::now();
        let node = if location.node == "clerk-a" { "clerk-b" } else { "clerk-a" }.into();
        let request =
            UpdateLocationRequest { imsi: self.imsi.clone(), domain: Domain::Cs.into(), node };
        LocationServiceClient::new(channel.clone()).update_location(request).await?;
        self.location = Some(Acknowledged { value: sent, losses });
        Ok(())
    }

    fn judge(&self, ledger: &Ledger, what: &str, is_kept: bool, losses: u64) {
        let mut entries = ledger.entries();
        if is_kept {
            entries.changes += 1;
        } else if entries.losses != losses || losses % 2 == 1 {
            entries.tolerated_losses += 1;
        } else {
            entries.find(format!("the {what} of {} was acknowledged and lost", self.imsi));
        }
    }
}
