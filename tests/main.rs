//! The real binary, driven over its sockets and its command line.
//!
//! An ignored test needs what its reason says. `.ci/run` installs that and runs them all.

/// Makes two tests of each `async fn(Place)`: one on SQLite, and one on a Postgres of its own.
macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test(flavor = "multi_thread")]
            async fn sqlite() {
                super::$test(crate::card::place()).await;
            }

            #[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs Postgres"]
            async fn postgres() {
                let postgres = aucd_rig::Postgres::start();
                super::$test(crate::card::place().with("AUCD_DATABASE", postgres.url())).await;
            }
        }
    )+};
}

mod access;
mod alerts;
mod authentication;
mod card;
mod console;
mod crashes;
mod diagnosis;
mod diameter;
mod durability;
mod every_protocol;
mod fairness;
mod finding;
mod formats;
mod generations;
mod gsup;
mod gsup_node;
mod hostapd;
mod import;
mod import_files;
mod ledger;
mod libpq;
mod location;
mod manual;
mod memory;
mod nudm;
mod osmocom;
mod outages;
mod plans;
mod provisioning;
mod published;
mod readiness;
mod refusals;
mod reseal;
mod restores;
mod secrecy;
mod secured;
mod serve;
mod simulate;
mod store;
mod token;
mod upgrade;
mod withdrawals;
