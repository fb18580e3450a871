//! Running the daemon: settings, outages, monitoring, backups and upgrades.

mod alerts;
pub mod backups;
mod diagnosis;
mod formats;
mod libpq;
mod managed_postgres;
mod old_releases;
mod outages;
mod readiness;
mod refusals;
mod serve;
mod simulate;
