//! `smrlab drive info`.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use smrlab_drive::{DriveConfig, Summary};
use smrlab_text::{Table, visible};
use smrlab_units::Bytes;

use super::blame;
use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// A file made by `drive create`
    image: PathBuf,

    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    show(&args.image, args.json)
}

pub fn show(path: &Path, json: bool) -> Result<Status> {
    let summary = Summary::read(path).map_err(blame)?;
    let config = &summary.config;
    let keys = config.keys();
    let size = |size: Bytes| if json { json!(size.0) } else { json!(size) };
    let mut facts: Map<String, Value> = serde_json::from_value(serde_json::to_value(&keys)?)?;
    let sizes = [
        ("capacity", keys.capacity),
        ("cache_size", keys.cache_size),
        ("unshingled", keys.unshingled),
        ("zone_size", keys.zone_size),
        ("band_size", keys.band_size),
        ("track_size", keys.track_size),
        ("media_cache_size", keys.media_cache_size),
        ("random_zone_size", keys.random_zone_size),
        ("nvram_size", keys.nvram_size),
        ("cleaning_step", keys.cleaning_step),
    ];
    facts.extend(sizes.into_iter().filter_map(|(key, bytes)| Some((key.into(), size(bytes?)))));
    let mut add = |key: &str, value| facts.insert(key.to_owned(), value);
    add("seed", json!(summary.seed));
    add("sectors", json!(config.capacity));
    if let Some(counts) = summary.zones {
        add("zones", json!(config.zone_numbers().len()));
        add("zone_conditions", json!(counts));
    }
    add("stored", size(summary.stored));
    add("unreadable", size(summary.unreadable));
    add("dead", json!(summary.dead));
    add("format", json!(summary.format));
    if json {
        print::json(&facts)?;
    } else {
        let mut table = Table::new(["key", "value"], []);
        facts.iter().for_each(|(key, value)| table.row([key, &plain(value)]));
        outln!("{}\n\n{table}", headline(path, config));
    }
    Ok(Status::Passed)
}

pub fn headline(path: &Path, config: &DriveConfig) -> String {
    let (kind, sector_size) = (config.kind(), config.sector_size);
    let (path, bytes) = (visible(&path.to_string_lossy()), config.capacity_bytes().0);
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (unit, name) =
        units.into_iter().find(|(unit, _)| bytes as f64 >= *unit).unwrap_or((1e3, "kB"));
    format!(
        "{path}: a {kind} drive of {:.1} {name}, with {sector_size}-byte sectors",
        bytes as f64 / unit
    )
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if items.is_empty() => "none".to_owned(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(entries) => {
            let entry = |(key, value)| format!("{key} {}", plain(value));
            entries.iter().map(entry).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
