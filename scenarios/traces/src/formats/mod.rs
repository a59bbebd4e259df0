//! One file for each format.

mod alibaba;
mod biosnoop;
mod blkparse;
mod cloudphysics;
pub(crate) mod columns;
mod disksim_ascii;
mod disksim_validation;
mod fio;
mod fiu;
mod msr;
pub(crate) mod names;
mod spc;
mod systor;
mod table;
mod tencent;
mod trace_events;
mod xperf;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smrlab_units::Time;

use crate::TraceRequest;
use crate::sink::Sink;
use columns::{Column, Row};
use names::Columns;

/// A reader for one format. Each value is used for one pass over one file.
pub(crate) trait Format: Send {
    /// The columns in their standard order. It is empty if lines have no fixed columns.
    fn columns(&self) -> &'static [Column] {
        &[]
    }

    /// The unit of time that the format defines.
    fn time_unit(&self) -> Time;

    /// A guess at the time unit, if the first requests leave it in doubt. The user is told of any
    /// guess, even one that equals the standard unit. The sample's times were read as nanoseconds.
    fn guess_time_unit(&self, _sample: &[TraceRequest], _has_fractions: bool) -> Option<Time> {
        None
    }

    /// Ranks formats that can read the same lines. 0 means that this format is implausible.
    fn likelihood(&self, _sample: &[TraceRequest]) -> u8 {
        1
    }

    /// Whether the line can only be of this format. Such a line settles the detection.
    fn is_signature(&self, _line: &str) -> bool {
        false
    }

    /// Comments hold no requests, but may tell of the capture.
    fn read_comment(&mut self, _line: &str, _sink: &mut Sink) {}

    /// Gives the line's requests to `sink`, now or later, or says what is wrong with it.
    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String>;

    /// Called after the last line.
    fn finish(&mut self, _sink: &mut Sink) {}
}

macro_rules! formats {
    ($(#[doc = $about:literal] $name:literal => $format:ty,)*) => {
        const NAMES: &[&str] = &[$($name),*];
        const DESCRIPTIONS: &[&str] = &[$($about),*];
        const READERS: &[fn() -> Box<dyn Format>] = &[$(|| Box::new(<$format>::default())),*];
    };
}

formats! {
    /// DiskSim's validation traces, with the times of a real drive.
    "disksim-validation" => disksim_validation::DisksimValidation,
    /// DiskSim's default format, which SSD simulators also use.
    "disksim-ascii" => disksim_ascii::DisksimAscii,
    /// The traces of Microsoft Research Cambridge.
    "msr" => msr::Msr,
    /// The Storage Performance Council's format, as in the UMass traces.
    "spc" => spc::Spc,
    /// Alibaba's block traces of 2020.
    "alibaba" => alibaba::Alibaba,
    /// Tencent's cloud block storage traces.
    "tencent" => tencent::Tencent,
    /// Fujitsu's virtual desktop traces, from SYSTOR 2017.
    "systor" => systor::Systor,
    /// The default text output of blkparse.
    "blkparse" => blkparse::Blkparse,
    /// fio's I/O log, version 2.
    "fio-v2" => fio::FioV2,
    /// fio's I/O log, version 3, which has a time on each line.
    "fio-v3" => fio::FioV3,
    /// The binary output of blktrace, in one file or in one for each CPU.
    "blktrace" => blkparse::NotBlktrace,
    /// The block events of ftrace, or of `trace-cmd report`.
    "ftrace" => trace_events::Ftrace,
    /// The block events of `perf script`.
    "perf" => trace_events::Perf,
    /// The output of BCC's biosnoop.
    "biosnoop" => biosnoop::Biosnoop,
    /// The disk events of Windows, from `xperf -a dumper`.
    "xperf" => xperf::Xperf,
    /// CloudPhysics' traces, as text or as the binary records of vscsiStats.
    "cloudphysics" => cloudphysics::CloudPhysics,
    /// The traces of Florida International University.
    "fiu" => fiu::Fiu,
    /// Any other table, whose header names its columns.
    "table" => table::Table,
}

/// One of the known formats. A list of columns, such as `time:ms,op,offset:sectors,size`, parses as
/// the format `table` with those columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FormatName {
    index: usize,
    pub(crate) columns: Option<Columns>,
}

impl FormatName {
    pub const NAMES: &[&str] = NAMES;

    /// The format `table` with these columns.
    pub fn with_columns(list: &str) -> Result<Self, String> {
        Ok(Self { columns: Some(list.parse()?), ..Self::table() })
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..NAMES.len()).map(|index| Self { index, columns: None })
    }

    fn named(name: &str) -> Option<Self> {
        Self::all().find(|format| NAMES[format.index].eq_ignore_ascii_case(name))
    }

    pub(crate) fn known(name: &'static str) -> Self {
        Self::named(name).expect("the name is in the list above")
    }

    pub(crate) fn table() -> Self {
        Self::known("table")
    }

    pub(crate) fn reader(self) -> Box<dyn Format> {
        READERS[self.index]()
    }
}

impl fmt::Display for FormatName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.columns {
            Some(columns) => columns.fmt(formatter),
            None => formatter.pad(NAMES[self.index]),
        }
    }
}

impl FromStr for FormatName {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if name.contains(',') {
            return Self::with_columns(name);
        }
        Self::named(name).ok_or_else(|| format!("the formats are {}", NAMES.join(", ")))
    }
}

impl JsonSchema for FormatName {
    fn schema_name() -> Cow<'static, str> {
        "TraceFormat".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let choice = |(name, about): (&&str, &&str)| json_schema!({"type": "string", "const": name, "description": about.trim()});
        let mut choices: Vec<_> = NAMES.iter().zip(DESCRIPTIONS).map(choice).collect();
        choices.push(json_schema!({
            "type": "string",
            "pattern": ",",
            "description": "A table's columns in their order, each with its unit. `-` skips one.",
            "examples": [names::EXAMPLE],
        }));
        json_schema!({"description": "The format of a block trace.", "oneOf": choices})
    }
}

impl Serialize for FormatName {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        sink.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for FormatName {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let name = String::deserialize(source)?;
        name.parse().map_err(|problem| match name.contains(',') {
            true => de::Error::custom(problem),
            false => de::Error::unknown_variant(&name, NAMES),
        })
    }
}
