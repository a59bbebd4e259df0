//! The figures behind the `fs.*` metrics.

use serde::{Deserialize, Serialize};

use crate::block::bytes_in;

/// Counts since the mount, in 4096-byte blocks, and the state of free space at their end.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Statistics {
    /// Blocks that users wrote. Small writes to a block that is still in memory count once.
    pub user_blocks: u64,
    /// Blocks of file data that were sent to the drive, the cleaner's included.
    pub data_blocks: u64,
    /// All the blocks that were sent to the drive: file data, its redundancy, and metadata.
    pub total_blocks: u64,
    pub cleaned_blocks: u64,
    pub metadata_blocks: u64,
    pub commits: u64,
    /// Sectors that were rebuilt from parity or from a copy.
    pub decoded_sectors: u64,
    /// The redundancy on the drive, for each block of file data there.
    pub redundancy_percent: f64,
    /// Free space in holes no longer than the footer, as a share of the data area.
    pub unusable_percent: f64,
    /// Whether the filesystem was dataless.
    pub dataless: bool,
}

impl Statistics {
    /// Every name that [`Self::metrics`] can give.
    pub const NAMES: &[&str] = &[
        "fs.write_amplification",
        "fs.total_write_amplification",
        "fs.unusable_percent",
        "fs.cleaned_bytes",
        "fs.metadata_bytes_written",
        "fs.commits",
        "fs.redundancy_percent",
        "fs.decoded_sectors",
        "fs.dataless",
    ];

    fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            user_blocks: operation(self.user_blocks, other.user_blocks),
            data_blocks: operation(self.data_blocks, other.data_blocks),
            total_blocks: operation(self.total_blocks, other.total_blocks),
            cleaned_blocks: operation(self.cleaned_blocks, other.cleaned_blocks),
            metadata_blocks: operation(self.metadata_blocks, other.metadata_blocks),
            commits: operation(self.commits, other.commits),
            decoded_sectors: operation(self.decoded_sectors, other.decoded_sectors),
            redundancy_percent: self.redundancy_percent,
            unusable_percent: self.unusable_percent,
            dataless: self.dataless || other.dataless,
        }
    }

    /// What happened after `earlier`, in the same mount.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }

    /// The sum of two periods.
    #[must_use]
    pub fn followed_by(&self, later: &Self) -> Self {
        later.combine(self, u64::saturating_add)
    }

    /// The metrics, under their names in results. Write amplification is left out if users wrote
    /// nothing, and `fs.dataless` unless it is 1.
    pub fn metrics(&self) -> Vec<(&'static str, f64)> {
        let for_each_user_block =
            |blocks: u64| (self.user_blocks > 0).then(|| blocks as f64 / self.user_blocks as f64);
        let values = [
            for_each_user_block(self.data_blocks),
            for_each_user_block(self.total_blocks),
            Some(self.unusable_percent),
            Some(bytes_in(self.cleaned_blocks).0 as f64),
            Some(bytes_in(self.metadata_blocks).0 as f64),
            Some(self.commits as f64),
            Some(self.redundancy_percent),
            Some(self.decoded_sectors as f64),
            self.dataless.then_some(1.0),
        ];
        Self::NAMES.iter().zip(values).filter_map(|(&name, value)| Some((name, value?))).collect()
    }
}
