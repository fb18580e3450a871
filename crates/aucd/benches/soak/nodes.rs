//! The load on one replica. Each node connects anew every few seconds, and whenever it fails.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use aucd_aka::{Autn, Imsi, Quintet, Rand, Rejection};
use aucd_api::{
    Domain, GetQuintetsRequest, SyncFailure,
    authentication_service_client::AuthenticationServiceClient,
};
use aucd_lab::load::{self, Outcome, Procedure, Workload};
use tokio::time::{sleep, sleep_until, timeout};
use tonic::{
    Status,
    transport::{Channel, Endpoint},
};

use crate::{
    ims_and_wifi,
    ledger::{CARDS, Ledger, Source},
    site::Endpoints,
};

/// The loads that must all get vectors again after each fault.
pub const LOADS: [&str; 9] =
    ["GSUP, vectors", "GSUP", "gRPC", "gRPC, AUTS", "S6a", "Nudm", "Cx", "SWx", "hostapd"];

/// The answers after which a phone tries again, as each protocol's page has them.
const GSUP: &[&str] = &["cause 0x11"];
const GRPC: &[&str] = &["Unavailable", "ResourceExhausted"];
pub const DIAMETER: &[&str] = &["Experimental(4181)", "Base(5012)"];
const NUDM: &[&str] = &["504 Gateway Timeout", "no answer in a registration"];

const ROUND: Duration = Duration::from_secs(1);
/// How long a node waits for an answer, which is longer than the daemon's own deadline.
pub const RESPONSE_TIMEOUT: Duration = Duration::from_secs(4);
pub const PAUSE: Duration = Duration::from_millis(20);

/// One replica, as a load sees it.
#[derive(Clone)]
pub struct Node {
    pub source: Source,
    pub endpoints: Arc<Endpoints>,
    pub ledger: Arc<Ledger>,
}

pub fn start(endpoints: &Arc<Endpoints>, ledger: &Arc<Ledger>) {
    let [bulk, gsup, grpc, auts, s6a, nudm, cx, swx, hostapd] = LOADS.map(|load| Node {
        source: (load, endpoints.replica),
        endpoints: endpoints.clone(),
        ledger: ledger.clone(),
    });
    // Most vectors come from this one, which goes round the relay. It rests while it is ahead.
    repeat(bulk, |node| async move {
        let rested = Instant::now() + ROUND / 2;
        while !node.ledger.is_behind() && Instant::now() < rested {
            sleep(PAUSE).await;
        }
        let duration = if node.ledger.is_behind() { ROUND } else { PAUSE };
        let workload = Workload {
            procedure: Procedure::Vectors,
            in_flight: 1024,
            duration,
            ..node.workload("sgsn")
        };
        let mut enter = |imsi, quintets: Vec<_>| node.enter_quintets(imsi, &quintets);
        node.judge(load::gsup(&node.endpoints.gsup.target(), &workload, &mut enter).await, GSUP);
    });
    repeat(gsup, |node| async move {
        let mut enter = |imsi, quintets: Vec<_>| node.enter_quintets(imsi, &quintets);
        node.judge(
            load::gsup(&node.endpoints.gsup.address, &node.workload("msc"), &mut enter).await,
            GSUP,
        );
    });
    repeat(grpc, |node| async move {
        let mut enter = |imsi, quintets: Vec<_>| node.enter_quintets(imsi, &quintets);
        node.judge(
            load::grpc(channel(&node.endpoints), &node.workload("vlr"), &mut enter).await,
            GRPC,
        );
    });
    repeat(s6a, |node| async move {
        let mut enter = |imsi, it: aucd_aka::EpsVector| node.enter(imsi, (it.rand, it.autn));
        let address = &node.endpoints.diameter.address;
        node.judge(load::diameter(address, &node.workload("mme"), &mut enter).await, DIAMETER);
    });
    repeat(nudm, |node| async move {
        let mut enter = |imsi, it: aucd_aka::FiveGVector| node.enter(imsi, (it.rand, it.autn));
        node.judge(
            load::sbi(&node.endpoints.sbi.address, &node.workload("amf"), &mut enter).await,
            NUDM,
        );
    });
    repeat(auts, |node| async move {
        if let Err(status) = node.resynchronise().await {
            judge_status(&node.ledger, node.source.0, &status);
        }
    });
    ims_and_wifi::start(cx, swx, hostapd);
}

/// A round that hangs on a silent connection is left to end by itself, so that its answers count.
fn repeat<F: Future<Output = ()> + Send + 'static>(node: Node, round: fn(Node) -> F) {
    tokio::spawn(async move {
        while node.ledger.is_open() {
            let earliest = Instant::now() + PAUSE * 5;
            if let Ok(Err(panic)) = timeout(ROUND * 2, tokio::spawn(round(node.clone()))).await {
                node.ledger.entries().find(panic.to_string());
            }
            sleep_until(earliest.into()).await;
        }
    });
}

pub fn channel(endpoints: &Endpoints) -> Channel {
    Endpoint::from_shared(format!("http://{}", endpoints.grpc.address))
        .unwrap()
        .timeout(RESPONSE_TIMEOUT)
        .connect_lazy()
}

pub fn judge_status(ledger: &Ledger, load: &'static str, status: &Status) {
    if !aucd_client::is_connection_failure(status) {
        ledger.refused(load, format!("{:?}", status.code()), 1, GRPC);
    }
}

impl Node {
    fn workload(&self, name: &str) -> Workload {
        Workload {
            procedure: Procedure::Attach,
            node: format!("{name}-{}", self.source.1),
            first: self.ledger.imsi(0),
            subscribers: CARDS,
            in_flight: 2,
            duration: ROUND,
            sample: 1,
        }
    }

    pub fn enter(&self, imsi: Imsi, vector: (Rand, Autn)) {
        self.ledger.enter(self.source, imsi, [vector]);
    }

    fn enter_quintets(&self, imsi: Imsi, quintets: &[Quintet]) {
        self.ledger.enter(self.source, imsi, quintets.iter().map(|it| (it.rand, it.autn)));
    }

    fn judge(&self, outcome: Outcome, transient: &[&str]) {
        *self.ledger.entries().served.entry(self.source).or_default() += outcome.served;
        outcome.broken.inspect(|error| self.ledger.broken(self.source.0, error));
        for (answer, times) in outcome.unserved {
            self.ledger.refused(self.source.0, answer, times, transient);
        }
    }

    /// A card refuses a challenge that is replayed to it. Meanwhile the other nodes have raised its
    /// counter, and the AUTS must not bring that back.
    async fn resynchronise(&self) -> Result<(), Status> {
        let mut client = AuthenticationServiceClient::new(channel(&self.endpoints));
        let imsi = self.ledger.draw();
        let mut usim = self.ledger.usim(imsi);
        let mut sync_failure = None;
        for _ in 0..10 {
            let request = GetQuintetsRequest {
                imsi: imsi.to_string(),
                domain: Domain::Ps.into(),
                count: 1,
                sync_failure: sync_failure.take(),
                ..Default::default()
            };
            let quintet = client.get_quintets(request).await?.into_inner().quintets.remove(0);
            let rand = quintet.rand[..].try_into().unwrap();
            let autn = quintet.autn[..].try_into().unwrap();
            self.enter(imsi, (rand, autn));
            if let Some((sqn, _)) = usim.functions().open_autn(&rand, &autn) {
                usim.jump_to(sqn);
            }
            if let Err(Rejection::SyncFailure(auts)) = usim.authenticate(&rand, &autn) {
                sync_failure = Some(SyncFailure { rand: rand.0.into(), auts: auts.0.into() });
            }
            assert!(sync_failure.is_some(), "the card took a challenge twice");
            sleep(PAUSE * 2).await;
        }
        Ok(())
    }
}
