//! `array`: joins the drives into a parity array, which block-level steps then work on.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_array::{Array, ArrayConfig, Update};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::host::{connect_all, find_drive};
use crate::oracle::Change;
use crate::step::{Action, PlanState, STILL_MOUNTED};
use crate::{OptionError, StepError};

const DEFAULT_STRIPE_UNIT: Bytes = Bytes::kib(32);

/// Empties the drives and joins them into a parity array, which `io`, `replay`, `sync` and `verify`
/// then work on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MakeArray {
    /// The number of parity drives, which is how many drives may fail: 1 (the default), 2 or 3.
    parities: Option<usize>,
    /// How much consecutive data goes to one drive before the next. The default is 32KiB.
    stripe_unit: Option<Bytes>,
    /// How a small write updates the parity.
    #[serde(default)]
    update: Update,
    /// How much of each drive is used. The default is the capacity of the smallest.
    drive_size: Option<Bytes>,
    /// The names of drives that are left out of the array, so that `rebuild` can use them.
    #[serde(default)]
    spares: Vec<String>,
}

impl MakeArray {
    fn config(&self) -> ArrayConfig {
        ArrayConfig {
            parities: self.parities.unwrap_or(1),
            stripe_unit: self.stripe_unit.unwrap_or(DEFAULT_STRIPE_UNIT),
            update: self.update,
            drive_size: self.drive_size,
        }
    }

    fn members(&self, drives: &[String]) -> Result<Vec<usize>, OptionError> {
        let spares = self.spares.iter().map(|name| find_drive(drives, "spares", name));
        let spares = spares.collect::<Result<Vec<_>, _>>()?;
        let members: Vec<_> = (0..drives.len()).filter(|drive| !spares.contains(drive)).collect();
        self.config().check_members(members.len()).map_err(OptionError::of_step)?;
        Ok(members)
    }
}

impl Action for MakeArray {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        self.config().check().map_err(|(key, problem)| OptionError::at(key, problem))
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_unmounted()?;
        state.has_array = true;
        self.members(state.drives).map(drop)
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if context.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let members = self.members(&context.host.drives())?;
        let start = context.clock()?.now()?;
        context.runner.oracle.record(start, Change::Erased);
        let mut array = Array::create(connect_all(context.host)?, &members, &self.config())?;
        context.runner.oracle.record(array.clock().now()?, Change::ArrayMade);
        context.runner.array = Some(array);
        Ok(())
    }
}
