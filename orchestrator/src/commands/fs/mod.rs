//! `smrlab fs`: the filesystem by itself.

mod fsck;
mod info;
mod mkfs;
mod mount;
mod owner;
mod scrub;
mod target;

use crate::exit::{Result, Status};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an empty filesystem
    Mkfs(mkfs::Args),
    /// Serve the filesystem at a folder, until it is unmounted or Ctrl-C
    Mount(mount::Args),
    /// Read all metadata and data, and name what is wrong
    Fsck(fsck::Args),
    /// Read everything, repair what can be repaired, and name the files that cannot
    Scrub(scrub::Args),
    /// Show the filesystem's options and space
    Info(info::Args),
}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Mkfs(args) => mkfs::run(&args),
            Self::Mount(args) => mount::run(&args),
            Self::Fsck(args) => fsck::run(&args),
            Self::Scrub(args) => scrub::run(&args),
            Self::Info(args) => info::run(&args),
        }
    }
}
