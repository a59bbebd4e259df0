//! The subcommands, one file each.

use crate::exit::{Result, Status};

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {}
    }
}
