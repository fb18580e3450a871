//! The metrics of requests and connections. Labels are fixed strings, so none can hold an IMSI.

use std::time::{Duration, Instant};

use aucd_aka::Named;
use aucd_model::ErrorKind;
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub struct Metrics {
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<2>, Histogram, fn() -> Histogram>,
    connections: Family<Labels<1>, Gauge>,
    calls: Family<Labels<3>, Counter>,
}

impl Metrics {
    pub(crate) fn new(registry: &mut Registry) -> Self {
        let metrics = Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_125, 2.0, 16))
            }),
            connections: Family::default(),
            calls: Family::default(),
        };
        registry.register("requests", "Requests answered", metrics.requests.clone());
        registry.register("request_duration_seconds", "Time to answer", metrics.durations.clone());
        registry.register("connections", "Open connections", metrics.connections.clone());
        registry.register("calls", "Requests that aucd has made", metrics.calls.clone());
        // The series is created at zero, so that its first failure shows as a rise.
        drop(metrics.calls.get_or_create(&[
            ("protocol", "sbi"),
            ("kind", "nrf"),
            ("status", "failed"),
        ]));
        metrics
    }

    /// Counts a request that aucd has sent to a peer.
    pub fn count_call(&self, protocol: &'static str, kind: &'static str, is_ok: bool) {
        let status = if is_ok { "ok" } else { "failed" };
        self.calls
            .get_or_create(&[("protocol", protocol), ("kind", kind), ("status", status)])
            .inc();
    }

    /// The meter for a protocol's requests of kinds that aucd does not serve.
    pub fn meter_of_unknown(&self, protocol: &'static str) -> Meter {
        self.meter(protocol, "Unknown")
    }

    pub fn meter(&self, protocol: &'static str, kind: &'static str) -> Meter {
        let labels = [("protocol", protocol), ("kind", kind)];
        Meter {
            labels,
            ok: self.requests.get_or_create_owned(&[labels[0], labels[1], ("status", "ok")]),
            others: self.requests.clone(),
            duration: self.durations.get_or_create_owned(&labels),
        }
    }

    pub(crate) fn connections(&self, protocol: &'static str) -> Gauge {
        self.connections.get_or_create_owned(&[("protocol", protocol)])
    }
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Served,
    Failed(ErrorKind),
    DeadlineExceeded,
    Cancelled,
    Other,
}

impl Outcome {
    pub fn of<T>(result: &aucd_model::Result<T>) -> Self {
        result.as_ref().map_or_else(|error| Self::Failed(error.kind()), |_| Self::Served)
    }
}

/// Counts and times one kind of request, with no look-up when it succeeds.
pub struct Meter {
    labels: Labels<2>,
    ok: Counter,
    others: Family<Labels<3>, Counter>,
    duration: Histogram,
}

impl Meter {
    /// Counts a request that is refused at once.
    pub fn count(&self, kind: ErrorKind) {
        self.start(None).finish(Outcome::Failed(kind));
    }

    /// `deadline` is how long the caller has said that it will wait.
    pub fn start(&self, deadline: Option<Duration>) -> Timing<'_> {
        Timing { meter: self, since: Instant::now(), deadline, outcome: None }
    }
}

/// A request in progress. It is counted when it is dropped, so one that is given up counts too.
pub struct Timing<'a> {
    meter: &'a Meter,
    since: Instant,
    deadline: Option<Duration>,
    outcome: Option<Outcome>,
}

impl Timing<'_> {
    pub fn finish(mut self, outcome: Outcome) {
        self.outcome = Some(outcome);
    }
}

impl Drop for Timing<'_> {
    fn drop(&mut self) {
        let Meter { labels: [protocol, kind], ok, others, duration } = self.meter;
        let elapsed = self.since.elapsed();
        duration.observe(elapsed.as_secs_f64());
        // The caller's clock started before ours.
        let is_late = self.deadline.is_some_and(|deadline| elapsed > deadline / 2);
        let given_up = if is_late { Outcome::DeadlineExceeded } else { Outcome::Cancelled };
        let status = match self.outcome.unwrap_or(given_up) {
            Outcome::Served => {
                ok.inc();
                return;
            }
            Outcome::Failed(kind) => kind.name(),
            Outcome::DeadlineExceeded => "deadline_exceeded",
            Outcome::Cancelled => "cancelled",
            Outcome::Other => "other",
        };
        others.get_or_create(&[*protocol, *kind, ("status", status)]).inc();
    }
}
