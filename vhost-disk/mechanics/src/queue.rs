//! The commands that wait for the controller.

use std::collections::VecDeque;

use smrlab_units::Time;

use crate::actuator::Target;
use crate::controller::Controller;
use crate::model::QueueSpec;
use crate::work::Work;

/// How long a scheduler may pass over the oldest command. Real firmware has such a limit too,
/// because a stream near the heads would otherwise starve a distant command.
const STARVATION_LIMIT: Time = Time::seconds(1);

#[derive(Debug, Clone, Copy)]
pub(crate) struct QueuedCommand {
    pub id: u64,
    pub arrival: Time,
    pub work: Work,
}

#[derive(Debug)]
pub(crate) struct Queue {
    waiting: VecDeque<QueuedCommand>,
    /// The targets of the first of `waiting`, which were candidates before and so still are. They
    /// are kept because finding them costs far more than choosing among them.
    targets: Vec<Option<Target>>,
    depth: usize,
    lag: usize,
    /// When the oldest command became the oldest.
    oldest_since: Option<Time>,
}

impl Queue {
    pub fn new(spec: QueueSpec) -> Self {
        Self {
            waiting: VecDeque::new(),
            targets: Vec::new(),
            depth: spec.depth as usize,
            lag: spec.lag as usize,
            oldest_since: None,
        }
    }

    pub fn push(&mut self, id: u64, arrival: Time, work: Work) {
        let arrival = self.waiting.back().map_or(arrival, |last| last.arrival.max(arrival));
        self.waiting.push_back(QueuedCommand { id, arrival, work });
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// How many writes wait within the drive's own queue.
    pub fn writes(&self) -> usize {
        self.waiting.iter().take(self.depth).filter(|command| command.work.writes()).count()
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
        self.forget_targets();
        self.oldest_since = None;
    }

    /// Call this when a setting that [`Controller::target`] depends on has changed.
    pub fn forget_targets(&mut self) {
        self.targets.clear();
    }

    /// Takes the command to serve next, among those that have arrived when the controller is free.
    #[inline]
    pub fn take(&mut self, controller: &mut Controller) -> Option<QueuedCommand> {
        let now = self.waiting.front()?.arrival.max(controller.free_at());
        controller.catch_up(now);
        // Nothing overtakes a flush, and a flush overtakes nothing.
        let eligible =
            |command: &&QueuedCommand| command.arrival <= now && command.work != Work::Flush;
        let known = self.targets.len();
        let joining = self.waiting.range(known..).take(self.depth + self.lag - known);
        let count = known + joining.take_while(eligible).count().saturating_sub(self.lag);
        let mut chosen = 0;
        if count > 1 && now - *self.oldest_since.get_or_insert(now) < STARVATION_LIMIT {
            controller.update_targets(&mut self.targets, |index| self.waiting[index].work);
            let joining = self.waiting.range(known..count);
            self.targets.extend(joining.map(|command| controller.target(command.work)));
            chosen = controller.choose(&self.targets, now);
            while let Some(earlier) = self.first_that_must_precede(chosen) {
                chosen = earlier;
            }
        }
        if chosen < self.targets.len() {
            self.targets.remove(chosen);
        }
        if chosen == 0 {
            self.oldest_since = None;
            return self.waiting.pop_front();
        }
        self.waiting.remove(chosen)
    }

    /// Finds an earlier command that command `index` must not overtake. Two commands keep their
    /// order if they share a block and either writes. Consecutive writes do too, because shingled
    /// tracks must be written in order.
    fn first_that_must_precede(&self, index: usize) -> Option<usize> {
        let later = self.waiting[index].work;
        let blocks = later.extent()?;
        self.waiting.range(..index).position(|QueuedCommand { work: earlier, .. }| {
            earlier.extent().is_some_and(|before| {
                let share = before.intersection(blocks).is_some();
                let stream = earlier.writes() && later.writes() && before.end() == blocks.start;
                stream || (share && (earlier.writes() || later.writes()))
            })
        })
    }
}
