//! The centre's own metrics. Labels are fixed strings, so none can hold an IMSI.

use aucd_aka::{Named, ResyncOutcome};
use aucd_model::FailureCause;
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};

type Label = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    resyncs: Family<Label, Counter>,
    reports: Family<Label, Counter>,
    batch_sizes: Family<Label, Histogram, fn() -> Histogram>,
    queue_depths: Family<Label, Gauge>,
    pub(crate) flags: Counter,
    pub(crate) flagged: Gauge,
    pub(crate) subscribers: Gauge,
    pub(crate) database_up: Gauge,
}

impl Metrics {
    pub(crate) fn new(registry: &mut Registry) -> Self {
        fn add<M: Metric + Clone + Default>(to: &mut Registry, name: &str, help: &str) -> M {
            let metric = M::default();
            to.register(name, help, metric.clone());
            metric
        }
        let metrics = Self {
            resyncs: add(registry, "resyncs", "Resynchronisations"),
            reports: add(registry, "failure_reports", "Failure reports stored"),
            batch_sizes: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(1.0, 2.0, 11))
            }),
            queue_depths: add(registry, "queue_depth", "Requests waiting for a transaction"),
            flags: add(registry, "fraud_flags", "Subscribers flagged by this process"),
            flagged: add(registry, "flagged_subscribers", "Subscribers that are flagged"),
            subscribers: add(registry, "subscribers", "Subscribers in the store"),
            database_up: add(registry, "database_up", "1 while the database can be written"),
        };
        registry.register("batch_size", "Requests in one transaction", metrics.batch_sizes.clone());
        // An alert on an increase misses the first event of a series that starts at 1.
        for outcome in ResyncOutcome::ALL {
            drop(metrics.resyncs.get_or_create(&[("outcome", outcome.name())]));
        }
        for cause in FailureCause::ALL {
            drop(metrics.reports.get_or_create(&[("cause", cause.name())]));
        }
        metrics
    }

    pub(crate) fn queue_depth(&self, queue: &'static str) -> Gauge {
        self.queue_depths.get_or_create_owned(&[("queue", queue)])
    }

    pub(crate) fn batch_size(&self, queue: &'static str) -> Histogram {
        self.batch_sizes.get_or_create_owned(&[("queue", queue)])
    }

    pub(crate) fn count_resync(&self, outcome: ResyncOutcome) {
        self.resyncs.get_or_create(&[("outcome", outcome.name())]).inc();
    }

    pub(crate) fn count_report(&self, cause: Option<FailureCause>) {
        self.reports.get_or_create(&[("cause", cause.map_or("unknown", FailureCause::name))]).inc();
    }
}
