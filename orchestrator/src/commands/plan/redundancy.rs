//! `smrlab plan redundancy`.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::Context;
use serde::Serialize;
use serde_json::json;
use smrlab_codes::{Class, Code, Codewords, SECTOR, SectorLayout, TailSharing};
use smrlab_text::{Table, counted};
use smrlab_units::Bytes;

use super::weakness::Weakness;
use crate::exit::{OrBadInput, Result, Status};
use crate::print;

const MIXED: [Class; 3] = [Class::ImmutableA, Class::ImmutableB, Class::Mutable];

#[derive(clap::Args)]
pub struct Args {
    /// Files or folders whose sizes to use. Without any, files are taken to be endless
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    weakness: Weakness,

    /// The shares of immutable-a, immutable-b and mutable data, as in 90:8:2
    #[arg(long, value_name = "A:B:M", value_parser = shares, conflicts_with = "protect")]
    mix: Option<[f64; 3]>,

    /// The class of all the data
    #[arg(long, value_name = "CLASS", default_value = "immutable-a")]
    protect: Class,

    /// Take every file to be of this size
    #[arg(long, value_name = "SIZE", conflicts_with = "paths")]
    size: Option<Bytes>,

    /// The sectors in a codeword of immutable-a [default: 255], or of the class in --protect
    #[arg(long, value_name = "N")]
    codeword: Option<u64>,

    /// The sectors in a codeword of immutable-b [default: 63]
    #[arg(long, value_name = "N")]
    codeword_b: Option<u64>,

    /// Which blocks of a mutable file share a tail sector: per-run or per-stripe
    #[arg(long, value_name = "LAYOUT", default_value = "per-run")]
    tails: TailSharing,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn shares(text: &str) -> std::result::Result<[f64; 3], &'static str> {
    let number = |part: &str| part.trim().trim_end_matches('%').parse().ok().filter(|n| *n >= 0.0);
    let parts = text.split(':').map(number).collect::<Option<Vec<f64>>>();
    let parts = parts.and_then(|parts| <[f64; 3]>::try_from(parts).ok());
    let with_total = parts.map(|parts| (parts, parts.iter().sum::<f64>()));
    let (parts, total) = with_total
        .filter(|(_, total)| total.is_normal())
        .ok_or("a mix is three shares that are not all zero, as in 90:8:2")?;
    Ok(parts.map(|part| part / total))
}

/// How many files there are of each length, in sectors.
type SizeHistogram = BTreeMap<u64, u64>;

#[derive(Serialize)]
struct Share {
    class: Class,
    share_percent: f64,
    codeword: Option<u64>,
    parities: u64,
    redundancy_percent: f64,
    /// Differs from the paper's formula by the parity that covers tail sectors, and by `--tails`.
    stored_percent: f64,
}

pub fn run(args: &Args) -> Result<Status> {
    let histogram = match args.size {
        Some(size) => Some(SizeHistogram::from([(sectors_in(size.0), 1)])),
        None if args.paths.is_empty() => None,
        None => Some(count_files(&args.paths).or_bad_input()?),
    };
    let mix = match args.mix {
        Some(shares) => MIXED.into_iter().zip(shares).filter(|(_, share)| *share > 0.0).collect(),
        None => vec![(args.protect, 1.0)],
    };
    let shares =
        mix.into_iter().map(|(class, share)| work_out(args, class, share, histogram.as_ref()));
    let shares = shares.collect::<Result<Vec<_>>>()?;
    let total = |figure: fn(&Share) -> f64| {
        shares.iter().map(|share| share.share_percent / 100.0 * figure(share)).sum::<f64>()
    };
    let (redundancy, stored) =
        (total(|share| share.redundancy_percent), total(|share| share.stored_percent));
    let files =
        histogram.filter(|_| args.size.is_none()).map(|histogram| histogram.values().sum::<u64>());
    if args.json {
        print::json(&json!({
            "redundancy_percent": redundancy,
            "stored_percent": stored,
            "files": files,
            "classes": shares,
        }))?;
        return Ok(Status::Passed);
    }
    let mut table = Table::new(["class"], ["share", "code", "redundancy"]);
    for Share { class, share_percent, codeword, parities, redundancy_percent, .. } in shares {
        table.row([
            class.to_string(),
            format!("{share_percent:.1}%"),
            codeword.map_or("none".into(), |length| format!("{} + {parities}", length - parities)),
            format!("{redundancy_percent:.2}%"),
        ]);
    }
    let of = files.map(|files| format!(" of {}", counted(files as usize, "file")));
    outln!("{table}\n\nRedundancy{}: {redundancy:.2}%", of.unwrap_or_default());
    if (stored - redundancy).abs() >= 0.005 {
        outln!("That is the paper's formula. The filesystem stores {stored:.2}%.");
    }
    Ok(Status::Passed)
}

fn work_out(
    args: &Args,
    class: Class,
    share: f64,
    histogram: Option<&SizeHistogram>,
) -> Result<Share> {
    let codeword = Codewords::chosen(args.protect, args.codeword, args.codeword_b).of(class);
    let rates = args.weakness.rates().with_zero_tail(class.zero_tail());
    let code = codeword.map(|length| Code::sized(length, rates)).transpose().or_bad_input()?;
    let layout = SectorLayout::new(class, code, 0).with_tails(args.tails);
    let measured = histogram.map(|histogram| {
        let sum = |sectors: &dyn Fn(u64) -> u64| -> f64 {
            histogram.iter().map(|(&length, &files)| sectors(length) as f64 * files as f64).sum()
        };
        sum(&|length| layout.sectors_for(length) - length) / sum(&|length| length).max(1.0)
    });
    Ok(Share {
        class,
        share_percent: 100.0 * share,
        codeword,
        parities: code.map_or(0, Code::parities),
        redundancy_percent: 100.0 * measured.unwrap_or(layout.nominal_redundancy()),
        stored_percent: 100.0 * measured.unwrap_or(layout.redundancy()),
    })
}

fn sectors_in(bytes: u64) -> u64 {
    bytes.div_ceil(SECTOR as u64)
}

/// Counts each regular file once, however many names it has. Only the links in `paths` are followed.
fn count_files(paths: &[PathBuf]) -> anyhow::Result<SizeHistogram> {
    let (mut histogram, mut seen) = (SizeHistogram::new(), HashSet::new());
    let mut unvisited: Vec<_> =
        paths.iter().map(|path| (path.clone(), fs::metadata(path))).collect();
    while let Some((path, metadata)) = unvisited.pop() {
        let unreadable = || format!("cannot read {}", path.display());
        let metadata = metadata.with_context(unreadable)?;
        if !seen.insert((metadata.dev(), metadata.ino())) {
            continue;
        }
        if metadata.is_file() {
            *histogram.entry(sectors_in(metadata.len())).or_default() += 1;
        } else if metadata.is_dir() {
            for entry in fs::read_dir(&path).with_context(unreadable)? {
                let entry = entry.with_context(unreadable)?;
                unvisited.push((entry.path(), entry.metadata()));
            }
        }
    }
    Ok(histogram)
}
