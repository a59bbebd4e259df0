//! Limits far above what an experiment needs, past which a scenario gets a quick refusal.

use smrlab_units::Bytes;

pub const FILE_SIZE: Bytes = Bytes::mib(1);
pub const NESTING: usize = 32;
/// One scenario in memory, once its aliases and `${{ }}` are replaced.
pub const EXPANDED: Bytes = Bytes::mib(16);
/// All of a matrix's cells in memory.
pub const ALL_CELLS: Bytes = Bytes::gib(1);
/// Cells times seeds, for one scenario.
pub const RUNS: u64 = 100_000;
/// Each takes an open file and, in a guest, two PCI functions.
pub const DRIVES: u64 = 64;
