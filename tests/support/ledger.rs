//! Load on a daemon, with a record of every SEQ that it issues.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
    time::Duration,
};

use aucd_aka::{Imsi, Profile, Quintet};
use aucd_lab::load::{Outcome, Procedure, Workload};
use aucd_rig::{Daemon, wait_for};
use tokio::task::JoinHandle;

use crate::support::card::{K, OPC, usim};

/// A key file of subscribers from 001010000000000 on, all with the same keys.
pub fn csv(subscribers: u64) -> String {
    let rows = (0..subscribers).map(|index| format!("00101{index:010},{K},{OPC}\n"));
    rows.fold("imsi,ki,opc\n".into(), |all, row| all + &row)
}

#[derive(Clone)]
pub struct Ledger {
    subscribers: u64,
    procedure: Procedure,
    node: String,
    issued: Arc<Mutex<HashSet<(Imsi, u64)>>>,
}

impl Ledger {
    pub fn provision(daemon: &Daemon, subscribers: u64) -> Self {
        daemon.workdir.write("ledger.csv", csv(subscribers));
        daemon.aucd("subscriber import ledger.csv").ok();
        Self {
            subscribers,
            procedure: Procedure::Vectors,
            node: "load".into(),
            issued: Arc::default(),
        }
    }

    /// Returns a handle to the same ledger, whose loads are whole attaches at this node.
    pub fn attaching_at(&self, node: String) -> Self {
        Self { procedure: Procedure::Attach, node, ..self.clone() }
    }

    pub fn len(&self) -> usize {
        self.issued.lock().unwrap().len()
    }

    /// Waits until this many more vectors have come.
    pub fn await_more(&self, vectors: usize) {
        let goal = self.len() + vectors;
        wait_for("vectors", || (self.len() >= goal).then_some(()));
    }

    /// Starts a load that runs until the time is up or the connection fails. A repeated SEQ panics.
    pub fn gsup(&self, daemon: &Daemon, in_flight: usize, seconds: f64) -> JoinHandle<Outcome> {
        let (ledger, workload, address) =
            (self.clone(), self.workload(in_flight, seconds), daemon.gsup.clone());
        tokio::spawn(async move {
            aucd_lab::load::gsup(&address, &workload, &mut |imsi, it| ledger.record(imsi, &it))
                .await
        })
    }

    pub fn grpc(&self, daemon: &Daemon, in_flight: usize, seconds: f64) -> JoinHandle<Outcome> {
        let (ledger, workload, channel) =
            (self.clone(), self.workload(in_flight, seconds), daemon.channel());
        tokio::spawn(async move {
            aucd_lab::load::grpc(channel, &workload, &mut |imsi, it| ledger.record(imsi, &it)).await
        })
    }

    fn workload(&self, in_flight: usize, seconds: f64) -> Workload {
        let (first, duration) =
            ("001010000000000".parse().unwrap(), Duration::from_secs_f64(seconds));
        Workload {
            procedure: self.procedure,
            node: self.node.clone(),
            first,
            subscribers: self.subscribers,
            in_flight,
            duration,
            sample: 1,
        }
    }

    fn record(&self, imsi: Imsi, quintets: &[Quintet]) {
        let (usim, mut issued) = (usim(), self.issued.lock().unwrap());
        let functions = usim.functions();
        for it in quintets {
            let seq = functions.open_autn(&it.rand, &it.autn).unwrap().0.seq(&Profile::default());
            assert!(issued.insert((imsi, seq)), "SEQ {seq} of {imsi} was issued twice");
        }
    }
}

#[track_caller]
pub fn assert_all_served(outcome: &Outcome) {
    let Outcome { served, unserved, broken, .. } = outcome;
    assert!(
        *served > 0 && unserved.is_empty() && broken.is_none(),
        "{served} {unserved:?} {broken:?}"
    );
}
