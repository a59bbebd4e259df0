//! One file for each format.

mod alibaba;
mod blkparse;
pub(crate) mod columns;
mod disksim_ascii;
mod disksim_validation;
mod fio;
mod msr;
mod spc;
mod systor;
mod tencent;

use std::borrow::Cow;
use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;

use indexmap::IndexSet;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smrlab_units::Time;

use crate::TraceRequest;
use columns::{Column, Row};

/// A reader for one format. Each value is used for one pass over one file.
pub(crate) trait Format {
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
}

/// Where a format puts what it has read.
#[derive(Debug, Default)]
pub(crate) struct Sink {
    pub requests: VecDeque<TraceRequest>,
    pub devices: IndexSet<String>,
    pub notes: Vec<String>,
}

impl Sink {
    pub fn device(&mut self, name: &str) -> usize {
        // Most traces have one device, and comparing is quicker than hashing.
        if self.devices.first().is_some_and(|first| first == name) {
            return 0;
        }
        self.devices.get_index_of(name).unwrap_or_else(|| self.devices.insert_full(name.into()).0)
    }

    pub fn push(&mut self, device: &str, request: TraceRequest) {
        let device = self.device(device);
        self.requests.push_back(TraceRequest { device, ..request });
    }
}

/// One of the known formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FormatName(usize);

impl FormatName {
    pub const NAMES: &[&str] = NAMES;

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..NAMES.len()).map(Self)
    }

    pub(crate) fn reader(self) -> Box<dyn Format> {
        READERS[self.0]()
    }
}

impl fmt::Display for FormatName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(NAMES[self.0])
    }
}

impl FromStr for FormatName {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let index = NAMES.iter().position(|known| known.eq_ignore_ascii_case(name));
        index.map(Self).ok_or_else(|| format!("the formats are {}", NAMES.join(", ")))
    }
}

impl JsonSchema for FormatName {
    fn schema_name() -> Cow<'static, str> {
        "TraceFormat".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let choice = |(name, about): (&&str, &&str)| json_schema!({"type": "string", "const": name, "description": about.trim()});
        let choices: Vec<_> = NAMES.iter().zip(DESCRIPTIONS).map(choice).collect();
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
        name.parse().map_err(|_| de::Error::unknown_variant(&name, NAMES))
    }
}
