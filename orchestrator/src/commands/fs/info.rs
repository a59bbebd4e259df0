//! `smrlab fs info`.

use std::path::PathBuf;

use serde_json::{Map, Value};
use smrlab_fs::{Filesystem, Info, MountOptions, SpaceMap};
use smrlab_text::Table;

use super::target::{Target, Use};
use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// A block device, or a file made by `drive create`
    drive: PathBuf,

    /// List the runs of free and of damaged sectors instead
    #[arg(long)]
    dump: bool,

    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let target = Target::open(&args.drive, Use::Read)?;
    let mut filesystem = look_at(&target)?;
    if args.dump {
        dump(&filesystem.space_map().map_err(|error| target.blame(error))?, args.json)?;
    } else {
        show(&filesystem.info(), args.json)?;
    }
    Ok(Status::Passed)
}

pub fn look_at(target: &Target) -> Result<Filesystem> {
    let mut options = MountOptions::default();
    options.read_only = true;
    match Filesystem::mount(target.client()?, &options) {
        Err(smrlab_fs::Error::Dataless) => {
            options.dataless = true;
            target.mount(&options)
        }
        mounted => mounted.map_err(|error| target.blame(error)),
    }
}

pub fn show(info: &Info, json: bool) -> Result<()> {
    if json {
        return Ok(print::json(info)?);
    }
    let mut table = Table::new(["key", "value"], []);
    let mut facts: Map<String, Value> = serde_json::from_value(serde_json::to_value(info)?)?;
    facts.shift_remove("warnings");
    let options = facts.shift_remove("options").unwrap_or_default();
    for (key, value) in options.as_object().into_iter().flatten().chain(&facts) {
        match (key.strip_suffix("_bytes").zip(value.as_f64()), value) {
            (Some((key, bytes)), _) => table.row([key, &rounded_size(bytes)]),
            (None, Value::String(text)) => table.row([key, text]),
            (None, other) => table.row([key, &other.to_string()]),
        }
    }
    outln!("{table}");
    warn(info);
    Ok(())
}

pub fn warn(info: &Info) {
    info.warnings.iter().for_each(|warning| errln!("warning: {warning}"));
}

pub fn rounded_size(bytes: f64) -> String {
    let units = [("TiB", 40), ("GiB", 30), ("MiB", 20)].map(|(name, bits)| (name, 2f64.powi(bits)));
    match units.into_iter().find(|&(_, unit)| bytes >= unit) {
        Some((name, unit)) => format!("{:.1} {name}", bytes / unit),
        None => format!("{:.0} KiB", bytes / 1024.0),
    }
}

fn dump(map: &SpaceMap, json: bool) -> Result<()> {
    if json {
        return Ok(print::json(map)?);
    }
    let mut table = Table::new(["state"], ["first", "last", "sectors"]);
    let lists = [
        ("free", &map.free),
        ("unusable", &map.unusable),
        ("annexed", &map.annexed),
        ("damaged", &map.damaged),
    ];
    let rows = lists.iter().flat_map(|(state, runs)| runs.iter().map(move |run| (run, state)));
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|(run, _)| run.start);
    for (run, state) in rows {
        let figures = [run.start.0, run.start.0 + run.length.0.saturating_sub(1), run.length.0];
        table.row([state.to_string()].into_iter().chain(figures.map(|figure| figure.to_string())));
    }
    outln!("{table}");
    Ok(())
}
