//! The guest's init and agent, and the messages by which the host directs them.

mod agent;
mod guest;
mod init;
mod live_out;
mod metrics;
pub mod mirror;
mod output;
mod port;
pub mod protocol;
mod reuse;
mod root;
mod shell;
mod system;

pub use guest::drive_variable;
pub use init::run_if_init;
pub use metrics::{MetricError, report_metrics};
