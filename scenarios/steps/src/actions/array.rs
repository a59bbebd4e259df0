//! `array`: joins the drives into a parity array, which block-level steps then work on.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_array::{Array, Design, Update};
use smrlab_units::Bytes;

use crate::host::{connect_all, find_drive};
use crate::ledger::Change;
use crate::session::Session;
use crate::step::{Action, STILL_MOUNTED, Situation};
use crate::{OptionError, StepError};

const DEFAULT_STRIPE_UNIT: Bytes = Bytes::kib(32);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MakeArray {
    parities: Option<usize>,
    stripe_unit: Option<Bytes>,
    #[serde(default)]
    update: Update,
    /// How much of each drive is used.
    drive_size: Option<Bytes>,
    /// The drives that are left out.
    #[serde(default)]
    spares: Vec<String>,
}

impl MakeArray {
    fn design(&self) -> Design {
        Design {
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
        self.design().check_members(members.len()).map_err(OptionError::whole)?;
        Ok(members)
    }
}

impl Action for MakeArray {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        self.design().check().map_err(|(key, problem)| OptionError::at(key, problem))
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_unmounted()?;
        situation.has_array = true;
        self.members(situation.drives).map(drop)
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        if session.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let members = self.members(&session.host.drives())?;
        let start = session.clock()?.now()?;
        session.runner.ledger.record(start, Change::Erased);
        let mut array = Array::create(connect_all(session.host)?, &members, &self.design())?;
        session.runner.ledger.record(array.clock().now()?, Change::ArrayMade);
        session.runner.array = Some(array);
        Ok(())
    }
}
