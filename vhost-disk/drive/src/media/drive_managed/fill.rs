//! How full a persistent cache is.

/// How full the persistent cache of a `media-cache` disk is. Writes wait for cleaning at 100%.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CacheFill {
    pub(super) entries: Share,
    pub(super) bytes: Share,
    pub(super) peak: Share,
}

impl CacheFill {
    /// The larger of [`CacheFill::entries_percent`] and [`CacheFill::bytes_percent`].
    pub fn percent(&self) -> f64 {
        self.larger_share().percent()
    }

    /// The share of the map's entries that is in use.
    pub fn entries_percent(&self) -> f64 {
        self.entries.percent()
    }

    /// The share of the ring from its oldest live entry to its newest. Dead data between them
    /// counts, since its room cannot be used yet.
    pub fn bytes_percent(&self) -> f64 {
        self.bytes.percent()
    }

    /// The highest [`CacheFill::percent`] since the drive was opened.
    pub fn peak_percent(&self) -> f64 {
        self.peak.percent()
    }

    pub(super) fn larger_share(&self) -> Share {
        self.entries.max(self.bytes)
    }

    /// Each figure of whichever of the two is fuller in it.
    pub(crate) fn fullest(self, other: Self) -> Self {
        Self {
            entries: self.entries.max(other.entries),
            bytes: self.bytes.max(other.bytes),
            peak: self.peak.max(other.peak),
        }
    }
}

/// In billionths, so that it can be compared exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Share(u32);

impl Share {
    pub const ALL: Self = Self(1_000_000_000);

    pub fn of(part: u64, whole: u64) -> Self {
        let billionths = u128::from(part.min(whole)) * u128::from(Self::ALL.0);
        Self((billionths / u128::from(whole.max(1))) as u32)
    }

    fn percent(self) -> f64 {
        f64::from(self.0) * 100.0 / f64::from(Self::ALL.0)
    }
}
