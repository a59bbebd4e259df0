//! `write_files`: creates files, each in one go.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::choices::{Syncing, check_folder};
use crate::session::Session;
use crate::sizes::Sizes;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WriteFiles {
    count: u64,
    #[serde(alias = "sizes")]
    size: Sizes,
    folder: Option<String>,
    /// The files are dealt out over so many folders within `folder`.
    folders: Option<u64>,
    sync: Option<Syncing>,
}

impl Action for WriteFiles {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        OptionError::unless_positive("count", self.count)?;
        OptionError::unless_positive("folders", self.folders.unwrap_or(1))?;
        check_folder(self.folder.as_deref())?;
        self.size.resolve("size", folder)
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let (mut draws, syncing) = (session.draws(), self.sync.unwrap_or(Syncing::End));
        let top = self.folder.as_deref().unwrap_or("files");
        session.file_workload(|files| {
            for number in 0..self.count {
                let folder = match self.folders {
                    Some(folders) => format!("{top}/d{}", number % folders),
                    None => top.to_owned(),
                };
                files.create(&folder, self.size.draw(&mut draws))?;
                files.end_change(syncing)?;
            }
            files.finish(syncing)
        })
    }
}
