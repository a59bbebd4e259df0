//! The options that describe a weak drive.

use smrlab_codes::Rates;
use smrlab_units::{Bytes, Probability};

#[derive(clap::Args)]
pub struct Weakness {
    /// The chance that a sector fails one pass, as in 1e-3
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    rate: Probability,

    /// The chance that no retry reads a sector
    #[arg(long, value_name = "P", default_value = "0", allow_negative_numbers = true)]
    hard_rate: Probability,
}

impl Weakness {
    pub fn rates(&self) -> Rates {
        Rates { soft: self.rate, hard: self.hard_rate }
    }
}

/// Reads `--zero-tail`, with or without a unit.
pub fn zero_tail(text: &str) -> Result<usize, &'static str> {
    let bytes = text.parse().ok().or_else(|| text.parse().ok().map(Bytes::as_usize));
    bytes
        .filter(|bytes| [0, 256, 512, 1024].contains(bytes))
        .ok_or("a drive knows zero tails of 0, 256, 512 and 1024 bytes")
}
