//! Every step that a scenario can name.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_units::Time;

use crate::OptionError;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Step {
    Run(String),
    Idle(Time),
    Inject(Inject),
    PowerCut(NoOptions),
}

impl Step {
    pub const NAMES: &[&str] = &["run", "idle", "inject", "power_cut"];

    pub fn name(&self) -> &'static str {
        match self {
            Self::Run(_) => "run",
            Self::Idle(_) => "idle",
            Self::Inject(_) => "inject",
            Self::PowerCut(_) => "power_cut",
        }
    }

    pub fn resolve(&mut self, _base: &Path) -> Result<(), OptionError> {
        Ok(())
    }

    pub fn files_mut(&mut self) -> Vec<&mut PathBuf> {
        Vec::new()
    }

    pub fn metrics(&self) -> Vec<&'static str> {
        Vec::new()
    }
}

pub fn check_order(
    steps: &[&Step],
    _drives: &[String],
    in_guest: bool,
) -> Result<(), (usize, OptionError)> {
    match steps.iter().position(|step| matches!(step, Step::Run(_)) && !in_guest) {
        Some(index) => Err((index, OptionError::whole(crate::host::ONLY_IN_A_GUEST))),
        None => Ok(()),
    }
}

/// The options of a step that has none: an empty map.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NoOptions {}

/// Gives a drive a fault from now on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Inject {
    /// The first drive, if none is named.
    pub drive: Option<String>,
    pub fault: Fault,
}

/// What `inject` does to a drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    Dead,
}
