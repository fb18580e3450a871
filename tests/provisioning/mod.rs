//! Subscribers, plans and profiles: by command, by import and in the console.

mod console;
mod import;
mod import_files;
mod plans;
mod search;
mod subscribers;
