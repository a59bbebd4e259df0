//! `rebuild` and `resync`, which go over every stripe of the array.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_array::{Array, Order, Sweep};
use smrlab_units::{Bytes, Time};

use crate::blocks::assembled;
use crate::context::StepContext;
use crate::figures::Work;
use crate::host::find_drive;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const DEFAULT_SWEEP: Sweep = Sweep { piece: Bytes::kib(256), order: Order::Sequential, depth: 4 };
/// The limit on `size` times `depth`. That much of every member is held in memory.
const MAX_IN_FLIGHT: Bytes = Bytes::mib(64);
const NEEDS_ARRAY: &str = "there is no array: put `array` before this step";

/// Reconstructs a failed member of the array on a spare drive, which then becomes a member.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rebuild {
    /// The name of the spare drive.
    onto: String,
    /// How much is written at a time. The default is 256KiB.
    size: Option<Bytes>,
    /// The order in which the pieces are written.
    #[serde(default)]
    order: Order,
    /// The number of pieces in flight. The default is 4.
    depth: Option<usize>,
}

/// Reads every stripe of the array, repairs unreadable sectors, and rewrites parity that does not
/// match its data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Resync {}

impl Rebuild {
    fn sweep(&self) -> Sweep {
        let (piece, depth) =
            (self.size.unwrap_or(DEFAULT_SWEEP.piece), self.depth.unwrap_or(DEFAULT_SWEEP.depth));
        Sweep { piece, order: self.order, depth }
    }
}

fn needs_array(state: &PlanState) -> Result<(), OptionError> {
    if state.has_array { Ok(()) } else { Err(OptionError::of_step(NEEDS_ARRAY)) }
}

type EachPiece<'a> = &'a mut dyn FnMut(Bytes, Time);

/// Each piece is an operation of the step's `work.*` metrics, and its size is added to `moved`.
fn measure(
    context: &mut StepContext,
    moved: fn(&mut Work) -> &mut Bytes,
    sweep: impl FnOnce(&mut Array, EachPiece) -> Result<(), smrlab_array::Error>,
) -> Result<(), StepError> {
    let array = assembled(&mut context.runner.array, &context.runner.oracle, context.host)?;
    let array = array.ok_or_else(|| StepError::input(NEEDS_ARRAY))?;
    let work = context.outcome.figures.work.insert(Work::default());
    let start = array.clock().now()?;
    let result = sweep(array, &mut |size, latency| {
        *moved(work) += size;
        work.latencies.record(latency);
    });
    work.elapsed = array.clock().now()? - start;
    Ok(result?)
}

impl Action for Rebuild {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        let Sweep { piece, depth, .. } = self.sweep();
        OptionError::require_positive("size", piece.0)?;
        OptionError::require_positive("depth", depth as u64)?;
        if piece.max(Bytes::kib(4)) * depth as u64 > MAX_IN_FLIGHT {
            return Err(OptionError::of_step(format!(
                "`size` times `depth` is at most {MAX_IN_FLIGHT}"
            )));
        }
        Ok(())
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        needs_array(state)?;
        find_drive(state.drives, "onto", &self.onto).map(drop)
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let spare = find_drive(&context.host.drives(), "onto", &self.onto)?;
        let rebuild =
            |array: &mut Array, each: EachPiece| array.rebuild(spare, &self.sweep(), each);
        measure(context, |work| &mut work.bytes_written, rebuild)
    }
}

impl Action for Resync {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        needs_array(state)
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        measure(
            context,
            |work| &mut work.bytes_read,
            |array, each| array.resync(&DEFAULT_SWEEP, each),
        )
    }
}
