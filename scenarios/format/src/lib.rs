//! The scenario format and the built-in scenarios.
//!
//! A [`Source`] is parsed into a tree, `--set` changes that tree, and each combination of the
//! matrix is substituted into it and read as a [`Cell`]. Whatever can be known to be wrong without
//! running anything is a [`ScenarioError`] with its file and line.

mod cases;
mod cell;
mod crashes;
mod drives;
mod error;
mod expect;
mod limits;
mod mark;
mod matrix;
mod metrics;
mod names;
mod prepare;
mod scenario;
mod schema;
mod set;
pub mod shell;
mod source;
mod steps;
mod substitute;
mod suites;
mod user_metrics;

pub use cases::{CASE_METRICS, CaseFiles};
pub use cell::{Cell, RunsOn};
pub use crashes::{CRASH_FAILED, CRASH_STATES, Exploration, OnFailure};
pub use drives::NamedDrive;
pub use error::ScenarioError;
pub use expect::Expectation;
pub use mark::Mark;
pub use matrix::{Only, Param};
pub use metrics::metric_names;
pub use scenario::{Overrides, Scenario};
pub use schema::json_schema;
pub use set::Setting;
pub use source::Source;
pub use steps::{Action, ListedStep, step_names};
pub use suites::{SUITES, Suite};
pub use user_metrics::{Better, USER_PREFIX, UserMetric};

/// A commented scenario to start from.
pub const STARTER: &str = include_str!("../starter.yaml");
