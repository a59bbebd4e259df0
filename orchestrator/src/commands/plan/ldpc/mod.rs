//! `smrlab plan ldpc`.

mod show;

use std::num::NonZeroUsize;

use indicatif::{ProgressBar, ProgressStyle};
use smrlab_ldpc::{Curve, DecoderKind, Progress, Simulation};
use smrlab_scsi::ZeroTail;
use smrlab_units::{Probability, Seed};

use super::weakness::zero_tail;
use crate::exit::{OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// The zeros that each sector ends in, as a list of 0, 256, 512 and 1024 [default: all]
    #[arg(long, value_name = "BYTES", value_delimiter = ',', value_parser = zero_tail)]
    zero_tail: Vec<usize>,

    /// The shares of bits that the noise flips, as a list [default: 0.0152 to 0.028, in steps of
    /// 0.0004]
    #[arg(long, value_name = "P", value_delimiter = ',', allow_negative_numbers = true)]
    raw_bit_error_rate: Vec<Probability>,

    /// Finish a point once this many sectors have failed; at least 20
    #[arg(long, value_name = "N", default_value_t = Simulation::default().failures)]
    failures: u64,

    /// Finish a point after this many sectors; more measures lower rates, and takes longer
    #[arg(long, value_name = "N", default_value_t = Simulation::default().max_sectors)]
    max_sectors: u64,

    /// Decides the code, the data and the noise
    #[arg(long, value_name = "N", default_value_t = Simulation::default().seed.0)]
    seed: u64,

    /// The threads to use, which do not change the result [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// Decode without vector instructions: the result is the same, but takes far longer
    #[arg(long)]
    plain_decoder: bool,

    /// Print a `zero_tail_table` for a profile
    #[arg(long, conflicts_with_all = ["json", "zero_tail"])]
    table: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    fn simulation(&self) -> Simulation {
        let mut simulation = Simulation::default();
        simulation.seed = Seed(self.seed);
        simulation.failures = self.failures;
        simulation.max_sectors = self.max_sectors;
        simulation.threads = self.jobs.unwrap_or(simulation.threads);
        if !self.raw_bit_error_rate.is_empty() {
            simulation.raw_bit_error_rates.clone_from(&self.raw_bit_error_rate);
        }
        if self.plain_decoder {
            simulation.decoder = DecoderKind::Plain;
        }
        simulation
    }

    fn wants(&self, tail: ZeroTail) -> bool {
        self.zero_tail.is_empty() || self.zero_tail.contains(&tail.bytes().as_usize())
    }
}

pub fn run(args: &Args) -> Result<Status> {
    let simulation = args.simulation();
    let tails = ZeroTail::ALL.into_iter().filter(|&tail| args.wants(tail));
    let curves = tails.map(|tail| measure(&simulation, tail)).collect::<Result<Vec<_>>>()?;
    if args.json {
        print::json(&show::json(&simulation, &curves))?;
    } else if args.table {
        outln!("{}", show::zero_tail_table(&simulation, &curves).or_bad_input()?);
    } else {
        outln!("{}", show::text(&simulation, &curves));
    }
    Ok(Status::Passed)
}

/// Shows a bar for the point in progress on a terminal, and elsewhere a line for each finished one.
fn measure(simulation: &Simulation, tail: ZeroTail) -> Result<Curve> {
    const STEPS: u64 = 1000;
    let style = ProgressStyle::with_template("{bar:20} {wide_msg}");
    let bar = ProgressBar::new(STEPS).with_style(style.expect("the template is valid"));
    let curve = simulation.run(tail, |progress| {
        let Progress { raw_bit_error_rate, sectors, failures, is_finished, .. } = progress;
        let state = format!(
            "zero tail {}, raw bit error rate {raw_bit_error_rate}: {failures} of {sectors} failed",
            tail.bytes().0
        );
        if bar.is_hidden() && is_finished {
            errln!("{state}");
        }
        let steps = |count: u64, end: u64| count.saturating_mul(STEPS) / end;
        let done = steps(failures, simulation.failures).max(steps(sectors, simulation.max_sectors));
        bar.set_position(done.min(STEPS));
        bar.set_message(state);
    });
    bar.finish_and_clear();
    curve.or_bad_input()
}
