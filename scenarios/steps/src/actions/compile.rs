//! `compile`: the file operations of unpacking a C project and building it.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::files::{Files, OpenMode};
use crate::options::SyncPolicy;
use crate::oracle::FileId;
use crate::rng::Rng;
use crate::sizes::Sizes;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const SOURCES_PER_FOLDER: u64 = 20;
const HEADERS_PER_SOURCE: usize = 8;
const HEADERS: &str = "compile/include";

/// The file operations of unpacking a C project and building it. No compiler runs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Compile {
    /// The number of source files. There are half as many headers.
    sources: u64,
    /// The distribution of the sizes of sources and headers. An object file is as large as its
    /// source.
    sizes: Sizes,
    /// When the filesystem is synced.
    sync: SyncPolicy,
}

impl Default for Compile {
    fn default() -> Self {
        let sizes = [(1, 20), (2, 15), (4, 20), (8, 17), (16, 14), (32, 9), (64, 4), (128, 1)];
        let sizes = sizes.map(|(kib, weight)| (Bytes::kib(kib), f64::from(weight)));
        Self { sources: 1000, sizes: Sizes::Weighted(sizes.to_vec()), sync: SyncPolicy::End }
    }
}

impl Compile {
    fn unpack(&self, files: &mut Files, folder: &str, rng: &mut Rng) -> Result<FileId, StepError> {
        let id = files.create(folder, self.sizes.draw(rng))?;
        files.end_change(self.sync).map(|()| id)
    }

    /// Reads the inputs, and writes one file as large as all of them.
    fn link(
        &self,
        files: &mut Files,
        inputs: &[FileId],
        folder: &str,
    ) -> Result<FileId, StepError> {
        inputs.iter().try_for_each(|&id| files.read(id, OpenMode::Read))?;
        let output = files.create(folder, inputs.iter().map(|&id| files.get(id).size).sum())?;
        files.end_change(self.sync).map(|()| output)
    }

    fn build(&self, files: &mut Files, rng: &mut Rng) -> Result<(), StepError> {
        let (mut headers, mut sources) = (Vec::new(), Vec::new());
        for _ in 0..self.sources.div_ceil(2) {
            headers.push(self.unpack(files, HEADERS, rng)?);
        }
        for number in 0..self.sources {
            let folder = format!("compile/d{}", number / SOURCES_PER_FOLDER);
            sources.push(self.unpack(files, &folder, rng)?);
        }
        // The build starts with cold caches, as if the sources had been unpacked long before.
        files.sync()?;
        for &id in headers.iter().chain(&sources) {
            files.with_file(id, OpenMode::ReadUncached, |_| Ok(()))?;
        }
        files.finish(SyncPolicy::Never)?;
        let mut archives = Vec::new();
        for together in sources.chunks(SOURCES_PER_FOLDER as usize) {
            let (folder, mut objects) = (files.get(together[0]).folder.clone(), Vec::new());
            for &source in together {
                for _ in 0..HEADERS_PER_SOURCE {
                    files.read(headers[rng.index(headers.len())], OpenMode::Read)?;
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
        OptionError::require_positive("sources", self.sources)?;
        self.sizes.resolve("sizes", folder)
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let mut rng = context.rng();
        context.file_workload(|files| self.build(files, &mut rng))
    }
}
