//! `smrlab drive info`.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_json::{Map, Value, json};
use smrlab_drive::{DriveConfig, Summary};
use smrlab_harness::with_decimal_times;
use smrlab_server::control::{ControlRequest, DriveInfo, ImageSocket, Report};
use smrlab_text::{Table, visible};
use smrlab_units::{Bytes, Time};

use super::{blame, blame_control};
use crate::commands::trace::rounded;
use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// A file made by `drive create`, or the --socket of a running `drive serve`
    image: PathBuf,

    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    show(&args.image, args.json)
}

pub fn show(path: &Path, json: bool) -> Result<Status> {
    let served = ask_server(path)?;
    let summary = match &served {
        Some((_, info)) => info.summary.clone(),
        None => Summary::read(path).map_err(blame)?,
    };
    let mut facts = facts(&summary, json)?;
    if json {
        if let Some((Report { powered, .. }, info)) = served {
            facts.insert("served".into(), json!({"powered": powered, "metrics": info.metrics}));
        }
        print::json(&facts)?;
        return Ok(Status::Passed);
    }
    let mut table = Table::new(["key", "value"], []);
    facts.iter().for_each(|(key, value)| table.row([key, &plain(value)]));
    outln!("{}\n\n{table}", headline(path, &summary.config));
    if let Some((report, info)) = served {
        let power = if report.powered { "" } else { ", and has no power" };
        let mut table = Table::new(["metric"], ["value"]);
        info.metrics.iter().for_each(|(name, value)| table.row(metric_row(name, value)));
        outln!("\nIt is being served{power}. Since the server started:\n\n{table}");
    }
    Ok(Status::Passed)
}

/// Returns `None` if `path` is neither a socket nor an image that is being served.
fn ask_server(path: &Path) -> Result<Option<(Report, Box<DriveInfo>)>> {
    let is_socket = path.metadata().is_ok_and(|it| it.file_type().is_socket());
    let answer =
        if is_socket { Some(ControlRequest::info().send(path)) } else { ImageSocket::ask(path) };
    let Some(mut report) = answer.transpose().map_err(blame_control)? else { return Ok(None) };
    let info = report.info.take().context("the server did not describe its drive")?;
    Ok(Some((report, info)))
}

/// The unit moves from the metric's name to its value, where it can suit the size.
fn metric_row(name: &str, value: &Value) -> [String; 2] {
    let (name, value) = (name.trim_start_matches("drive."), value.as_f64().unwrap_or_default());
    let time = |millis| print::time(Time::from_millis_f64(millis));
    let (name, value) = match name.rsplit_once('_') {
        Some((what, "ms")) => (format!("{what}_latency"), time(value)),
        Some((what, "seconds")) => (format!("{what}_time"), time(value * 1e3)),
        _ if name.contains("bytes") => (name.to_owned(), rounded(value)),
        _ if value.fract() == 0.0 => (name.to_owned(), value.to_string()),
        _ => (name.to_owned(), format!("{value:.2}")),
    };
    [name, value]
}

fn facts(summary: &Summary, json: bool) -> Result<Map<String, Value>> {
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
    Ok(facts)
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
        Value::String(text) => with_decimal_times(text),
        Value::Array(items) if items.is_empty() => "none".to_owned(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(entries) => {
            let entry = |(key, value)| format!("{key} {}", plain(value));
            entries.iter().map(entry).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
