//! Keeps a run's state for others to start from: at a `save` step, and at the end of `prepare`.

use smrlab_scenario::Cell;
use smrlab_steps::{Save, Step, Unmount};

use super::preparation::STATE_FOLDER;
use super::steps::{Measured, RunContext, StepRunner};
use super::stopped::{Limit, Stopped};
use crate::machine::{Boot, Deadline, Stop};
use crate::saved_state;

/// The folders that the cell's `save` steps make.
pub fn folders(cell: &Cell) -> impl Iterator<Item = String> {
    cell.steps.iter().filter_map(|listed| match listed.action.as_step() {
        Some(Step::Save(save)) => Some(save.folder()),
        _ => None,
    })
}

impl StepRunner<'_> {
    /// Saves the drives and the oracle in a new folder of the run's.
    pub fn save_state(&mut self, name: &str, deadline: Deadline) -> Result<(), Stop> {
        let RunContext { cell, drive_set, folder, .. } = *self.context;
        let oracle = match self.is_on {
            true => Some(self.machine.oracle(deadline)?),
            false => self.boot.oracle.clone(),
        };
        let boot = Boot { oracle, marks: self.marks(), ..Boot::default() };
        saved_state::write(&folder.join(name), &cell.drives, drive_set, boot)
            .map_err(|error| Stop::HarnessError(format!("cannot save the drives: {error}")))
    }

    /// Shuts down in good order, so that no run pays for replaying a journal, and saves the state.
    pub fn end_preparation(&mut self, limit: Limit) -> Result<(), Stopped> {
        const TITLE: &str = "saving the state";
        self.output.begin_step(TITLE);
        let saved = self
            .shut_down(limit.deadline)
            .and_then(|()| self.save_state(STATE_FOLDER, limit.deadline));
        let last_output = self.output.end_step();
        saved.map_err(|stop| Stopped::new(stop, TITLE, limit).quoting(last_output))
    }

    fn shut_down(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if !self.is_on || self.context.cell.drives.is_empty() {
            return Ok(());
        }
        let unmeasured = &mut Measured::default();
        match self.run_step(&Step::Unmount(Unmount {}), unmeasured, deadline) {
            // Only the machine knows whether a script has left something mounted.
            Ok(()) | Err(Stop::BadInput(_)) => {}
            Err(stop) => return Err(stop),
        }
        self.run_step(&Step::Save(Save::default()), unmeasured, deadline)?;
        self.follow_power_failure(deadline)
    }
}
