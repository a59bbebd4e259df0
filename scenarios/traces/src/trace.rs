//! A trace file as a stream of requests.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use smrlab_units::{ParseError, Time};

use crate::binary::{Blktrace, Vscsi, cpu_files};
use crate::sink::Sink;
use crate::source::Source;
use crate::text::Lines;
use crate::text_input::TextInput;
use crate::{FormatName, TraceError, TraceRequest};

/// How many devices, or skipped lines, a message names.
pub(crate) const MAX_LISTED: usize = 10;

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

/// A trace's format, and the unit of its times.
type FormatAndUnit = (FormatName, Time);

/// A file that is being read, as text or as binary records.
pub(crate) trait Input: Send {
    /// Reads a line or a record, and returns false instead if the file has ended.
    fn read(&mut self, sink: &mut Sink) -> Result<bool, TraceError>;
}

/// An iterator over a file's requests, in the file's order and in constant memory. It ends after
/// the first error.
pub struct Trace {
    path: PathBuf,
    input: Box<dyn Input>,
    format: FormatName,
    time_unit: Time,
    sink: Sink,
    has_ended: bool,
    given: u64,
}

pub(crate) fn some_of(names: impl Iterator<Item = impl fmt::Display>, count: u64) -> String {
    let names: Vec<_> = names.take(MAX_LISTED).map(|name| name.to_string()).collect();
    match count - names.len() as u64 {
        0 => names.join(", "),
        others => format!("{} and {others} more", names.join(", ")),
    }
}

/// Opens the reader that the content calls for, and returns it with its format and unit of time.
fn open_input(
    path: &Path,
    options: &ReadOptions,
    sink: &mut Sink,
) -> Result<(Box<dyn Input>, FormatAndUnit), TraceError> {
    let files = Trace::files(path);
    let open = |file: &PathBuf| Ok((file.clone(), Source::open(file)?));
    let mut sources = files.iter().map(open).collect::<Result<Vec<_>, TraceError>>()?;
    let binary = |name, unit| {
        let format = FormatName::known(name);
        let problem = match (options.format, options.time_unit) {
            (Some(other), _) if other != format => format!("it is binary {format}, not {other}"),
            (_, Some(_)) => format!("it is binary {format}, whose unit of time is fixed"),
            _ => return Ok((format, unit)),
        };
        Err(TraceError::BadFile { path: path.to_owned(), problem })
    };
    if sources.iter().any(|(_, source)| Blktrace::starts(&source.start)) {
        let format = binary("blktrace", Time(1))?;
        if !cpu_files(path).is_empty() {
            let names = files.iter().filter_map(|it| Some(it.file_name()?.display()));
            let names = some_of(names, files.len() as u64);
            sink.notes
                .push(format!("blktrace writes a file for each CPU. These were read: {names}."));
        }
        return Ok((Box::new(Blktrace::open(sources, options.skip_bad_lines, sink)?), format));
    }
    let source = match sources.pop() {
        Some((file, source)) if file == path => source,
        _ => Source::open(path)?,
    };
    match Vscsi::open(path, source, options.skip_bad_lines) {
        Ok(input) => Ok((Box::new(input), binary("cloudphysics", Time::micros(1))?)),
        Err(source) => {
            let input = TextInput::open(Lines::of(path, source), options, sink)?;
            let format = input.format();
            Ok((Box::new(input), format))
        }
    }
}

impl Trace {
    /// Recognises the format from the content. `path` may be [`crate::STANDARD_INPUT`].
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, TraceError> {
        let mut sink = Sink::default();
        sink.wanted_device.clone_from(&options.device);
        let (input, (format, time_unit)) = open_input(path, options, &mut sink)?;
        tracing::debug!(?path, %format, %time_unit, "trace opened");
        let path = path.to_owned();
        Ok(Self { path, input, format, time_unit, sink, has_ended: false, given: 0 })
    }

    /// The files that `path` stands for. blktrace writes one for each CPU, and any of them, the
    /// start of their names or their folder stands for all. Any other path stands for itself.
    pub fn files(path: &Path) -> Vec<PathBuf> {
        Some(cpu_files(path)).filter(|it| !it.is_empty()).unwrap_or_else(|| vec![path.to_owned()])
    }

    pub fn format(&self) -> FormatName {
        self.format
    }

    pub fn time_unit(&self) -> Time {
        self.time_unit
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
                if self.sink.is_wanted(device) != Some(false) {
                    self.given += 1;
                    return Ok(Some(request));
                }
            }
            if self.has_ended {
                return if self.given == 0 { Err(self.why_empty()) } else { Ok(None) };
            }
            if !self.input.read(&mut self.sink)? {
                self.has_ended = true;
                self.sink.note_tallies();
            }
        }
    }

    fn why_empty(&self) -> TraceError {
        let count = self.devices().len() as u64;
        let problem = match &self.sink.wanted_device {
            Some(wanted) if count > 0 => {
                format!("it has no device `{wanted}`, only {}", some_of(self.devices(), count))
            }
            _ if self.notes().is_empty() => "it has no requests".to_owned(),
            _ => format!("it has no requests. {}", self.notes().join(" ")),
        };
        TraceError::BadFile { path: self.path.clone(), problem }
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
