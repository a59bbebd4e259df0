//! A trace file as a stream of requests.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smrlab_units::{ParseError, Time};

use crate::detect::{Reading, detect, is_comment};
use crate::formats::{Format, Sink};
use crate::text::{Line, Lines};
use crate::{FormatName, Request, TraceError};

/// How many lines decide the format.
const SAMPLE_LINES: usize = 500;
/// How many devices, or skipped lines, a message names.
const NAMED: usize = 10;

/// What to do where the content does not decide, or decides wrongly.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    pub format: Option<FormatName>,
    pub time_unit: Option<TimeUnit>,
    /// Only this device's requests.
    pub device: Option<String>,
    /// Name bad lines in the notes, instead of stopping at the first.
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

/// The requests of a file, in its order. Memory does not grow with their number. After an error,
/// there are no more.
pub struct Trace {
    lines: Lines,
    sample: std::vec::IntoIter<Line>,
    reading: Reading,
    reader: Box<dyn Format>,
    options: ReadOptions,
    sink: Sink,
    has_ended: bool,
    given: u64,
    skipped: u64,
    first_skipped: Vec<u64>,
}

/// A name in full, as `MAJOR:MINOR`, or the disk's number alone where a host's name precedes it.
fn is_called(device: &str, wanted: &str) -> bool {
    device == wanted
        || device.split(',').eq(wanted.split(':'))
        || device.rsplit_once('_').is_some_and(|(_, disk)| disk == wanted)
}

fn some_of(names: impl Iterator<Item = impl fmt::Display>, count: u64) -> String {
    let names: Vec<_> = names.take(NAMED).map(|name| name.to_string()).collect();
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
        let mut reading = detect(&sample, options).map_err(|problem| lines.bad_file(problem))?;
        Ok(Self {
            lines,
            sample: sample.into_iter(),
            reader: reading.format.reader(),
            sink: Sink { notes: std::mem::take(&mut reading.notes), ..Sink::default() },
            reading,
            options: options.clone(),
            has_ended: false,
            given: 0,
            skipped: 0,
            first_skipped: Vec::new(),
        })
    }

    pub fn format(&self) -> FormatName {
        self.reading.format
    }

    pub fn time_unit(&self) -> Time {
        self.reading.time_unit
    }

    /// The devices met so far, wanted or not.
    pub fn devices(&self) -> impl ExactSizeIterator<Item = &str> {
        self.sink.devices.iter().map(String::as_str)
    }

    /// What was assumed or left out, as sentences. Some come only at the end of the trace.
    pub fn notes(&self) -> &[String] {
        &self.sink.notes
    }

    fn next_request(&mut self) -> Result<Option<Request>, TraceError> {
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
        if is_comment(&line.text) || self.reading.headings.contains(&line.text) {
            return Ok(());
        }
        let row = self.reading.layout.row(&line.text, self.reading.time_unit);
        let Err(problem) = self.reader.read(&row, &mut self.sink) else { return Ok(()) };
        if !self.options.skip_bad_lines {
            let format = self.reading.format;
            let advice = format!("{problem} (read as {format}; --skip-bad-lines passes over it)");
            return Err(self.lines.bad_line(line.number, advice));
        }
        self.skipped += 1;
        if self.first_skipped.len() < NAMED {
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
    type Item = Result<Request, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_request().transpose();
        if let Some(Err(_)) = next {
            (self.has_ended, self.given) = (true, self.given.max(1));
            self.sink.requests.clear();
        }
        next
    }
}
