//! `smrlab plan code`.

use serde_json::json;
use smrlab_codes::Code;
use smrlab_text::counted;

use super::weakness::{Weakness, zero_tail};
use crate::exit::{OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    weakness: Weakness,

    /// The sectors in a codeword, parity included
    #[arg(long, value_name = "N", default_value_t = 255)]
    codeword: u64,

    /// The zeros that each sector ends in: 0, 256, 512 or 1024
    #[arg(long, value_name = "BYTES", default_value = "0", value_parser = zero_tail)]
    zero_tail: usize,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let plain = args.weakness.rates();
    let code = Code::sized(args.codeword, plain.with_zero_tail(args.zero_tail)).or_bad_input()?;
    let (copies, percent) = (plain.copies(Code::MAX_LENGTH), 100.0 * code.redundancy());
    if args.json {
        print::json(&json!({
            "codeword": code.length(),
            "data": code.data(),
            "parities": code.parities(),
            "redundancy_percent": percent,
            "sector_failure_rate": code.rates().soft,
            "retry_probability": code.retry_chance(),
            "loss_probability": code.loss_chance(),
            "metadata_copies": copies,
        }))?;
        return Ok(Status::Passed);
    }
    let data = counted(code.data() as usize, "data sector");
    outln!("{data} and {} of parity: {percent:.2}% redundancy", code.parities());
    outln!("A group needs a retry with probability {:.3e}.", code.retry_chance());
    if plain.hard.get() > 0.0 {
        outln!("It is lost with probability {:.3e}.", code.loss_chance());
    }
    if let Some(copies) = copies {
        outln!("Copies of metadata: {copies}.");
    }
    Ok(Status::Passed)
}
