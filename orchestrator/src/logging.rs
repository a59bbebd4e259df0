//! Sends the `tracing` log of every crate to standard error, if `-v` or `SMRLAB_LOG` asks for it.

use std::io::{self, Write};

use anyhow::{anyhow, ensure};
use smrlab_text::{unknown, visible};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use crate::exit::{OrBadInput, Result};
use crate::progress;

const VARIABLE: &str = "SMRLAB_LOG";
const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// `verbosity` is the number of `-v` flags. If there are any, they set the default level, and
/// `SMRLAB_LOG` still decides for the targets that it names.
pub fn start(verbosity: u8) -> Result<()> {
    let text = std::env::var_os(VARIABLE).unwrap_or_default();
    let text = text.to_string_lossy();
    if verbosity == 0 && text.trim().is_empty() {
        return Ok(());
    }
    let invalid = |problem: anyhow::Error| {
        let example = "a filter looks like `debug` or `warn,smrlab_server=debug`";
        anyhow!("{VARIABLE}: {}; {example}", visible(&problem.to_string()))
    };
    let filter = parse(&text).map_err(invalid).or_bad_input()?;
    let filter = match verbosity {
        0 => filter,
        1 => filter.with_default(LevelFilter::INFO),
        2 => filter.with_default(LevelFilter::DEBUG),
        _ => filter.with_default(LevelFilter::TRACE),
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(|| AboveProgress);
    // By default the layer reports a failed write with `eprintln!`, which panics on a closed pipe.
    let subscriber = tracing_subscriber::registry().with(lines.log_internal_errors(false));
    Ok(tracing::subscriber::set_global_default(subscriber.with(filter))?)
}

/// Parses `LEVEL` and `TARGET=LEVEL` items, separated by commas. `Targets` has a parser of its own,
/// but that one takes a misspelt level for the name of a target, and then logs nothing.
fn parse(text: &str) -> anyhow::Result<Targets> {
    let level = |name: &str| {
        let name = name.trim();
        let known = LEVELS.iter().find(|level| level.eq_ignore_ascii_case(name));
        let level = known.and_then(|level| level.parse::<LevelFilter>().ok());
        level.ok_or_else(|| anyhow!(unknown("level", name, &LEVELS)))
    };
    let mut items = text.split(',').filter(|item| !item.trim().is_empty());
    items.try_fold(Targets::new(), |filter, item| match item.split_once('=') {
        None => Ok(filter.with_default(level(item)?)),
        Some((target, name)) => {
            let target = target.trim().replace('-', "_");
            let problem =
                "is not a target: each is a crate or module whose name starts with `smrlab`";
            ensure!(target.starts_with("smrlab"), "`{target}` {problem}");
            Ok(filter.with_target(target, level(name)?))
        }
    })
}

/// Standard error, with the progress bars cleared during each write. The layer writes a whole line
/// at a time.
struct AboveProgress;

impl Write for AboveProgress {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        progress::suspend(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
