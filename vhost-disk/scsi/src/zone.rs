//! Zones, and the parameter data of ZBC's REPORT ZONES command.

use smrlab_units::{Extent, Lba, Sectors};

use crate::field;

/// Defines an enum whose discriminants are its codes on the wire.
macro_rules! wire_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum $name { $($(#[$about])* $variant = $code,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn from_code(code: u8) -> Option<Self> {
                Self::ALL.iter().copied().find(|&known| known as u8 == code)
            }
        }
    };
}
pub(crate) use wire_enum;

wire_enum! {
    /// How a zone may be written.
    ZoneType {
        Conventional = 0x1,
        /// A sequential write required zone, which can be written only at its write pointer.
        Sequential = 0x2,
    }
}

wire_enum! {
    /// A zone's state in ZBC's zone condition state machine.
    ZoneCondition {
        NoPointer = 0x0,
        Empty = 0x1,
        ImplicitlyOpen = 0x2,
        ExplicitlyOpen = 0x3,
        Closed = 0x4,
        ReadOnly = 0xd,
        Full = 0xe,
        Offline = 0xf,
    }
}

wire_enum! {
    /// The service actions of ZBC OUT.
    ZoneAction {
        Close = 0x1,
        Finish = 0x2,
        Open = 0x3,
        Reset = 0x4,
    }
}

wire_enum! {
    /// The reporting options of REPORT ZONES.
    ZoneFilter {
        All = 0x00,
        Empty = 0x01,
        ImplicitlyOpen = 0x02,
        ExplicitlyOpen = 0x03,
        Closed = 0x04,
        Full = 0x05,
        ReadOnly = 0x06,
        Offline = 0x07,
        Inactive = 0x08,
        ResetRecommended = 0x10,
        NonSequential = 0x11,
        AllButGaps = 0x3e,
        NoPointer = 0x3f,
    }
}

impl ZoneFilter {
    /// Whether a report with this option lists a zone in `condition`. The drive is taken to be
    /// host-managed and to have no gap zones.
    pub fn matches(self, condition: ZoneCondition) -> bool {
        match self {
            Self::All | Self::AllButGaps => true,
            Self::Inactive | Self::ResetRecommended | Self::NonSequential => false,
            Self::Empty => condition == ZoneCondition::Empty,
            Self::ImplicitlyOpen => condition == ZoneCondition::ImplicitlyOpen,
            Self::ExplicitlyOpen => condition == ZoneCondition::ExplicitlyOpen,
            Self::Closed => condition == ZoneCondition::Closed,
            Self::Full => condition == ZoneCondition::Full,
            Self::ReadOnly => condition == ZoneCondition::ReadOnly,
            Self::Offline => condition == ZoneCondition::Offline,
            Self::NoPointer => condition == ZoneCondition::NoPointer,
        }
    }
}

/// The zones that an action applies to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ZoneTarget {
    /// `count` zones, the first of which begins at `start`.
    Zones { start: Lba, count: u16 },
    /// Every zone whose condition allows the action (the ALL bit).
    All,
}

impl ZoneTarget {
    pub const fn one(start: Lba) -> Self {
        Self::Zones { start, count: 1 }
    }
}

/// One zone of a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Zone {
    pub extent: Extent,
    pub zone_type: ZoneType,
    pub condition: ZoneCondition,
    /// `None` for a conventional, full, read-only or offline zone.
    pub write_pointer: Option<Lba>,
}

/// The value reported for a zone that has no valid write pointer. The standard leaves it undefined,
/// and this is what an Ultrastar HC620 reports.
const NO_POINTER: u64 = 0xffff_ffff_ffff;

impl Zone {
    fn encode(&self) -> [u8; ZoneReport::ENTRY_BYTES] {
        let mut bytes = [0; ZoneReport::ENTRY_BYTES];
        bytes[0] = self.zone_type as u8;
        bytes[1] = (self.condition as u8) << 4;
        field::put(&mut bytes, 8..=15, self.extent.length.0);
        field::put(&mut bytes, 16..=23, self.extent.start.0);
        field::put(&mut bytes, 24..=31, self.write_pointer.map_or(NO_POINTER, |at| at.0));
        bytes
    }

    fn decode(bytes: &[u8; ZoneReport::ENTRY_BYTES]) -> Option<Self> {
        use ZoneCondition::{Closed, Empty, ExplicitlyOpen, ImplicitlyOpen};
        let condition = ZoneCondition::from_code(bytes[1] >> 4)?;
        let has_pointer = matches!(condition, Empty | ImplicitlyOpen | ExplicitlyOpen | Closed);
        Some(Self {
            extent: Extent::new(
                Lba(field::get(bytes, 16..=23)),
                Sectors(field::get(bytes, 8..=15)),
            ),
            zone_type: ZoneType::from_code(bytes[0] & 0x0f)?,
            condition,
            write_pointer: has_pointer.then(|| Lba(field::get(bytes, 24..=31))),
        })
    }
}

/// The reply to REPORT ZONES.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ZoneReport {
    /// The number of zones that the header announces, which may be more than are listed.
    pub announced: u64,
    /// The SAME field: how the announced zones' types and lengths compare.
    pub same: u8,
    pub last_sector: Lba,
    pub zones: Vec<Zone>,
}

impl ZoneReport {
    /// The size of the header, and of each zone's descriptor.
    pub const ENTRY_BYTES: usize = 64;

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![0; Self::ENTRY_BYTES];
        field::put(&mut bytes, 0..=3, self.announced.saturating_mul(Self::ENTRY_BYTES as u64));
        bytes[4] = self.same;
        field::put(&mut bytes, 8..=15, self.last_sector.0);
        bytes.extend(self.zones.iter().flat_map(Zone::encode));
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (header, descriptors) = bytes.as_chunks::<{ Self::ENTRY_BYTES }>().0.split_first()?;
        let announced = field::get(header, 0..=3) / Self::ENTRY_BYTES as u64;
        let listed = descriptors.iter().take(usize::try_from(announced).ok()?);
        Some(Self {
            announced,
            same: header[4] & 0x0f,
            last_sector: Lba(field::get(header, 8..=15)),
            zones: listed.map(Zone::decode).collect::<Option<_>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_has_the_standard_layout() {
        let zone = Zone {
            extent: Extent::new(Lba(0x2_0000), Sectors(0x1_0000)),
            zone_type: ZoneType::Sequential,
            condition: ZoneCondition::Closed,
            write_pointer: Some(Lba(0x2_0008)),
        };
        let report =
            ZoneReport { announced: 2, same: 1, last_sector: Lba(0x3_ffff), zones: vec![zone] };
        let bytes = report.encode();
        assert_eq!(bytes[..16], [0, 0, 0, 128, 1, 0, 0, 0, 0, 0, 0, 0, 0, 3, 0xff, 0xff]);
        assert_eq!(bytes[64..80], [2, 0x40, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0]);
        assert_eq!(bytes[80..96], [0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 2, 0, 8]);
        assert_eq!(ZoneReport::decode(&bytes), Some(report));
    }
}
