//! Replays a trace while a caller watches, and repeats it for as long as the caller asks.

use smrlab_traces::{Due, TraceRequest};
use smrlab_units::Time;

use super::continuation::Continuation;
use super::player::Player;
use super::read_ahead::read_ahead;
use super::{MAX_TRACE_DURATION, Replay};
use crate::blocks::{Blocks, ServedRequest};
use crate::context::StepContext;
use crate::step::STILL_MOUNTED;
use crate::{Figures, Host, Outcome, Runner, StepError};

/// A trace of up to this many requests is repeated from memory. A longer one is read again.
const MAX_KEPT_REQUESTS: u64 = 100_000;

/// Follows [`Runner::replay`], and decides how long it goes on.
pub trait ReplayWatcher {
    fn served(&mut self, request: &ServedRequest);

    /// The trace has been played once, and these are its figures.
    fn played_once(&mut self, figures: &Figures);

    /// Whether to send one more request after that. `starts_lap` is set for the trace's first.
    fn wants_more(&mut self, starts_lap: bool) -> bool;
}

/// What the first lap showed of the trace.
#[derive(Default)]
struct FirstLap {
    requests: u64,
    kept: Vec<TraceRequest>,
    last_time: Time,
    continuation: Continuation,
}

impl Runner {
    /// Runs a `replay` step on the first drive or the array, and then repeats its trace as
    /// `docs/traces.md` describes. The outcome has the figures of all laps and the notes of the
    /// first. A trace that is repeated must be a regular file.
    pub fn replay(
        &mut self,
        replay: &Replay,
        host: &mut dyn Host,
        watcher: &mut dyn ReplayWatcher,
    ) -> Outcome {
        let mut context = StepContext { runner: self, host, outcome: Outcome::default() };
        let error = replay.run_laps(&mut context, watcher).err();
        Outcome { error, ..context.outcome }
    }
}

fn report(blocks: &mut Blocks, watcher: &mut dyn ReplayWatcher) {
    blocks.served.get_or_insert_default().drain(..).for_each(|served| watcher.served(&served));
}

impl Replay {
    fn run_laps(
        &self,
        context: &mut StepContext,
        watcher: &mut dyn ReplayWatcher,
    ) -> Result<(), StepError> {
        if context.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let (mut requests, mut first, mut fitted) = (self.open()?, FirstLap::default(), Vec::new());
        context.block_workload(|blocks| {
            let mut player = Player::new(self, blocks)?;
            read_ahead(&mut requests, self.count, |request| {
                report(blocks, watcher);
                first.play(blocks, &mut player, *request)
            })?;
            fitted = player.finish(blocks)?;
            report(blocks, watcher);
            Ok(())
        })?;
        self.note_reading(context, &requests);
        context.outcome.notes.extend(fitted);
        first.continuation.settle();
        watcher.played_once(&context.outcome.figures);
        let (work, result) = context.with_blocks(|blocks| {
            self.repeat(blocks, &first, watcher)?;
            blocks.wait_for_slot(1)?;
            report(blocks, watcher);
            Ok(())
        });
        context.outcome.figures.add(&Figures { work, ..Figures::default() });
        result
    }

    fn repeat(
        &self,
        blocks: &mut Blocks,
        first: &FirstLap,
        watcher: &mut dyn ReplayWatcher,
    ) -> Result<(), StepError> {
        let (mut player, capacity) = (Player::new(self, blocks)?, blocks.capacity());
        player.is_as_traced = false;
        // A lap follows the one before after the trace's mean gap.
        let duration = self.scaled(first.last_time)?;
        let gap = Time(duration.0 / first.requests.saturating_sub(1).max(1));
        player.start += gap;
        for laps in 1.. {
            if player.start + duration > MAX_TRACE_DURATION || !watcher.wants_more(true) {
                break;
            }
            let requests: Box<dyn Iterator<Item = _>> = match first.requests {
                ..=MAX_KEPT_REQUESTS => Box::new(first.kept.iter().copied().map(Ok)),
                _ => Box::new(self.open()?),
            };
            let mut writes = 0;
            for (index, request) in (0..first.requests).zip(requests) {
                report(blocks, watcher);
                if index > 0 && !watcher.wants_more(false) {
                    return Ok(());
                }
                player.play(blocks, &request.map_err(StepError::input)?, |write| {
                    writes += 1;
                    first.continuation.moved(writes - 1, write, laps, capacity)
                })?;
            }
            player.start += duration + gap;
        }
        Ok(())
    }
}

impl FirstLap {
    fn play(
        &mut self,
        blocks: &mut Blocks,
        player: &mut Player,
        request: TraceRequest,
    ) -> Result<(), StepError> {
        self.requests += 1;
        if self.requests <= MAX_KEPT_REQUESTS {
            self.kept.push(request);
        }
        if let Due::At(time) = request.due {
            self.last_time = time;
        }
        player.play(blocks, &request, |write| {
            self.continuation.learn(write);
            write
        })
    }
}
