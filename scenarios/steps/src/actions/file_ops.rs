//! `file_ops`: generated file operations among syncs, which `verify` judges after a power cut.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::file_ops::seeded::Generator;
use crate::file_ops::{Model, Op, Rules, Session, exhaustive, with_calls};
use crate::rng::Rng;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const DEFAULT_OPERATIONS: u64 = 100;
/// The oracle holds every operation, and each crash state's check replays them.
const MAX_OPERATIONS: u64 = 100_000;
const MAX_LOGGED: usize = 2000;

/// Creates, writes, links, renames and removes a few files among `fsync`, `fdatasync` and `sync`.
/// After a power cut, `verify` checks what those calls had promised.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileOps {
    /// The number of seeded operations, syncs included. The default is 100.
    operations: Option<u64>,
    /// Tries every sequence of this many operations, from 1 to 3, in place of seeded ones.
    exhaustive: Option<u64>,
    /// Divides the sequences of `exhaustive` into this many parts, for several runs.
    parts: Option<u64>,
    /// Which of the `parts` this step tries, from 1.
    part: Option<u64>,
    /// Carries out just these operations, such as `[create a, append a 100, fsync a]`.
    list: Option<Vec<Op>>,
    /// What the filesystem is taken to promise. The default is `linux`.
    rules: Option<Rules>,
}

impl FileOps {
    pub(crate) fn listing(ops: Vec<Op>, rules: Rules) -> Self {
        Self { list: Some(ops), rules: Some(rules), ..Self::default() }
    }

    pub(crate) fn perform(&self, session: &mut Session, rng: Rng) -> Result<(), StepError> {
        if let Some(length) = self.exhaustive {
            return self.try_every_sequence(session, length);
        }
        session.begin_case()?;
        session.sync_setup()?;
        if let Some(list) = &self.list {
            return list.iter().try_for_each(|op| session.perform(op, true));
        }
        let mut generator = Generator::new(rng);
        (0..self.operations.unwrap_or(DEFAULT_OPERATIONS))
            .try_for_each(|_| session.perform(&generator.next(session.model()), true))
    }

    fn try_every_sequence(&self, session: &mut Session, length: u64) -> Result<(), StepError> {
        let (part, parts) = (self.part.unwrap_or(1) as usize, self.parts.unwrap_or(1) as usize);
        let (setup, sequences) = (exhaustive::setup(), exhaustive::sequences(length));
        if part > sequences.len() {
            let count = sequences.len();
            return Err(StepError::input(format!("`part` {part} of {count} sequences is empty")));
        }
        for (number, sequence) in sequences.iter().skip(part - 1).step_by(parts).enumerate() {
            if number > 0 {
                session.remove_case()?;
            }
            session.begin_case()?;
            setup.iter().chain([&Op::Sync]).try_for_each(|op| session.perform(op, false))?;
            // An earlier sync is the last of a shorter sequence.
            for (place, op) in (1..).zip(sequence) {
                session.perform(op, place == sequence.len())?;
            }
        }
        Ok(())
    }
}

impl Action for FileOps {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        let within = |key, value: Option<u64>, max| match value {
            Some(value) if !(1..=max).contains(&value) => {
                Err(OptionError::at(key, format!("`{key}` must be from 1 to {max}")))
            }
            _ => Ok(()),
        };
        let modes = [self.operations.is_some(), self.exhaustive.is_some(), self.list.is_some()];
        if modes.into_iter().filter(|&is_set| is_set).count() > 1 {
            return Err(OptionError::of_step(
                "give only one of `operations`, `exhaustive` and `list`",
            ));
        }
        if self.part.is_some() != self.parts.is_some()
            || self.exhaustive.is_none() && self.part.is_some()
        {
            return Err(OptionError::of_step(
                "`part` and `parts` need each other, and `exhaustive`",
            ));
        }
        within("operations", self.operations, MAX_OPERATIONS)?;
        within("exhaustive", self.exhaustive, exhaustive::MAX_LENGTH)?;
        within("parts", self.parts, MAX_OPERATIONS)?;
        within("part", self.part, self.parts.unwrap_or(1))?;
        let Some(list) = &self.list else { return Ok(()) };
        if list.is_empty() {
            return Err(OptionError::at("list", "`list` needs an operation"));
        }
        let mut model = Model::new(Rules::default());
        (1..).zip(list).try_for_each(|(number, op)| {
            let refusal = |why| format!("operation {number}, `{op}`, is impossible: {why}");
            model.apply(op).map_err(|why| OptionError::at("list", refusal(why)))
        })
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        if state.is_dataless && state.is_mounted == Some(true) {
            return Err(OptionError::of_step("`file_ops` is for `verify`, which needs real data"));
        }
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let (rng, clock) = (context.rng(), context.clock()?);
        let max_latencies = context.runner.max_latencies;
        let (result, (work, note)) = with_calls(context, |calls, oracle| {
            let mut session = Session::new(calls, clock, oracle, self.rules.unwrap_or_default())?;
            session.keep_latencies(max_latencies);
            Ok((self.perform(&mut session, rng), session.finish()))
        })?;
        context.outcome.figures.work = Some(work);
        // `verify` names operations by their numbers.
        let case = context.runner.oracle.cases().last().filter(|_| self.exhaustive.is_none());
        let numbered = (1..=MAX_LOGGED).zip(case.iter().flat_map(|case| &case.ops));
        context.outcome.notes.extend(numbered.map(|(number, op)| format!("{number}: {op}")));
        context.outcome.notes.extend(note);
        result
    }
}
