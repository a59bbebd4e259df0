//! `verify`: reads back every byte that workloads wrote, or after a power cut were promised.

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::files::Opening;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Verify {}

impl Action for Verify {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_drive()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let ledger = &session.runner.ledger;
        let has_blocks = !ledger.blocks().is_empty();
        let has_files = ledger.files().iter().any(|(_, it)| it.must_exist || it.kept > Bytes(0));
        let mut checks = Vec::new();
        if has_files {
            checks.push(session.with_files(|files| {
                files.settle()?;
                let mut all = files.select(|_| true).into_iter();
                all.try_for_each(|id| files.read(id, Opening::ReadUncached))
            }));
        }
        if has_blocks {
            checks.push(session.with_blocks(|blocks| blocks.verify()));
        }
        let verified = checks.iter().flat_map(|(work, _)| work).map(|work| work.bytes_read).sum();
        session.outcome.figures.verified = Some(verified);
        checks.into_iter().try_for_each(|(_, result)| result)?;
        if verified == Bytes(0) {
            session.note("nothing to verify: no workload's data is expected on the drive");
        }
        Ok(())
    }
}
