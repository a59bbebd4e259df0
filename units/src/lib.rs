//! Numbers that have a type of their own: sizes, times, sector addresses, probabilities and seeds.

mod deprecated;
mod probability;
mod quantity;
mod sector;
mod seed;
mod size;
mod time;

#[allow(deprecated)]
pub use deprecated::{Polling, text};
pub use probability::Probability;
pub use quantity::ParseError;
pub use sector::{Extent, Lba, SectorSize, Sectors};
pub use seed::Seed;
pub use size::Bytes;
pub use time::Time;
