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

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;

use indexmap::IndexSet;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smrlab_units::Time;

use crate::Request;
use columns::{Column, Row};

/// Reads one format. A value lasts for one pass over one file.
pub(crate) trait Format {
    /// In their usual order. None, if lines have no fixed columns.
    fn columns(&self) -> &'static [Column] {
        &[]
    }

    /// The unit of its times, as its makers define it.
    fn time_unit(&self) -> Time;

    /// Another unit, or a reason to mention the usual one, if the first requests leave it in
    /// doubt. Their times were read as if in nanoseconds.
    fn doubt_time_unit(&self, _sample: &[Request], _has_fractions: bool) -> Option<Time> {
        None
    }

    /// Decides between formats that can read the same lines. 0 means that it is hardly this one.
    fn likelihood(&self, _sample: &[Request]) -> u8 {
        1
    }

    /// Gives the line's requests to `sink`, now or later, or says what is wrong with it.
    fn read(&mut self, row: &Row<'_>, sink: &mut Sink) -> Result<(), String>;

    /// Called after the last line.
    fn finish(&mut self, _sink: &mut Sink) {}
}

macro_rules! formats {
    ($($name:literal => $format:ty,)*) => {
        const NAMES: &[&str] = &[$($name),*];
        const READERS: &[fn() -> Box<dyn Format>] = &[$(|| Box::new(<$format>::default())),*];
    };
}

formats! {
    "disksim-validation" => disksim_validation::DisksimValidation,
    "disksim-ascii" => disksim_ascii::DisksimAscii,
    "msr" => msr::Msr,
    "spc" => spc::Spc,
    "alibaba" => alibaba::Alibaba,
    "tencent" => tencent::Tencent,
    "systor" => systor::Systor,
    "blkparse" => blkparse::Blkparse,
    "fio-v2" => fio::FioV2,
    "fio-v3" => fio::FioV3,
}

/// Where a format puts what it has read.
#[derive(Debug, Default)]
pub(crate) struct Sink {
    pub requests: VecDeque<Request>,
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

    pub fn push(&mut self, device: &str, request: Request) {
        let device = self.device(device);
        self.requests.push_back(Request { device, ..request });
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
