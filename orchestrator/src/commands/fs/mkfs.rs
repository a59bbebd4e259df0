//! `smrlab fs mkfs`.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use smrlab_fs::{AllocatorName, Class, CleanerName, LogsName, MkfsOptions, RootOwner};
use smrlab_yaml::Map;

use super::target::{Target, Use};
use super::{info, owner};
use crate::commands::yaml;
use crate::exit::{Error, OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A block device, or a file made by `drive create`
    drive: PathBuf,

    /// Where writes go on a drive without zones; `smrlab list` names the strategies
    #[arg(long, value_name = "NAME")]
    allocator: Option<AllocatorName>,

    /// What is cleaned first
    #[arg(long, value_name = "NAME")]
    cleaner: Option<CleanerName>,

    /// Which data is written together
    #[arg(long, value_name = "NAME")]
    logs: Option<LogsName>,

    /// The default class of files: none, immutable-a, immutable-b or mutable
    #[arg(long, value_name = "CLASS")]
    protect: Option<Class>,

    /// The sectors in a codeword, parity included
    #[arg(long, value_name = "N")]
    codeword: Option<u64>,

    /// Who owns the root directory, if not you
    #[arg(long, value_name = "USER[:GROUP]", value_parser = owner::parse)]
    owner: Option<RootOwner>,

    /// Any key of a scenario's `mkfs` step, such as `cleaning=partial` or `trim=false`
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// Go ahead on a drive that is not blank, and lose what it holds
    #[arg(short, long)]
    force: bool,

    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

impl Args {
    fn options(&self) -> anyhow::Result<MkfsOptions> {
        let named = [
            self.allocator.map(|name| format!("allocator={name}")),
            self.cleaner.map(|name| format!("cleaner={name}")),
            self.logs.map(|name| format!("logs={name}")),
            self.protect.map(|class| format!("protect={class}")),
            self.codeword.map(|length| format!("codeword={length}")),
            self.owner.map(|owner| format!("owner={owner}")),
        ];
        let (mut keys, defaults) = (Map::new(), serde_json::to_value(MkfsOptions::default())?);
        for setting in named.iter().flatten().chain(&self.set) {
            let context = || format!("--set {setting}");
            let (key, text) =
                setting.split_once('=').context("expected KEY=VALUE").with_context(context)?;
            let value = yaml::parse(text).with_context(context)?;
            // The reader takes a blank value as left out, which would hide an unset shell variable.
            if value.is_null() && !defaults[key].is_null() {
                bail!("--set: `{key}` needs a value");
            }
            if keys.insert(key.into(), value.into()).is_some() {
                bail!("`{key}` is given twice");
            }
        }
        yaml::map(keys).to().map_err(|problem| anyhow!("--set: {}", problem.with_path()))
    }
}

pub fn run(args: &Args) -> Result<Status> {
    let mut options = args.options().or_bad_input()?;
    options.owner.get_or_insert_with(owner::current);
    let target = Target::open(&args.drive, Use::Write)?;
    let blame = |error| target.blame(error);
    if !args.force && !smrlab_fs::is_blank(target.client()?).map_err(blame)? {
        let drive = args.drive.display();
        return Err(Error::bad_input(anyhow!(
            "{drive} holds a filesystem or other data; --force erases it"
        )));
    }
    smrlab_fs::mkfs(target.client()?, &options).map_err(blame)?;
    let made = info::look_at(&target)?.info();
    target.close()?;
    info::show(&made, args.json)?;
    Ok(Status::Passed)
}
