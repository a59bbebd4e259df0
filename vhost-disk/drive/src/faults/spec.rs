//! One fault, as users write it: what goes wrong, where and when.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, Probability, Time};

use super::FaultError;
use crate::DriveConfig;
use crate::state::ZoneIndex;
use crate::zone_geometry::ZoneGeometry;

const MAX_DELAY: Time = Time::seconds(86_400);

macro_rules! fault_kinds {
    ($($(#[$about:meta])* $kind:ident = $name:literal,)*) => {
        /// What goes wrong.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[non_exhaustive]
        pub enum FaultKind { $($(#[$about])* #[serde(rename = $name)] $kind,)* }

        impl FaultKind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }
        }
    };
}

fault_kinds! {
    /// Sectors fail every read, until they are written unless `heals` is false.
    Unreadable = "unreadable",
    /// Sectors read as other data, with no error, until they are written.
    Corruption = "corruption",
    /// A write stops at the first sector of the range, with an error.
    WriteError = "write-error",
    /// A write succeeds, and stores nothing.
    LostWrite = "lost-write",
    /// A write succeeds, and lands elsewhere.
    MisdirectedWrite = "misdirected-write",
    /// A write succeeds, and stores only its first sectors.
    TornWrite = "torn-write",
    /// The drive stalls for `delay` before a command.
    Slow = "slow",
    /// A command does nothing and gets no reply.
    Hang = "hang",
    /// A flush succeeds, and leaves the cache as it is.
    LyingFlush = "lying-flush",
    /// A zone refuses writes from now on.
    ReadOnlyZone = "read-only-zone",
    /// A zone refuses reads and writes from now on.
    OfflineZone = "offline-zone",
    /// The whole drive refuses writes from now on.
    ReadOnly = "read-only",
    /// The drive still identifies itself, and fails every other command.
    Dead = "dead",
    /// Sectors become unreadable after `rewrites` writes within `reach` of them.
    NeighbourDamage = "neighbour-damage",
    /// Every drive of the run loses power, and a seeded part of its cache.
    PowerCut = "power-cut",
}

impl FaultKind {
    pub fn in_zone(self, zone: u32) -> Fault {
        Fault { zone: Some(zone), ..self.into() }
    }

    /// Whether it changes the drive itself, and not just one command. A power cut does.
    pub(super) fn is_persistent(self) -> bool {
        self.damages_sectors()
            || self.fails_a_zone()
            || matches!(self, Self::ReadOnly | Self::Dead | Self::PowerCut)
    }

    pub(super) fn damages_sectors(self) -> bool {
        matches!(self, Self::Unreadable | Self::Corruption)
    }

    fn fails_a_zone(self) -> bool {
        matches!(self, Self::ReadOnlyZone | Self::OfflineZone)
    }

    /// The only commands that it can act on, if it is bound to some.
    fn commands(self) -> Option<Commands> {
        match self {
            Self::WriteError
            | Self::LostWrite
            | Self::MisdirectedWrite
            | Self::TornWrite
            | Self::NeighbourDamage => Some(Commands::Writes),
            Self::LyingFlush => Some(Commands::Flushes),
            _ => None,
        }
    }
}

/// The commands that a fault counts and acts on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Commands {
    /// Commands that read or verify sectors.
    Reads,
    /// Commands that store data.
    Writes,
    /// Cache flushes.
    Flushes,
    /// Reads, writes and flushes. Commands that only ask about the drive never count.
    All,
}

macro_rules! fault {
    ($($(#[$about:meta])* $key:ident: $value:ty,)*) => {
        /// A fault. Its triggers apply in this order: the mark, the time, the command, the rate.
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct Fault {
            /// What goes wrong.
            pub fault: FaultKind,
            $(
                $(#[$about])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $key: Option<$value>,
            )*
        }

        impl Fault {
            pub const KEYS: &[&str] = &["fault", $(stringify!($key)),*];
        }

        impl From<FaultKind> for Fault {
            fn from(fault: FaultKind) -> Self {
                Self { fault, $($key: None,)* }
            }
        }
    };
}

fault! {
    /// Where the range begins, from the start of the drive or of `zone`.
    start: Bytes,
    /// The length of the range. It is one sector if only `start` is given.
    length: Bytes,
    /// The number of the zone that the fault applies to.
    zone: u32,
    /// Which commands count towards the fault and can fire it.
    commands: Commands,
    /// The fault waits for the mark with this name.
    at_mark: String,
    /// The fault waits for this model time, counted from the start of the run.
    at_time: Time,
    /// The fault waits for the Nth of the `commands` that touch the range, counted from 1.
    at_command: u64,
    /// The chance that each such command fires the fault.
    rate: Probability,
    /// How often it fires at most.
    times: u64,
    /// Whether rewriting an unreadable sector makes it readable again. The default is true.
    heals: bool,
    /// How long a slow command stalls, or a hung one waits.
    delay: Time,
    /// Where a misdirected write lands.
    to: Bytes,
    /// How many writes nearby make a sector unreadable.
    rewrites: u32,
    /// How near those writes have to be. The default is 64KiB.
    reach: Bytes,
}

impl Fault {
    /// Checks that the keys suit each other and this drive.
    pub fn check(&self, drive: &DriveConfig) -> Result<(), FaultError> {
        self.check_keys().and_then(|()| self.range(drive)).map(drop).map_err(FaultError::Invalid)
    }

    fn check_keys(&self) -> Result<(), String> {
        use FaultKind::{Hang, MisdirectedWrite, NeighbourDamage, Slow, Unreadable};
        let (kind, name) = (self.fault, self.fault.name());
        let has_range = self.start.is_some() || self.length.is_some() || self.zone.is_some();
        let fires_again = !kind.is_persistent() || kind.damages_sectors();
        for (key, given, applies) in [
            ("heals", self.heals.is_some(), matches!(kind, Unreadable | NeighbourDamage)),
            ("delay", self.delay.is_some(), matches!(kind, Slow | Hang)),
            ("to", self.to.is_some(), kind == MisdirectedWrite),
            ("rewrites", self.rewrites.is_some(), kind == NeighbourDamage),
            ("reach", self.reach.is_some(), kind == NeighbourDamage),
            ("times", self.times.is_some(), fires_again),
        ] {
            require(applies || !given, || format!("the fault `{name}` takes no `{key}`"))?;
        }
        for (key, given, needed) in [
            ("delay", self.delay.is_some(), kind == Slow),
            ("rewrites", self.rewrites.is_some(), kind == NeighbourDamage),
            ("zone", self.zone.is_some(), kind.fails_a_zone()),
        ] {
            require(given || !needed, || format!("the fault `{name}` needs `{key}`"))?;
        }
        for (key, value) in [
            ("at_command", self.at_command),
            ("times", self.times),
            ("rewrites", self.rewrites.map(u64::from)),
            ("length", self.length.map(|size| size.0)),
            ("reach", self.reach.map(|size| size.0)),
        ] {
            require(value != Some(0), || format!("`{key}` must be above 0"))?;
        }
        require(self.delay.is_none_or(|delay| delay <= MAX_DELAY), || {
            format!("`delay` is at most {MAX_DELAY}")
        })?;
        require(kind.commands().is_none_or(|only| self.commands() == only), || {
            format!("the fault `{name}` has its own `commands`; leave the key out")
        })?;
        let on_flushes = self.commands() == Commands::Flushes;
        require(!(on_flushes && has_range) || kind.is_persistent(), || {
            "a flush is for the whole drive, so it cannot be aimed at a range or a zone".to_owned()
        })?;
        let picks_by_command = self.rate.is_some() || self.at_command.is_some() && !on_flushes;
        require(!kind.damages_sectors() || has_range || picks_by_command && !on_flushes, || {
            format!("the fault `{name}` needs `start`, `zone`, `rate` or `at_command`")
        })
    }

    pub(super) fn commands(&self) -> Commands {
        let usual = if self.fault.damages_sectors() { Commands::Reads } else { Commands::All };
        self.commands.or(self.fault.commands()).unwrap_or(usual)
    }

    /// The sectors that it applies to, or `None` for the whole drive.
    pub(super) fn range(&self, drive: &DriveConfig) -> Result<Option<Extent>, String> {
        let size = drive.sector_size;
        require(self.to.is_none_or(|to| to < drive.capacity_bytes()), || {
            format!("`to` is past the end of the drive, which has {}", drive.capacity_bytes())
        })?;
        let zone = self.zone.map(|zone| zone_extent(drive, zone)).transpose()?;
        if self.start.is_none() && self.length.is_none() {
            return Ok(zone);
        }
        let (within, start) = (zone.unwrap_or(drive.whole()), self.start.unwrap_or_default());
        let end = start + self.length.unwrap_or(Bytes(1));
        require(end <= size.bytes_in(within.length), || {
            let whole = if zone.is_some() { "zone" } else { "drive" };
            let available = size.bytes_in(within.length);
            format!("the range passes the end of the {whole}, which has {available}")
        })?;
        let sector = |distance| -> Lba { within.start + distance };
        let (first, past) = (size.sectors_within(start), size.sectors_holding(end));
        Ok(Some(Extent::between(sector(first), sector(past))))
    }
}

fn require(holds: bool, why: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(why()) }
}

fn zone_extent(drive: &DriveConfig, zone: u32) -> Result<Extent, String> {
    let geometry = ZoneGeometry::of(drive)
        .ok_or_else(|| format!("a {} drive has no zones; aim with `start`", drive.kind()))?;
    require(zone < geometry.count, || {
        format!("there is no zone {zone}; the zones are 0 to {}", geometry.count - 1)
    })?;
    Ok(geometry.extent(ZoneIndex(zone)))
}

/// As one would write it in YAML, on one line.
impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = serde_json::to_value(self).map_err(|_| fmt::Error)?;
        let pair = |(key, value): (&String, &serde_json::Value)| match value.as_str() {
            Some(text) if key != "at_mark" => format!("{key}: {text}"),
            _ => format!("{key}: {value}"),
        };
        let pairs: Vec<_> = keys.as_object().into_iter().flatten().map(pair).collect();
        write!(formatter, "{{{}}}", pairs.join(", "))
    }
}
