//! What the names of a table's columns say: what each holds, and in which unit.

use std::fmt;
use std::str::FromStr;

use smrlab_units::{Bytes, Time};

use super::columns::Role;
use crate::text::number::{BLOCK, BYTE};
use crate::text::plain_name;
use crate::{Operation, TimeUnit};

pub(crate) const EXAMPLE: &str = "time:ms,-,op,offset:sectors,size:bytes";

/// For each role, its name in `--columns` and then its other names. If a header has several of
/// them, the earliest here wins.
const NAMES: [(Role, &str); 6] = [
    (
        Role::Time,
        "time timestamp ts arrival arrivaltime arrived issuetime issue submittime starttime \
         inittime datetime timeofday t start",
    ),
    (
        Role::Device,
        "device deviceid dev devno disk disknumber disknum diskid drive volume volumeid lun asu",
    ),
    (
        Role::Operation,
        "op operation opcode optype iotype rw rwbs readwrite direction dir ddir type action flags t",
    ),
    (Role::Offset, "offset off address addr position pos location start"),
    (Role::Length, "size length len iosize requestsize reqsize transfersize xfersize bs"),
    (Role::Response, "latency lat response responsetime servicetime iotime duration elapsedtime"),
];

/// Names that give the unit too.
const SIZE_NAMES: [(Role, Bytes, &str); 3] = [
    (
        Role::Offset,
        BLOCK,
        "sector lba slba lbn block blkno blockno blocknumber startsector startlba startblock sectornumber",
    ),
    (
        Role::Length,
        BLOCK,
        "sectors nrsector nrsectors nsectors numsectors sectorcount blocks nblocks numblocks blockcount bcount",
    ),
    (Role::Length, BYTE, "bytes nbytes numbytes bytecount"),
];

const SIZE_UNITS: [(Bytes, &str); 4] = [
    (BYTE, "bytes byte b"),
    (BLOCK, "sectors sector blocks block lba lbas 512b"),
    (Bytes::kib(1), "kib kb kbytes"),
    (Bytes::mib(1), "mib mb mbytes"),
];

const TIME_UNITS: [(Time, &str); 7] = [
    (Time::seconds(1), "s sec secs seconds"),
    (Time::millis(1), "ms msec msecs millis milliseconds"),
    (Time::micros(1), "us µs μs usec usecs micros microseconds"),
    (Time(100), "100ns filetime"),
    (Time(1), "ns nsec nsecs nanos nanoseconds"),
    (Time::seconds(60), "min minutes"),
    (Time::seconds(3600), "h hours"),
];

/// Columns that hold the time between requests, which a table cannot have.
const PAUSES: [&str; 5] = ["pause", "gap", "idle", "think", "interarrival"];

/// Where a table has its columns, and the units that are known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Columns {
    positions: [Option<u16>; Role::COUNT],
    /// In bytes or nanoseconds, as the role needs.
    units: [Option<u64>; Role::COUNT],
    /// What 1 stands for, if the operations are 0 and 1.
    pub one_means: Option<Operation>,
}

/// What one name says.
#[derive(Clone, Copy)]
pub(crate) struct Meaning {
    pub role: Role,
    unit: Option<u64>,
    one_means: Option<Operation>,
    /// Lower for a name that more surely has this role.
    rank: usize,
}

fn units_of(role: Role) -> Vec<(u64, &'static str)> {
    match role {
        Role::Time | Role::Response => TIME_UNITS.map(|(unit, names)| (unit.0, names)).into(),
        Role::Offset | Role::Length => SIZE_UNITS.map(|(unit, names)| (unit.0, names)).into(),
        _ => Vec::new(),
    }
}

fn unit_named(role: Role, name: &str) -> Option<u64> {
    units_of(role).iter().find(|it| it.1.split(' ').any(|it| it == name)).map(|it| it.0)
}

impl Meaning {
    /// Understands `offset`, `sector`, `time_ns`, `LAT(ms)`, `size in KiB` and `ByteOffset`.
    pub fn of(name: &str) -> Option<Self> {
        // Without its punctuation, `t_s` would pass for `ts`.
        let name = plain_name(if matches!(name, "t_s" | "t(s)") { "time_s" } else { name });
        let meaning = |role, unit, rank| Some(Self { role, unit, one_means: None, rank });
        let flag = |it| Some(Self { one_means: Some(it), ..meaning(Role::Operation, None, 0)? });
        match name.as_str() {
            "iswrite" | "write" => return flag(Operation::Write),
            "isread" | "read" => return flag(Operation::Read),
            // Alone, `t` heads biosnoop's operations as often as it heads times.
            "start" | "t" => return None,
            _ => {}
        }
        let plain = NAMES.iter().flat_map(|&(role, names)| {
            names.split_whitespace().enumerate().map(move |(rank, stem)| (role, None, stem, rank))
        });
        let sized = SIZE_NAMES.iter().flat_map(|&(role, unit, names)| {
            names.split(' ').map(move |stem| (role, Some(unit.0), stem, 1))
        });
        let stems = plain.chain(sized);
        if let Some((role, unit, _, rank)) = stems.clone().find(|it| it.2 == name) {
            return meaning(role, unit, rank);
        }
        stems.into_iter().find_map(|(role, _, stem, rank)| {
            let after = name.strip_prefix(stem).map(|it| it.strip_prefix("in").unwrap_or(it));
            let before = name.strip_suffix(stem).filter(|it| it.len() > 1 && role == Role::Offset);
            meaning(role, Some(unit_named(role, after.or(before)?)?), rank)
        })
    }

    /// Parses `NAME` or `NAME:UNIT`.
    fn typed(text: &str) -> Result<Self, String> {
        let (name, unit) = text.split_once(':').unwrap_or((text, ""));
        let mut meaning = Self::of(name).ok_or_else(|| {
            let mut roles: Vec<_> = NAMES.iter().map(|it| it.0.name()).collect();
            roles.push("-");
            smrlab_text::unknown("column", name.trim(), &roles)
        })?;
        let (role, unit) = (meaning.role, unit.trim());
        let wrong = |valid| format!("`{unit}` is not a unit of `{}`: {valid}", role.name());
        match (role, unit, unit_named(role, &unit.to_lowercase())) {
            (_, "", _) => {}
            (_, _, Some(unit)) => meaning.unit = Some(unit),
            (Role::Operation, "1=write" | "0=read", _) => {
                meaning.one_means = Some(Operation::Write)
            }
            (Role::Operation, "1=read" | "0=write", _) => meaning.one_means = Some(Operation::Read),
            (Role::Operation, ..) => return Err(wrong("use 1=write or 1=read")),
            (Role::Time | Role::Response, ..) => meaning.unit = Some(unit.parse::<TimeUnit>()?.0.0),
            (Role::Offset | Role::Length, ..) => {
                let size = unit.parse().ok().or(unit.parse().ok().map(|Bytes(size)| size));
                let valid = || wrong("use bytes, sectors, or a size such as 4KiB");
                meaning.unit = Some(size.filter(|&size| size > 0).ok_or_else(valid)?);
            }
            _ => return Err(wrong("it has none")),
        }
        Ok(meaning)
    }
}

impl Role {
    pub fn name(self) -> &'static str {
        let names = NAMES.iter().find(|it| it.0 == self);
        names.and_then(|it| it.1.split(' ').next()).unwrap_or("-")
    }
}

impl Columns {
    /// What a header says. Columns with unknown names are passed over.
    pub fn named(header: &[impl AsRef<str>]) -> Self {
        let mut columns = Self::default();
        let names = header.iter().map(AsRef::as_ref).enumerate();
        let mut meanings: Vec<_> =
            names.clone().filter_map(|(at, name)| Some((Meaning::of(name)?, at))).collect();
        meanings.sort_by_key(|&(meaning, at)| std::cmp::Reverse((meaning.rank, at)));
        meanings.into_iter().for_each(|(meaning, at)| columns.set(meaning, at));
        // These names are ambiguous, so they take the role that is still open.
        for (at, name) in names {
            let roles = match plain_name(name).as_str() {
                "t" => [Role::Operation, Role::Time],
                "start" => [Role::Offset, Role::Time],
                _ => continue,
            };
            if let Some(role) = roles.into_iter().find(|&role| columns.position(role).is_none()) {
                columns.place(role, at);
            }
        }
        columns
    }

    pub fn has_pauses(header: &[impl AsRef<str>]) -> bool {
        header
            .iter()
            .any(|it| PAUSES.iter().any(|pause| plain_name(it.as_ref()).starts_with(pause)))
    }

    fn set(&mut self, meaning: Meaning, position: usize) {
        self.place(meaning.role, position);
        self.units[meaning.role as usize] = meaning.unit;
        if meaning.role == Role::Operation {
            self.one_means = meaning.one_means;
        }
    }

    pub fn place(&mut self, role: Role, position: usize) {
        self.positions[role as usize] = position.try_into().ok();
    }

    #[inline]
    pub fn position(&self, role: Role) -> Option<usize> {
        self.positions[role as usize].map(usize::from)
    }

    /// The columns that every table needs and that this one lacks.
    pub fn missing(&self) -> Vec<&'static str> {
        let needed = [Role::Operation, Role::Offset, Role::Length].into_iter();
        needed.filter(|&role| self.position(role).is_none()).map(Role::name).collect()
    }

    #[inline]
    pub fn size_unit(&self, role: Role) -> Option<Bytes> {
        self.units[role as usize].map(Bytes)
    }

    #[inline]
    pub fn time_unit(&self, role: Role) -> Option<Time> {
        self.units[role as usize].map(Time)
    }

    pub fn set_size_unit(&mut self, role: Role, unit: Bytes) {
        self.units[role as usize] = Some(unit.0);
    }

    pub fn set_time_unit(&mut self, role: Role, unit: Time) {
        self.units[role as usize] = Some(unit.0);
    }

    /// Takes the units of the columns that `named` has in the same places.
    pub fn heed(&mut self, named: &Self) {
        for role in (0..Role::COUNT).filter(|&it| self.positions[it] == named.positions[it]) {
            self.units[role] = named.units[role];
        }
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut columns = Self::default();
        for (position, name) in text.split(',').map(str::trim).enumerate() {
            if matches!(name, "" | "-" | "_" | "skip") {
                continue;
            }
            let meaning = Meaning::typed(name)?;
            if columns.position(meaning.role).is_some() {
                return Err(format!("two columns are `{}`", meaning.role.name()));
            }
            columns.set(meaning, position);
        }
        match &columns.missing()[..] {
            [] => Ok(columns),
            names => {
                Err(format!("no column is `{}`; an example is {EXAMPLE}", names.join("` or `")))
            }
        }
    }
}

/// The spelling that `--columns` takes.
impl fmt::Display for Columns {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let roles = NAMES.map(|(role, _)| role);
        let last = roles.iter().filter_map(|&role| self.position(role)).max().unwrap_or(0);
        let describe = |position| {
            let Some(&role) = roles.iter().find(|&&it| self.position(it) == Some(position)) else {
                return "-".to_owned();
            };
            let unit = self.units[role as usize].map(|unit| {
                let names = units_of(role).into_iter().find(|it| it.0 == unit);
                match (names.and_then(|it| it.1.split(' ').next()), role) {
                    (Some(name), _) => name.to_owned(),
                    (None, Role::Time | Role::Response) => Time(unit).to_string(),
                    (None, _) => Bytes(unit).to_string(),
                }
            });
            let code = self.one_means.filter(|_| role == Role::Operation).map(|operation| {
                if operation == Operation::Read { "1=read" } else { "1=write" }.to_owned()
            });
            unit.or(code).map_or(role.name().to_owned(), |unit| format!("{}:{unit}", role.name()))
        };
        formatter.write_str(&(0..=last).map(describe).collect::<Vec<_>>().join(","))
    }
}
