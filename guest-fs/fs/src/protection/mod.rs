//! Protection against weak sectors: stripes, deferred groups, parity and decoding.
//!
//! This part computes and records. It sits on the data path and, like it, cannot make space or
//! commit. When a group is encoded is decided above it, in `upkeep::encoder`.

mod decoder;
mod deferred;
pub mod parity;
mod runs;
pub mod stripes;

pub use self::decoder::Decoder;
pub use self::deferred::{DeferredGroups, Effort, GroupKey, groups_of};
use crate::data::DataReader;
use crate::error::Result;
use crate::store::Tree;

pub struct Protection {
    deferred: DeferredGroups,
    decoded_sectors: u64,
}

impl Protection {
    pub fn load(tree: &mut Tree) -> Result<Self> {
        Ok(Self { deferred: DeferredGroups::load(tree)?, decoded_sectors: 0 })
    }

    pub fn deferred(&self) -> &DeferredGroups {
        &self.deferred
    }

    pub fn deferred_mut(&mut self) -> &mut DeferredGroups {
        &mut self.deferred
    }

    /// Wraps `data` in a reader that rebuilds what the drive cannot read.
    pub fn decoder<'a>(&'a mut self, data: DataReader<'a>) -> Decoder<'a> {
        Decoder::new(data, &self.deferred, &mut self.decoded_sectors)
    }

    /// How many sectors have been rebuilt from parity or from a copy.
    pub fn decoded_sectors(&self) -> u64 {
        self.decoded_sectors
    }
}
