//! The verdict on a trace: whether it reaches the write cliff, and what happens after that.

use serde::Serialize;
use smrlab_drive::Cliff;
use smrlab_text::counted;
use smrlab_units::Time;

use super::history::Totals;
use super::outlook::Trend;
use super::pass::{Course, Pass, Snapshot};
use crate::commands::trace::rounded;
use crate::print;

/// The default of `/sys/block/sd*/device/timeout`.
pub const LINUX_TIMEOUT: Time = Time::seconds(30);
/// Drives that are sold for RAID give up on a sector after 7 s, to stay within this.
pub const RAID_TIMEOUT: Time = Time::seconds(8);

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Word {
    Reached,
    Heading,
    Safe,
}

#[derive(Serialize)]
pub struct Verdict {
    /// `None` if requests failed, or if the drive has no cache from which to tell.
    verdict: Option<Word>,
    reached_cliff: bool,
    cliff: Option<Moment>,
    /// For `heading`.
    predicted_cliff: Option<Prediction>,
    cache_peak_percent: Option<f64>,
    after_cliff: Option<AfterCliff>,
    /// `None` if the cliff lies ahead, and was not measured.
    longest_wait: Option<LongestWait>,
    /// How many times the trace was started.
    laps: u64,
    /// `None` if nothing in the trace succeeded.
    slowdown: Option<Slowdown>,
    #[serde(skip)]
    is_looped: bool,
    #[serde(skip)]
    has_failures: bool,
}

#[derive(Clone, Copy, Serialize)]
struct Moment {
    seconds: f64,
    writes: u64,
    bytes_written: u64,
}

#[derive(Serialize)]
struct Prediction {
    #[serde(flatten)]
    moment: Moment,
    /// Whether it lies beyond the laps that were played.
    extrapolated: bool,
}

#[derive(Serialize)]
struct AfterCliff {
    /// How many writes the rates are from.
    writes: u64,
    #[serde(flatten)]
    rate: Rate,
    conventional: Rate,
    /// How many times as long the writes took as on the conventional drive.
    slowdown: f64,
}

#[derive(Serialize)]
struct Rate {
    writes_per_second: f64,
    bytes_per_second: f64,
    longest_wait_seconds: f64,
}

#[derive(Serialize)]
struct LongestWait {
    seconds: f64,
    conventional_seconds: f64,
    exceeds_linux_timeout: bool,
    exceeds_raid_timeout: bool,
}

/// Each figure, divided by the conventional drive's.
#[derive(Serialize)]
struct Slowdown {
    mean: f64,
    p99: f64,
    elapsed: f64,
}

impl From<Cliff> for Moment {
    fn from(Cliff { at, writes, bytes_written, .. }: Cliff) -> Self {
        Totals { time: at, requests: 0, writes, bytes_written }.into()
    }
}

impl From<Totals> for Moment {
    fn from(Totals { time, writes, bytes_written, .. }: Totals) -> Self {
        Self { seconds: time.as_seconds_f64(), writes, bytes_written: bytes_written.0 }
    }
}

impl Rate {
    fn after_cliff(pass: &Pass) -> Option<Self> {
        let (after, longest) = pass.history.after_cliff().filter(|it| it.0.writes > 0)?;
        Some(Self {
            writes_per_second: after.per_second(after.writes)?,
            bytes_per_second: after.per_second(after.bytes_written.0)?,
            longest_wait_seconds: longest.as_seconds_f64(),
        })
    }
}

impl AfterCliff {
    fn of(pass: &Pass, conventional: &Pass) -> Option<Self> {
        let (rate, conventional) = (Rate::after_cliff(pass)?, Rate::after_cliff(conventional)?);
        let slowdown = conventional.writes_per_second / rate.writes_per_second;
        Some(Self { writes: pass.history.after_cliff()?.0.writes, rate, conventional, slowdown })
    }

    fn sentence(&self) -> String {
        let rate = |rate: &Rate| {
            let (writes, megabytes) = (rate.writes_per_second, rate.bytes_per_second / 1e6);
            format!("{} writes a second ({} MB/s)", figure(writes), figure(megabytes))
        };
        let comparison = match self.slowdown {
            slowdown if slowdown >= 1.05 => format!("it is {} times slower", figure(slowdown)),
            _ => "it keeps up".to_owned(),
        };
        format!(
            "After the cliff the drive does {}, where a conventional drive does {}: {comparison}.",
            rate(&self.rate),
            rate(&self.conventional)
        )
    }
}

impl LongestWait {
    fn of(pass: &Pass, conventional: &Pass) -> Self {
        let wait = pass.history.longest_wait;
        Self {
            seconds: wait.as_seconds_f64(),
            conventional_seconds: conventional.history.longest_wait.as_seconds_f64(),
            exceeds_linux_timeout: wait > LINUX_TIMEOUT,
            exceeds_raid_timeout: wait > RAID_TIMEOUT,
        }
    }

    fn sentence(&self) -> String {
        let [linux, raid] = [LINUX_TIMEOUT, RAID_TIMEOUT].map(print::time);
        let raid = format!("the {raid} after which many RAID controllers drop a drive");
        let judgement = match (self.exceeds_linux_timeout, self.exceeds_raid_timeout) {
            (true, _) => format!("exceeds Linux's timeout of {linux}, and {raid}"),
            (_, true) => format!("is within Linux's timeout of {linux}, but exceeds {raid}"),
            _ => format!("is within Linux's timeout of {linux}, and within {raid}"),
        };
        let [wait, conventional] = [self.seconds, self.conventional_seconds].map(duration);
        format!("The longest wait is {wait} (conventional: {conventional}). That {judgement}.")
    }
}

impl Slowdown {
    fn of(managed: &Snapshot, conventional: &Snapshot) -> Option<Self> {
        let ratio =
            |metric| Some(managed.get(metric)? / conventional.get(metric).filter(|&it| it > 0.0)?);
        let (mean, p99) = (ratio("work.mean_ms")?, ratio("work.p99_ms")?);
        Some(Self { mean, p99, elapsed: ratio("drive.model_seconds")? })
    }
}

/// About three significant digits.
fn figure(value: f64) -> String {
    let places = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 9.0) } else { 0.0 };
    format!("{value:.0$}", places as usize)
}

fn duration(seconds: f64) -> String {
    match seconds / 86_400.0 {
        days if days >= 3.0 => format!("{} days", figure(days)),
        _ => print::time(Time::from_millis_f64(seconds * 1e3)),
    }
}

impl Verdict {
    /// With `is_looped`, all laps count as the trace. Otherwise the later ones are its future.
    pub fn of(pass: &Pass, conventional: &Pass, is_looped: bool) -> Self {
        let [played, plain] =
            [pass, conventional].map(|it| if is_looped { &it.last } else { &it.once });
        let (laps, trend) = match &pass.course {
            Course::Judged(outlook) => (outlook.laps, outlook.trend),
            _ => (1, Trend::Unknown),
        };
        let ahead = |moment, extrapolated| Some(Prediction { moment, extrapolated });
        let (verdict, predicted_cliff) = match (played.cliff, pass.last.cliff, trend) {
            (Some(_), ..) => (Some(Word::Reached), None),
            (_, Some(cliff), _) => (Some(Word::Heading), ahead(cliff.into(), false)),
            _ if pass.has_failures() => (None, None),
            (.., Trend::Filling(full)) => (Some(Word::Heading), ahead(full.into(), true)),
            (.., Trend::Settled) => (Some(Word::Safe), None),
            (.., Trend::Unknown) => (None, None),
        };
        let has_seen_the_worst = pass.last.cliff.is_some() || verdict == Some(Word::Safe);
        Self {
            verdict,
            reached_cliff: played.cliff.is_some(),
            cliff: played.cliff.map(Moment::from),
            predicted_cliff,
            cache_peak_percent: played.cache_peak_percent,
            after_cliff: AfterCliff::of(pass, conventional),
            longest_wait: has_seen_the_worst.then(|| LongestWait::of(pass, conventional)),
            laps,
            slowdown: Slowdown::of(played, plain),
            is_looped,
            has_failures: pass.has_failures(),
        }
    }

    pub fn headline(&self) -> &'static str {
        match self.verdict {
            Some(Word::Reached) => "Verdict: reached the write cliff",
            Some(Word::Heading) => "Verdict: heading for the write cliff",
            Some(Word::Safe) => "Verdict: safe",
            None => "No verdict",
        }
    }

    fn finding(&self) -> String {
        let when = |Moment { seconds, writes, bytes_written }| {
            let (time, data) = (duration(seconds), rounded(bytes_written as f64));
            format!("after {time}, at write {writes}, with {data} written")
        };
        let laps = counted(self.laps as usize, "lap");
        let subject =
            if self.is_looped { format!("In {laps}, the trace") } else { "The trace".into() };
        let peak = self.cache_peak_percent.map(|it| format!("fills the cache to {}%", figure(it)));
        let peak = peak.unwrap_or_else(|| "makes no write wait for cleaning".to_owned());
        match (self.cliff, &self.predicted_cliff, self.verdict) {
            (Some(cliff), ..) => format!("{subject} reached the write cliff {}.", when(cliff)),
            (_, Some(Prediction { moment, .. }), _) => {
                format!("{subject} {peak}. At this pace the cliff comes {}.", when(*moment))
            }
            (.., Some(_)) if self.laps == 1 => "The trace writes nothing.".to_owned(),
            (.., Some(_)) => format!(
                "{subject} {peak}. The drive clears writes as fast as they come, as {laps} of it show."
            ),
            _ if self.has_failures => "Requests failed, so the replay is not the workload.".into(),
            _ => format!(
                "{subject} {peak}, but this translation layer has no cache whose fill would tell \
                 what is to come."
            ),
        }
    }

    pub fn sentences(&self) -> Vec<String> {
        let mut sentences = vec![self.finding()];
        sentences.extend(self.after_cliff.as_ref().map(AfterCliff::sentence));
        sentences.extend(self.longest_wait.as_ref().map(LongestWait::sentence));
        if self.longest_wait.is_none() && !self.is_looped && !self.has_failures {
            sentences.push("--loop repeats the trace until the cliff, and measures the rate and the waits after it.".into());
        }
        sentences
    }

    /// Says what the table of both drives covers, and how to read it.
    pub fn comparison(&self) -> Option<String> {
        let Slowdown { mean, elapsed, .. } = self.slowdown.as_ref()?;
        let span = if self.is_looped { "all laps" } else { "the trace itself" };
        let caveat = match self.verdict {
            Some(Word::Heading) => " That lasts only while the cache has room.",
            Some(Word::Reached) => " That includes the time before the cliff.",
            _ => "",
        };
        Some(format!(
            "Against a conventional drive, {span} took {elapsed:.2} times as long, and the mean \
             response {mean:.2} times.{caveat}"
        ))
    }
}
