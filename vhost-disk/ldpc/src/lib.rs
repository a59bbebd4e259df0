//! A drive's LDPC code with zero forcing, simulated on real bits. It measures how often a sector
//! with each zero tail fails to decode. The emulated drive uses only the resulting rates.

mod code;
mod curve;
mod decoder;
mod matrix;
mod noise;
mod read_channel;
mod scrambler;
mod simulation;

pub use curve::{Basis, Curve, MIN_FAILURES, Point};
pub use decoder::DecoderKind;
pub use simulation::{BadSimulation, Progress, Simulation};

/// The bits of a sector.
pub const DATA_BITS: usize = matrix::DATA_COLUMNS * matrix::CIRCULANT;
/// The bits of a sector and its parity.
pub const CODEWORD_BITS: usize = matrix::COLUMNS * matrix::CIRCULANT;
