//! `smrlab trace`.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use smrlab_text::{Table, counted, visible, visible_lines};
use smrlab_traces::{FormatName, ReadOptions, Rewrites, Stats, StatsOptions, TimeUnit, Trace};
use smrlab_units::{Bytes, Time};

use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;

/// How many devices the text names. `--json` has them all.
const NAMED_DEVICES: usize = 12;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Say what a trace does, and how often it rewrites blocks
    Stats(StatsArgs),
}

#[derive(clap::Args)]
pub struct StatsArgs {
    /// A block trace, which may be compressed, or - for standard input. blktrace's files count as one
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// The blocks whose rewrites are counted, such as 512B,4KiB,1MiB [default: 4KiB]
    #[arg(long, value_name = "SIZES", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| positive(text, Bytes(0)))]
    block_size: Vec<Bytes>,

    /// Count rewrites within periods of these lengths too [default: 1h,1d]
    #[arg(long, value_name = "TIMES", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| positive(text, Time::ZERO))]
    period: Vec<Time>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    reading: Reading,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Reading the trace")]
pub struct Reading {
    /// [default: told from the content]
    #[arg(long, value_parser = formats())]
    pub format: Option<FormatName>,

    /// A table's columns in order, with units, such as time:ms,-,op,offset:sectors,size:bytes
    ///
    /// The names are time, device, op, offset, size and latency, and - skips a column. Operations
    /// that are 0 and 1 need op:1=write or op:1=read.
    #[arg(long, value_name = "LIST", value_parser = FormatName::with_columns)]
    #[arg(conflicts_with = "format", allow_hyphen_values = true)]
    pub columns: Option<FormatName>,

    /// The unit of its times: ns, 100ns, us, ms or s [default: the format's]
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,

    /// Take only this device's requests
    #[arg(long, value_name = "NAME")]
    pub device: Option<String>,

    /// Name the lines that cannot be read and go on, instead of stopping at the first
    #[arg(long)]
    pub skip_bad_lines: bool,
}

impl Reading {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.format = self.columns.or(self.format);
        options.time_unit = self.time_unit;
        options.device.clone_from(&self.device);
        options.skip_bad_lines = self.skip_bad_lines;
        options
    }
}

/// The path that stands for all of `files`, which a shell may have made of `sda.blktrace.*`.
pub fn one_trace(files: &[PathBuf]) -> Result<&Path> {
    let (first, others) = files.split_first().context("name a trace").or_bad_input()?;
    let set = Trace::files(first);
    match others.iter().find(|other| !set.contains(other)) {
        None => Ok(first),
        Some(other) => Err(Error::bad_input(anyhow!(
            "{} and {} are two traces, and one is read at a time; `cat` joins text traces",
            first.display(),
            other.display()
        ))),
    }
}

fn formats() -> impl TypedValueParser<Value = FormatName> {
    PossibleValuesParser::new(FormatName::NAMES).try_map(|name| name.parse::<FormatName>())
}

fn positive<T>(text: &str, zero: T) -> std::result::Result<T, String>
where
    T: std::str::FromStr<Err = smrlab_units::ParseError> + PartialOrd,
{
    let value = text.parse::<T>().map_err(|error| error.to_string())?;
    if value > zero { Ok(value) } else { Err("it must be more than 0".to_owned()) }
}

impl Command {
    pub fn run(self) -> Result<Status> {
        let Self::Stats(args) = self;
        let mut options = StatsOptions::default();
        if !args.block_size.is_empty() {
            options.block_sizes = args.block_size;
        }
        if !args.period.is_empty() {
            options.periods = args.period;
        }
        let trace = Trace::open(one_trace(&args.files)?, &args.reading.options()).or_bad_input()?;
        let stats = Stats::of(trace, &options).or_bad_input()?;
        if args.json {
            print::json(&stats)?;
        } else {
            describe(&stats);
        }
        Ok(Status::Passed)
    }
}

/// Formats a size with about three significant digits, as in `1.50 GiB`.
pub fn rounded(bytes: f64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = (1..units.len()).take_while(|&power| bytes >= 1024_f64.powi(power as i32)).count();
    let value = bytes / 1024_f64.powi(power as i32);
    let places = if value.fract() == 0.0 { 0 } else { 2 - (value.log10() as usize).min(2) };
    format!("{value:.places$} {}", units[power])
}

fn describe(stats: &Stats) {
    let duration = stats.duration_seconds.map(|seconds| format!(" in {seconds:.3} s"));
    outln!(
        "{}: {}{}, within the first {}",
        stats.format,
        counted(stats.requests as usize, "request"),
        duration.unwrap_or_default(),
        rounded(stats.span_bytes as f64),
    );
    let named = &stats.devices[..stats.devices.len().min(NAMED_DEVICES)];
    let more = if named.len() < stats.devices.len() { " ..." } else { "" };
    let devices = counted(stats.devices.len(), "device");
    outln!("{devices}: {}{more}", visible(&named.join(" ")));

    outln!("\n{}", operations(stats));
    let mut sizes = Table::new([], ["size up to", "reads", "writes"]);
    for class in &stats.sizes {
        let size = rounded(class.up_to_bytes as f64);
        sizes.row([size, class.reads.to_string(), class.writes.to_string()]);
    }
    outln!("\n{sizes}");
    if !stats.rewrites.is_empty() {
        outln!("\nWritten blocks, and the share of them that were written again:");
        outln!("{}", rewrites(&stats.rewrites));
    }
    if !stats.notes.is_empty() {
        outln!("\n{}", visible_lines(&stats.notes.join("\n")));
    }
}

fn operations(stats: &Stats) -> Table {
    let mut table = Table::new([""], ["count", "data", "mean", "largest", "sequential"]);
    for (name, count, bytes, direction) in [
        ("reads", stats.reads, stats.bytes_read, &stats.read),
        ("writes", stats.writes, stats.bytes_written, &stats.write),
    ] {
        let details = direction.iter().flat_map(|it| {
            let sequential = format!("{:.1}%", it.sequential_percent);
            [rounded(it.mean_bytes), rounded(it.largest_bytes as f64), sequential]
        });
        let totals = [name.to_owned(), count.to_string(), rounded(bytes as f64)];
        table.row(totals.into_iter().chain(details));
    }
    if stats.discards > 0 {
        let data = rounded(stats.bytes_discarded as f64);
        table.row(["discards", &stats.discards.to_string(), &data]);
    }
    let others = [
        ("writes with FUA", stats.forced_writes),
        ("flushes", stats.flushes),
        ("zone commands", stats.zone_commands),
    ];
    for (name, count) in others.into_iter().filter(|&(_, count)| count > 0) {
        table.row([name, &count.to_string()]);
    }
    table
}

fn rewrites(all: &[Rewrites]) -> Table {
    const LIMITS: [u64; 4] = [0, 1, 4, 16];
    let figures = ["blocks", "never", "at most once", "4 times", "16 times", "most times"];
    let mut table = Table::new(["within", "block"], figures);
    for rewrites in all {
        let period = rewrites.period_seconds.map_or("the trace".to_owned(), |seconds| {
            Time::from_millis_f64(seconds * 1e3).to_string()
        });
        let shares = LIMITS.map(|limit| {
            let share = rewrites.shares.iter().find(|share| share.at_most_updates == limit);
            format!("{:.1}%", share.map_or(100.0, |share| share.percent))
        });
        let block = Bytes(rewrites.block_bytes).to_string();
        let start = [period, block, rewrites.blocks_written.to_string()];
        table.row(start.into_iter().chain(shares).chain([rewrites.most_updates.to_string()]));
    }
    table
}
