//! `save`: keeps the drives and the oracle. The step only syncs, and the orchestrator copies them.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sync::SyncAll;
use crate::context::StepContext;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const MAX_NAME_BYTES: usize = 100;

/// Syncs, and keeps each drive's image in the run's folder: in `saved/`, or with a name in
/// `saved-NAME/`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Save(Option<String>);

impl Save {
    /// The name of the folder that the state goes to, inside the run's.
    pub fn folder(&self) -> String {
        self.0.as_ref().map_or("saved".to_owned(), |name| format!("saved-{name}"))
    }
}

impl Action for Save {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        match &self.0 {
            Some(name) if name.len() > MAX_NAME_BYTES || !name.chars().all(is_allowed) => {
                Err(OptionError::of_step(format!(
                    "the state goes to the run's folder, so give a name and no path: \
                     up to {MAX_NAME_BYTES} of a-z, A-Z, 0-9, `.`, `_` and `-`"
                )))
            }
            _ => Ok(()),
        }
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_drive()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        SyncAll {}.run(context)
    }
}
