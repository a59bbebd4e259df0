//! `smrlab fsync`, with which a guest's `sync` command commits our filesystem.

use std::fs::File;
use std::path::PathBuf;

use anyhow::Context;

use crate::exit::{Result, Status};

#[derive(clap::Args)]
pub struct Args {
    path: PathBuf,
}

pub fn run(Args { path }: &Args) -> Result<Status> {
    let synced = File::open(path).and_then(|file| file.sync_all());
    synced.with_context(|| format!("cannot sync {}", path.display()))?;
    Ok(Status::Passed)
}
