//! `compile`: the file operations of unpacking a C project and building it.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::choices::Syncing;
use crate::draws::Draws;
use crate::files::{Files, Opening};
use crate::ledger::FileId;
use crate::session::Session;
use crate::sizes::Sizes;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

const SOURCES_PER_FOLDER: u64 = 20;
const HEADERS_PER_SOURCE: usize = 8;
const HEADERS: &str = "compile/include";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Compile {
    sources: u64,
    /// Of sources and headers. An object is as large as its source.
    sizes: Sizes,
    sync: Syncing,
}

impl Default for Compile {
    fn default() -> Self {
        let sizes = [(1, 20), (2, 15), (4, 20), (8, 17), (16, 14), (32, 9), (64, 4), (128, 1)];
        let sizes = sizes.map(|(kib, weight)| (Bytes::kib(kib), f64::from(weight)));
        Self { sources: 1000, sizes: Sizes::Weighted(sizes.to_vec()), sync: Syncing::End }
    }
}

impl Compile {
    fn unpack(
        &self,
        files: &mut Files,
        folder: &str,
        draws: &mut Draws,
    ) -> Result<FileId, StepError> {
        let id = files.create(folder, self.sizes.draw(draws))?;
        files.end_change(self.sync).map(|()| id)
    }

    /// Reads the inputs, and writes one file as large as all of them.
    fn link(
        &self,
        files: &mut Files,
        inputs: &[FileId],
        folder: &str,
    ) -> Result<FileId, StepError> {
        inputs.iter().try_for_each(|&id| files.read(id, Opening::Read))?;
        let output = files.create(folder, inputs.iter().map(|&id| files.get(id).size).sum())?;
        files.end_change(self.sync).map(|()| output)
    }

    fn build(&self, files: &mut Files, draws: &mut Draws) -> Result<(), StepError> {
        let (mut headers, mut sources) = (Vec::new(), Vec::new());
        for _ in 0..self.sources.div_ceil(2) {
            headers.push(self.unpack(files, HEADERS, draws)?);
        }
        for number in 0..self.sources {
            let folder = format!("compile/d{}", number / SOURCES_PER_FOLDER);
            sources.push(self.unpack(files, &folder, draws)?);
        }
        // The build starts with cold caches, as on another day.
        files.sync()?;
        for &id in headers.iter().chain(&sources) {
            files.with_file(id, Opening::ReadUncached, |_| Ok(()))?;
        }
        files.finish(Syncing::Never)?;
        let mut archives = Vec::new();
        for together in sources.chunks(SOURCES_PER_FOLDER as usize) {
            let (folder, mut objects) = (files.get(together[0]).folder.clone(), Vec::new());
            for &source in together {
                for _ in 0..HEADERS_PER_SOURCE {
                    files.read(headers[draws.index(headers.len())], Opening::Read)?;
                }
                objects.push(self.link(files, &[source], &folder)?);
            }
            archives.push(self.link(files, &objects, &folder)?);
        }
        self.link(files, &archives, "compile")?;
        files.finish(self.sync)
    }
}

impl Action for Compile {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        OptionError::unless_positive("sources", self.sources)?;
        self.sizes.resolve("sizes", folder)
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let mut draws = session.draws();
        session.file_workload(|files| self.build(files, &mut draws))
    }
}
