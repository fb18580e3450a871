//! Prometheus metrics. Labels are fixed strings, so none can hold an IMSI.

use std::time::{Duration, Instant};

use aucd_aka::ResyncOutcome;
use aucd_store::FailureCause;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};

type Labels<const N: usize> = [(&'static str, &'static str); N];
type Histograms<const N: usize> = Family<Labels<N>, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    requests: Family<Labels<3>, Counter>,
    durations: Histograms<2>,
    resyncs: Family<Labels<1>, Counter>,
    reports: Family<Labels<1>, Counter>,
    batch_sizes: Histograms<1>,
    queue_depths: Family<Labels<1>, Gauge>,
    connections: Family<Labels<1>, Gauge>,
    pub(crate) flags: Counter,
    pub(crate) flagged: Gauge,
    pub(crate) subscribers: Gauge,
    pub(crate) database_up: Gauge,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        fn add<M: Metric + Clone>(to: &mut Registry, name: &str, help: &str, metric: M) -> M {
            to.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("aucd");
        let r = &mut registry;
        let seconds = Histograms::new_with_constructor(|| {
            Histogram::new(exponential_buckets(0.000_125, 2.0, 16))
        });
        let sizes =
            Histograms::new_with_constructor(|| Histogram::new(exponential_buckets(1.0, 2.0, 11)));
        let metrics = Self {
            requests: add(r, "requests", "Requests answered", Family::default()),
            durations: add(r, "request_duration_seconds", "Time to answer", seconds),
            resyncs: add(r, "resyncs", "Resynchronisations", Family::default()),
            reports: add(r, "failure_reports", "Failure reports stored", Family::default()),
            batch_sizes: add(r, "batch_size", "Requests in one transaction", sizes),
            queue_depths: add(
                r,
                "queue_depth",
                "Requests waiting for a transaction",
                Family::default(),
            ),
            connections: add(r, "connections", "Open connections", Family::default()),
            flags: add(r, "fraud_flags", "Subscribers flagged by this process", Counter::default()),
            flagged: add(
                r,
                "flagged_subscribers",
                "Subscribers that are flagged",
                Gauge::default(),
            ),
            subscribers: add(r, "subscribers", "Subscribers in the store", Gauge::default()),
            database_up: add(
                r,
                "database_up",
                "1 while the database can be written",
                Gauge::default(),
            ),
            registry,
        };
        // An alert on an increase misses the first event of a series that starts at 1.
        for outcome in ResyncOutcome::ALL {
            drop(metrics.resyncs.get_or_create(&[("outcome", outcome.name())]));
        }
        for cause in FailureCause::ALL {
            drop(metrics.reports.get_or_create(&[("cause", cause.name())]));
        }
        metrics
    }

    /// In the OpenMetrics text format.
    pub fn encode(&self) -> Result<String, std::fmt::Error> {
        let mut text = String::new();
        encode(&mut text, &self.registry).map(|()| text)
    }

    pub fn meter(&self, protocol: &'static str, kind: &'static str) -> Meter {
        let labels = [("protocol", protocol), ("kind", kind)];
        Meter {
            labels,
            ok: self.requests.get_or_create_owned(&[labels[0], labels[1], ("status", Meter::OK)]),
            others: self.requests.clone(),
            duration: self.durations.get_or_create_owned(&labels),
        }
    }

    pub(crate) fn connections(&self, protocol: &'static str) -> Gauge {
        self.connections.get_or_create_owned(&[("protocol", protocol)])
    }

    pub(crate) fn queue(&self, name: &'static str) -> (Gauge, Histogram) {
        let labels = [("queue", name)];
        (
            self.queue_depths.get_or_create_owned(&labels),
            self.batch_sizes.get_or_create_owned(&labels),
        )
    }

    pub(crate) fn count_resync(&self, outcome: ResyncOutcome) {
        self.resyncs.get_or_create(&[("outcome", outcome.name())]).inc();
    }

    pub(crate) fn count_report(&self, cause: Option<FailureCause>) {
        self.reports.get_or_create(&[("cause", cause.map_or("unknown", FailureCause::name))]).inc();
    }
}

/// Counts and times one kind of request, with no look-up when it succeeds.
#[derive(Clone)]
pub struct Meter {
    labels: Labels<2>,
    ok: Counter,
    others: Family<Labels<3>, Counter>,
    duration: Histogram,
}

impl Meter {
    pub const OK: &str = "ok";

    pub const CANCELLED: &str = "cancelled";
    pub const DEADLINE_EXCEEDED: &str = "deadline_exceeded";

    /// `deadline` is how long the caller has said that it will wait.
    pub fn start(&self, deadline: Option<Duration>) -> Timing<'_> {
        Timing { meter: self, since: Instant::now(), deadline, status: None }
    }
}

/// A request in progress. It is counted when it is dropped, so one that is given up counts too.
pub struct Timing<'a> {
    meter: &'a Meter,
    since: Instant,
    deadline: Option<Duration>,
    status: Option<&'static str>,
}

impl Timing<'_> {
    pub fn finish(mut self, status: &'static str) {
        self.status = Some(status);
    }
}

impl Drop for Timing<'_> {
    fn drop(&mut self) {
        let Meter { labels: [protocol, kind], ok, others, duration } = self.meter;
        let elapsed = self.since.elapsed();
        duration.observe(elapsed.as_secs_f64());
        let status = match (self.status, self.deadline) {
            (Some(Meter::OK), _) => {
                ok.inc();
                return;
            }
            (Some(status), _) => status,
            // The caller's clock started before ours.
            (None, Some(deadline)) if elapsed > deadline / 2 => Meter::DEADLINE_EXCEEDED,
            (None, _) => Meter::CANCELLED,
        };
        others.get_or_create(&[*protocol, *kind, ("status", status)]).inc();
    }
}
