//! The guest's init and agent, and the messages by which the host directs them.

mod agent;
mod guest;
mod init;
pub mod mirror;
mod output;
mod port;
pub mod protocol;
mod reuse;
mod shell;

pub use guest::drive_variable;
pub use init::run_if_init;
