//! Limits on a scenario's size. They are far above what an experiment needs, and exist so that a
//! mistake is refused quickly and does not exhaust memory.

use smrlab_units::Bytes;

pub const MAX_FILE_SIZE: Bytes = Bytes::mib(1);
/// The memory that a scenario may take with its aliases expanded, and that `${{ }}` may add to a cell.
pub const MAX_EXPANDED_SIZE: Bytes = Bytes::mib(16);
/// The memory that all cells of a matrix may take together.
pub const MAX_MATRIX_SIZE: Bytes = Bytes::gib(1);
/// The number of cells times the number of seeds, for one scenario.
pub const MAX_RUNS: u64 = 100_000;
/// Each drive takes an open file and, in a guest, two PCI functions.
pub const MAX_DRIVES: u64 = 64;
