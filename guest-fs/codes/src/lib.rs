//! Local erasure coding and zero forcing: how large a code must be, where its sectors go, the
//! coding itself, and what it does to tail latency. It knows no drive and no filesystem.

mod binomial;
mod class;
mod code;
mod deprecated;
mod latency;
mod layout;
mod reed_solomon;

pub use class::{Class, Codewords, TailSharing};
pub use code::{Code, NoCode, Rates};
pub use deprecated::*;
pub use latency::{ReadWorkload, TailLatency};
pub use layout::SectorLayout;
pub use reed_solomon::{TooManyErasures, add};

/// The bytes in a sector, which is one shard of a codeword.
pub const SECTOR: usize = 4096;

pub type Sector = [u8; SECTOR];
