//! A trace file as a stream of requests.

use std::borrow::Cow;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use smrlab_units::{ParseError, Time};

use crate::detect::{Dialect, detect, is_comment};
use crate::formats::{Format, Sink};
use crate::text::{Line, Lines};
use crate::{FormatName, TraceError, TraceRequest};

/// How many lines decide the format.
const SAMPLE_LINES: usize = 500;
/// How many devices, or skipped lines, a message names.
const MAX_LISTED: usize = 10;

/// Overrides for what detection cannot decide or decides wrongly.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    pub format: Option<FormatName>,
    pub time_unit: Option<TimeUnit>,
    /// Reads only this device's requests.
    pub device: Option<String>,
    /// Whether bad lines are skipped and listed in the notes. Otherwise the first one is an error.
    pub skip_bad_lines: bool,
}

/// The unit of a trace's times: `ns`, `us`, `ms`, `s`, or a time such as `100ns`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct TimeUnit(pub(crate) Time);

impl FromStr for TimeUnit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = if text.starts_with(char::is_alphabetic) { "1" } else { "" };
        let unit: Result<Time, ParseError> = format!("{count}{text}").parse();
        let unit = unit.ok().filter(|&unit| unit > Time::ZERO).map(Self);
        unit.ok_or_else(|| format!("`{text}` is not a time unit: use ns, 100ns, us, ms or s"))
    }
}

impl JsonSchema for TimeUnit {
    fn schema_name() -> Cow<'static, str> {
        "TimeUnit".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A unit of time: `ns`, `us`, `ms`, `s`, or a time such as `100ns`.",
            "type": "string",
            "examples": ["ns", "100ns", "us", "ms", "s"],
        })
    }
}

impl TryFrom<String> for TimeUnit {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<TimeUnit> for String {
    fn from(unit: TimeUnit) -> Self {
        unit.0.to_string()
    }
}

/// An iterator over a file's requests, in the file's order and in constant memory. It ends after
/// the first error.
pub struct Trace {
    lines: Lines,
    sample: std::vec::IntoIter<Line>,
    dialect: Dialect,
    reader: Box<dyn Format>,
    options: ReadOptions,
    sink: Sink,
    has_ended: bool,
    given: u64,
    skipped: u64,
    first_skipped: Vec<u64>,
}

/// Whether `wanted` names `device`: in full, as `MAJOR:MINOR`, or by the disk's number without the
/// host name before it.
fn is_called(device: &str, wanted: &str) -> bool {
    device == wanted
        || device.split(',').eq(wanted.split(':'))
        || device.rsplit_once('_').is_some_and(|(_, disk)| disk == wanted)
}

fn some_of(names: impl Iterator<Item = impl fmt::Display>, count: u64) -> String {
    let names: Vec<_> = names.take(MAX_LISTED).map(|name| name.to_string()).collect();
    match count - names.len() as u64 {
        0 => names.join(", "),
        others => format!("{} and {others} more", names.join(", ")),
    }
}

impl Trace {
    /// Recognises the format from the content.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, TraceError> {
        let mut lines = Lines::open(path)?;
        let sample = std::iter::from_fn(|| lines.next_line().transpose()).take(SAMPLE_LINES);
        let sample: Vec<_> = sample.collect::<Result<_, _>>()?;
        let mut dialect = detect(&sample, options).map_err(|problem| lines.bad_file(problem))?;
        tracing::debug!(?path, format = %dialect.format, time_unit = %dialect.time_unit, "trace opened");
        Ok(Self {
            lines,
            sample: sample.into_iter(),
            reader: dialect.format.reader(),
            sink: Sink { notes: std::mem::take(&mut dialect.notes), ..Sink::default() },
            dialect,
            options: options.clone(),
            has_ended: false,
            given: 0,
            skipped: 0,
            first_skipped: Vec::new(),
        })
    }

    pub fn format(&self) -> FormatName {
        self.dialect.format
    }

    pub fn time_unit(&self) -> Time {
        self.dialect.time_unit
    }

    /// The devices seen so far, including those that the options filter out.
    pub fn devices(&self) -> impl ExactSizeIterator<Item = &str> {
        self.sink.devices.iter().map(String::as_str)
    }

    /// What was assumed or left out, as sentences. Some come only at the end of the trace.
    pub fn notes(&self) -> &[String] {
        &self.sink.notes
    }

    fn next_request(&mut self) -> Result<Option<TraceRequest>, TraceError> {
        loop {
            while let Some(request) = self.sink.requests.pop_front() {
                let device = &self.sink.devices[request.device];
                if self.options.device.as_ref().is_none_or(|wanted| is_called(device, wanted)) {
                    self.given += 1;
                    return Ok(Some(request));
                }
            }
            if self.has_ended {
                return if self.given == 0 { Err(self.why_empty()) } else { Ok(None) };
            }
            match self
                .sample
                .next()
                .map_or_else(|| self.lines.next_line(), |line| Ok(Some(line)))?
            {
                Some(line) => {
                    self.read(&line)?;
                    self.lines.recycle(line);
                }
                None => self.end(),
            }
        }
    }

    fn read(&mut self, line: &Line) -> Result<(), TraceError> {
        if is_comment(&line.text) || self.dialect.headings.contains(&line.text) {
            return Ok(());
        }
        let row = self.dialect.layout.row(&line.text, self.dialect.time_unit);
        let Err(problem) = self.reader.read(&row, &mut self.sink) else { return Ok(()) };
        if !self.options.skip_bad_lines {
            let format = self.dialect.format;
            let advice = format!("{problem} (read as {format}; --skip-bad-lines passes over it)");
            return Err(self.lines.bad_line(line.number, advice));
        }
        self.skipped += 1;
        if self.first_skipped.len() < MAX_LISTED {
            self.first_skipped.push(line.number);
        }
        Ok(())
    }

    fn end(&mut self) {
        self.has_ended = true;
        self.reader.finish(&mut self.sink);
        if self.skipped > 0 {
            let numbers = some_of(self.first_skipped.iter(), self.skipped);
            self.sink.notes.push(format!("Bad lines were skipped: {numbers}."));
        }
    }

    fn why_empty(&self) -> TraceError {
        let count = self.devices().len() as u64;
        self.lines.bad_file(match &self.options.device {
            Some(wanted) if count > 0 => {
                format!("it has no device `{wanted}`, only {}", some_of(self.devices(), count))
            }
            _ => "it has no requests".to_owned(),
        })
    }
}

impl Iterator for Trace {
    type Item = Result<TraceRequest, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_request().transpose();
        if let Some(Err(_)) = next {
            (self.has_ended, self.given) = (true, self.given.max(1));
            self.sink.requests.clear();
        }
        next
    }
}
