#![allow(clippy::unwrap_used)]

mod bad_reports;
mod made_up_drives;
mod reports;
