//! Every step that a scenario can name.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::session::Session;
use crate::{OptionError, StepError, actions};

/// A step's options, and what it does with them.
pub(crate) trait Action {
    /// Checks the options by themselves, and makes paths relative to the scenario's folder.
    fn resolve(&mut self, _folder: &Path) -> Result<(), OptionError> {
        Ok(())
    }

    /// The host's files that the step opens when it runs.
    fn files_mut(&mut self) -> Vec<&mut PathBuf> {
        Vec::new()
    }

    /// Checks that the step can follow those before it, and notes what it changes.
    fn check(&self, _situation: &mut Situation) -> Result<(), OptionError> {
        Ok(())
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError>;
}

macro_rules! steps {
    ($($name:literal => $variant:ident($options:ty),)*) => {
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Step {
            $(#[serde(rename = $name)] $variant($options),)*
        }

        impl Step {
            pub const NAMES: &[&str] = &[$($name),*];

            pub fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)* }
            }

            pub(crate) fn action(&self) -> &dyn Action {
                match self { $(Self::$variant(options) => options,)* }
            }

            fn action_mut(&mut self) -> &mut dyn Action {
                match self { $(Self::$variant(options) => options,)* }
            }
        }
    };
}

steps! {
    "run" => Run(actions::run::Script),
    "mkfs" => Mkfs(smrlab_fs::MkfsOptions),
    "mount" => Mount(smrlab_fs::MountOptions),
    "unmount" => Unmount(actions::unmount::Unmount),
    "sync" => Sync(actions::sync::SyncAll),
    "fsck" => Fsck(actions::fsck::Fsck),
    "age" => Age(actions::age::Age),
    "write_files" => WriteFiles(actions::write_files::WriteFiles),
    "read_files" => ReadFiles(actions::read_files::ReadFiles),
    "delete_files" => DeleteFiles(actions::delete_files::DeleteFiles),
    "large_file" => LargeFile(actions::large_file::LargeFile),
    "postmark" => Postmark(actions::postmark::Postmark),
    "compile" => Compile(actions::compile::Compile),
    "io" => Io(actions::io::Io),
    "replay" => Replay(actions::replay::Replay),
    "array" => Array(actions::array::MakeArray),
    "rebuild" => Rebuild(actions::sweep::Rebuild),
    "resync" => Resync(actions::sweep::Resync),
    "verify" => Verify(actions::verify::Verify),
    "idle" => Idle(actions::idle::Idle),
    "power_cut" => PowerCut(actions::power_cut::PowerCut),
}

impl Step {
    /// Checks the options by themselves, and makes paths relative to the scenario's `folder`.
    pub fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        self.action_mut().resolve(folder)
    }

    /// The host's files that the step opens when it runs.
    pub fn files_mut(&mut self) -> Vec<&mut PathBuf> {
        self.action_mut().files_mut()
    }
}

/// Finds the first step that cannot follow those before it.
pub fn check_order(
    steps: &[&Step],
    drives: &[String],
    in_guest: bool,
    may_lose_power: bool,
) -> Result<(), (usize, OptionError)> {
    let mut situation = Situation { drives, in_guest, is_mounted: Some(false), has_array: false };
    let check = |(index, step): (usize, &&Step)| {
        // A fault may have cut the power in any step so far.
        situation.is_mounted.take_if(|is_mounted| *is_mounted && may_lose_power);
        step.action().check(&mut situation).map_err(|error| (index, error))
    };
    steps.iter().enumerate().try_for_each(check)
}

/// What is known of a run at some step, before anything has started.
#[derive(Debug, Clone)]
pub(crate) struct Situation<'a> {
    pub drives: &'a [String],
    pub in_guest: bool,
    /// Unknown after a script, which may mount or unmount anything.
    pub is_mounted: Option<bool>,
    pub has_array: bool,
}

pub(crate) const NEEDS_DRIVE: &str = "this step needs a drive: add one under `drives`";
pub(crate) const NOT_MOUNTED: &str =
    "no filesystem is mounted: put `mount` before this step, and again after each `power_cut`";
pub(crate) const STILL_MOUNTED: &str = "a filesystem is mounted: put `unmount` before this step";

impl Situation<'_> {
    pub fn needs_drive(&self) -> Result<(), OptionError> {
        if self.drives.is_empty() { Err(OptionError::whole(NEEDS_DRIVE)) } else { Ok(()) }
    }

    pub fn needs_mounted(&self) -> Result<(), OptionError> {
        self.needs_drive()?;
        if self.is_mounted == Some(false) { Err(OptionError::whole(NOT_MOUNTED)) } else { Ok(()) }
    }

    pub fn needs_unmounted(&self) -> Result<(), OptionError> {
        self.needs_drive()?;
        if self.is_mounted == Some(true) { Err(OptionError::whole(STILL_MOUNTED)) } else { Ok(()) }
    }
}
