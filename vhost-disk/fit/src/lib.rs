//! Measures a real hard drive with fio, and fits a profile to the reports.
//!
//! A [`Probe`] is a job file for fio. [`fit`] reads what fio then reports, or any other reports of
//! plain jobs, and adjusts a draft of a profile until the emulated drive repeats each measurement.

mod cliff;
mod draft;
mod fio;
mod fitting;
mod measurement;
mod probe;
mod simulation;
mod table;

use std::path::PathBuf;

use smrlab_units::Bytes;

pub use probe::Probe;

/// Why there is no job file or no profile.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or an option cannot be used.
    #[error("{0}")]
    BadInput(String),
    /// The host failed to emulate the drive.
    #[error("the drive could not be emulated: {0}")]
    Emulation(String),
}

/// What is known about the drive besides the reports.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Known {
    /// It is needed unless the reports come from a [`Probe`] that could read it.
    pub capacity: Option<Bytes>,
    /// Without it, 7200 is assumed.
    pub rpm: Option<u32>,
    /// The queue depth of the logs that belong to none of the reports. The default is 1.
    pub log_depth: Option<u32>,
    /// How much of the drive those logs cover. The default is all of it.
    pub log_range: Option<Bytes>,
}

/// A fitted profile.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fitted {
    /// YAML in which a comment says of each figure whether it was fitted, given or assumed.
    pub profile: String,
    /// A table with the model beside each measurement.
    pub table: String,
    /// What was left out, and what the model misses.
    pub notes: Vec<String>,
}

/// Fits a profile to `files`, which are fio's JSON reports and its latency logs.
pub fn fit(files: &[PathBuf], known: &Known) -> Result<Fitted, Error> {
    let mut evidence = fio::read(files, known)?;
    let (draft, used) = fitting::fit(&evidence, known)?;
    let table = table::compare(&draft, &mut evidence, &used)?;
    Ok(Fitted { profile: draft.to_yaml(), table, notes: evidence.notes })
}
