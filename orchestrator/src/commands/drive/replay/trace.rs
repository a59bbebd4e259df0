//! Replays a trace on a temporary drive.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use serde::Serialize;
use smrlab_drive::Kind;
use smrlab_steps::{OnError, Oversize, Pace, Replay, Step};
use smrlab_text::visible_lines;
use smrlab_traces::STANDARD_INPUT;
use smrlab_units::Seed;
use tempfile::TempDir;

use super::cliff::Verdict;
use super::outlook::Effort;
use super::page;
use super::pass::{Course, Metrics, Pass};
use super::summary::Summary;
use crate::commands::drive::keys::DriveKeys;
use crate::commands::drive::word;
use crate::commands::trace::Reading;
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;

/// The name of the copy of a pipe, which error messages show.
const PIPE_COPY: &str = "piped-trace";

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Replaying a trace")]
pub struct TraceArgs {
    /// `trace` keeps the trace's own times; `fast` sends each request once the queue has room
    /// [default: trace]
    #[arg(long, value_parser = word::<Pace>)]
    pace: Option<Pace>,

    /// Run the trace's times this many times faster
    #[arg(long, value_name = "FACTOR")]
    speed: Option<f64>,

    /// How many requests may be at the drive at once [default: 32]
    #[arg(long, value_name = "N")]
    depth: Option<u64>,

    /// Take only the first N requests
    #[arg(long, value_name = "N")]
    count: Option<u64>,

    /// A request beyond the drive's end: `wrap` it around, `skip` it, or `fail` [default: wrap]
    #[arg(long, value_name = "RULE", value_parser = word::<Oversize>)]
    oversize: Option<Oversize>,

    /// Repeat the trace until it reaches a drive-managed disk's write cliff, or surely never will
    #[arg(long = "loop")]
    is_looped: bool,

    /// Write a web page with the verdict and plots
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "replay.html")]
    report: Option<PathBuf>,

    /// Decides the drive's random draws [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    #[command(flatten)]
    reading: Reading,

    #[command(flatten)]
    keys: DriveKeys,
}

impl TraceArgs {
    pub fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    fn replay(&self, file: &Path) -> Result<Replay> {
        let mut step = Step::Replay(Replay {
            trace: file.to_owned(),
            format: self.reading.options().format,
            time_unit: self.reading.time_unit,
            device: self.reading.device.clone(),
            skip_bad_lines: self.reading.skip_bad_lines,
            pace: self.pace.unwrap_or_default(),
            speed: self.speed,
            depth: self.depth,
            count: self.count,
            oversize: self.oversize.unwrap_or_default(),
            errors: OnError::Count,
        });
        step.resolve(Path::new("")).or_bad_input()?;
        let Step::Replay(replay) = step else { unreachable!("resolving keeps the kind of step") };
        Ok(replay)
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    verdict: Option<Verdict>,
    metrics: &'a Metrics,
    #[serde(skip_serializing_if = "Option::is_none")]
    conventional: Option<&'a Metrics>,
    notes: &'a [String],
}

/// A verdict takes several passes over a trace, and a pipe can be read only once.
fn copy_if_piped(file: &Path) -> Result<Option<TempDir>> {
    let mut pipe: Box<dyn io::Read> = match file.metadata() {
        _ if file == Path::new(STANDARD_INPUT) => Box::new(io::stdin()),
        Ok(found) if !found.is_file() && !found.is_dir() => {
            let pipe = File::open(file).with_context(|| format!("cannot read {}", file.display()));
            Box::new(pipe.or_bad_input()?)
        }
        _ => return Ok(None),
    };
    let mut copy = || -> io::Result<TempDir> {
        let folder = tempfile::tempdir()?;
        io::copy(&mut pipe, &mut File::create(folder.path().join(PIPE_COPY))?)?;
        Ok(folder)
    };
    Ok(Some(copy().context("cannot keep a temporary copy of the piped trace")?))
}

/// Fails now, and not after a long replay. A mistyped command must not destroy a trace.
fn check_report(path: &Path) -> Result<()> {
    let mut start = [0; 15];
    let read = File::open(path).and_then(|mut file| io::Read::read(&mut file, &mut start));
    let problem = match read {
        Ok(1..) if !start.eq_ignore_ascii_case(b"<!doctype html>") => {
            "exists and is not a page".into()
        }
        Err(error) if error.kind() != io::ErrorKind::NotFound => format!("cannot be used: {error}"),
        _ if Path::new(".").join(path).parent().is_some_and(Path::is_dir) => return Ok(()),
        _ => "is in a folder that does not exist".into(),
    };
    Err(Error::bad_input(anyhow!("--report: {} {problem}", path.display())))
}

/// The pass of the user's drive, and then that of a conventional one if the first is drive-managed.
fn run_passes(file: &Path, args: &TraceArgs) -> Result<Vec<Pass>> {
    let (config, seed) = (args.keys.resolve()?, Seed(args.seed.unwrap_or(1)));
    if config.kind() != Kind::DriveManaged {
        if args.is_looped {
            return Err(Error::bad_input(anyhow!(
                "--loop looks for the write cliff, which only a drive-managed disk has; \
                 try --profile archive-8tb"
            )));
        }
        let course = if args.report.is_some() { Course::ONCE } else { Course::Unwatched };
        return Ok(vec![Pass::run(&args.replay(file)?, config, seed, course)?]);
    }
    let copy = copy_if_piped(file)?;
    let replay = args.replay(&copy.as_ref().map_or(file.into(), |it| it.path().join(PIPE_COPY)))?;
    let effort = if args.is_looped { Effort::CERTAIN } else { Effort::BRIEF };
    let (plain, course) = (config.as_conventional(), Course::judged(effort, &config));
    let managed = Pass::run(&replay, config, seed, course)?;
    let conventional = Pass::run(&replay, plain, seed, Course::following(&managed))?;
    Ok(vec![managed, conventional])
}

pub fn run(file: &Path, args: &TraceArgs, json: bool) -> Result<Status> {
    args.report.as_deref().map(check_report).transpose()?;
    let passes = run_passes(file, args)?;
    let (pass, passes) = (&passes[0], Vec::from_iter(&passes));
    let verdict = passes.get(1).map(|conventional| Verdict::of(pass, conventional, args.is_looped));
    let shown =
        passes.iter().map(|it| (it.kind(), if args.is_looped { &it.last } else { &it.once }));
    let shown: Vec<_> = shown.collect();
    let summary = Summary::of(&shown);
    let page = args.report.as_ref().map(|path| {
        (path, page::html(&file.display().to_string(), verdict.as_ref(), &passes, &summary))
    });
    if json {
        let (metrics, conventional) = (&shown[0].1.metrics, shown.get(1).map(|it| &it.1.metrics));
        print::json(&Report { verdict, metrics, conventional, notes: &pass.notes })?;
    } else {
        if let Some(verdict) = verdict {
            outln!("{}\n{}\n", verdict.headline(), verdict.sentences().join("\n"));
            verdict.comparison().into_iter().for_each(|sentence| outln!("{sentence}"));
        }
        let parts = [summary.text(), visible_lines(&pass.notes.join("\n"))];
        outln!("{}", parts.join("\n\n").trim_end());
    }
    if let Some((path, page)) = page {
        fs::write(path, page?).with_context(|| format!("cannot write {}", path.display()))?;
        errln!("The report is in {}", path.display());
    }
    Ok(if pass.has_failures() { Status::Failed } else { Status::Passed })
}
