//! `rebuild` and `resync`, which go over every stripe of the array.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_array::{Array, Order, Sweep};
use smrlab_units::{Bytes, Time};

use crate::blocks::assembled;
use crate::figures::Work;
use crate::host::find_drive;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

const USUAL: Sweep = Sweep { piece: Bytes::kib(256), order: Order::Sequential, depth: 4 };
/// That much of every member is held in memory.
const MOST_UNDER_WAY: Bytes = Bytes::mib(64);
const NEEDS_ARRAY: &str = "there is no array: put `array` before this step";

/// Fills a spare with what a failed member held, and makes it a member.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rebuild {
    onto: String,
    /// How much is written at a time.
    size: Option<Bytes>,
    #[serde(default)]
    order: Order,
    depth: Option<usize>,
}

/// Makes the parity match the data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Resync {}

impl Rebuild {
    fn sweep(&self) -> Sweep {
        let (piece, depth) = (self.size.unwrap_or(USUAL.piece), self.depth.unwrap_or(USUAL.depth));
        Sweep { piece, order: self.order, depth }
    }
}

fn needs_array(situation: &Situation) -> Result<(), OptionError> {
    if situation.has_array { Ok(()) } else { Err(OptionError::whole(NEEDS_ARRAY)) }
}

type EachPiece<'a> = &'a mut dyn FnMut(Bytes, Time);

/// Each piece is an operation of the step's `work.*` metrics, and its size is added to `moved`.
fn measure(
    session: &mut Session,
    moved: fn(&mut Work) -> &mut Bytes,
    sweep: impl FnOnce(&mut Array, EachPiece) -> Result<(), smrlab_array::Error>,
) -> Result<(), StepError> {
    let array = assembled(&mut session.runner.array, &session.runner.ledger, session.host)?;
    let array = array.ok_or_else(|| StepError::input(NEEDS_ARRAY))?;
    let work = session.outcome.figures.work.insert(Work::default());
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
        OptionError::unless_positive("size", piece.0)?;
        OptionError::unless_positive("depth", depth as u64)?;
        if piece.max(Bytes::kib(4)) * depth as u64 > MOST_UNDER_WAY {
            return Err(OptionError::whole(format!(
                "`size` times `depth` is at most {MOST_UNDER_WAY}"
            )));
        }
        Ok(())
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        needs_array(situation)?;
        find_drive(situation.drives, "onto", &self.onto).map(drop)
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let spare = find_drive(&session.host.drives(), "onto", &self.onto)?;
        let rebuild =
            |array: &mut Array, each: EachPiece| array.rebuild(spare, &self.sweep(), each);
        measure(session, |work| &mut work.bytes_written, rebuild)
    }
}

impl Action for Resync {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        needs_array(situation)
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        measure(session, |work| &mut work.bytes_read, |array, each| array.resync(&USUAL, each))
    }
}
