//! The real binary, driven over its sockets and its command line.
//!
//! An ignored test needs what its reason says. `.ci/release-checks` runs those that need the binary
//! of an earlier release, and `.ci/run` runs all the others.

/// Makes two tests of each `async fn(Place)`: one on SQLite, and one on a Postgres of its own.
macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test(flavor = "multi_thread")]
            async fn sqlite() {
                super::$test(crate::support::card::workdir()).await;
            }

            #[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs Postgres"]
            async fn postgres() {
                let postgres = aucd_rig::Postgres::start();
                super::$test(crate::support::card::workdir().with("AUCD_DATABASE", postgres.url())).await;
            }
        }
    )+};
}

mod counters;
mod manual;
mod operations;
mod protocols;
mod provisioning;
mod security;
mod support;
