//! The host's folders that a guest can read: those of `guest.share`, and those that hold the files
//! which steps name, such as traces.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smrlab_steps::Step;

const STEP_FILES: &str = "/run/smrlab";

/// Maps a path in the guest to a folder on the host. A folder sorts before those inside it.
pub struct Shares(pub BTreeMap<PathBuf, PathBuf>);

impl Shares {
    pub fn new<'a>(
        asked: &BTreeMap<PathBuf, PathBuf>,
        steps: impl Iterator<Item = &'a Step>,
    ) -> Self {
        let mut shares = Self(asked.clone());
        steps.for_each(|step| drop(shares.as_the_guest_sees(step)));
        shares
    }

    /// Returns the step with its files' paths changed to the guest's, and adds shares for them as
    /// needed.
    pub fn as_the_guest_sees(&mut self, step: &Step) -> Step {
        let mut step = step.clone();
        for file in step.files_mut() {
            // Links are resolved, because they could lead out of the share. A missing file is left
            // for the step to report.
            let real = file.canonicalize().unwrap_or_else(|_| file.clone());
            if let (Some(folder), Some(name)) = (real.parent(), real.file_name()) {
                *file = self.place_of(folder).join(name);
            }
        }
        step
    }

    fn place_of(&mut self, folder: &Path) -> PathBuf {
        let known = self.0.iter().find(|(_, host)| *host == folder).map(|(guest, _)| guest.clone());
        let place = known.unwrap_or_else(|| Path::new(STEP_FILES).join(self.0.len().to_string()));
        self.0.insert(place.clone(), folder.to_owned());
        place
    }
}
