//! Every step that a scenario can name.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::context::StepContext;
use crate::{Age, OptionError, StepError, actions};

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
    fn check(&self, _state: &mut PlanState) -> Result<(), OptionError> {
        Ok(())
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError>;
}

macro_rules! steps {
    ($($(#[$doc:meta])* $name:literal => $variant:ident($options:ty),)*) => {
        /// One step of a scenario, with its options.
        #[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
        #[non_exhaustive]
        pub enum Step {
            $($(#[$doc])* #[serde(rename = $name)] $variant($options),)*
            /// An `age` step that has only the options of [`Age`].
            #[serde(rename = "age")]
            #[schemars(skip)]
            Age(Age),
        }

        impl<'de> Deserialize<'de> for Step {
            fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
                #[derive(Deserialize)]
                #[serde(rename = "Step")]
                enum Parsed {
                    $(#[serde(rename = $name)] $variant($options),)*
                }
                let step = match Parsed::deserialize(source)? {
                    $(Parsed::$variant(options) => Self::$variant(options),)*
                };
                let plain = if let Self::Aging(aging) = &step { Age::of(aging) } else { None };
                Ok(plain.map_or(step, Self::Age))
            }
        }

        impl Step {
            pub const NAMES: &[&str] = &[$($name),*];

            pub fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)* Self::Age(_) => "age" }
            }

            pub(crate) fn action(&self) -> &dyn Action {
                match self { $(Self::$variant(options) => options,)* Self::Age(age) => age }
            }

            fn action_mut(&mut self) -> &mut dyn Action {
                match self { $(Self::$variant(options) => options,)* Self::Age(age) => age }
            }
        }
    };
}

steps! {
    /// Runs a script with `sh -e`, in a guest only.
    "run" => Run(actions::run::Script),
    /// Creates smrlab's filesystem on the first drive.
    "mkfs" => Mkfs(smrlab_fs::MkfsOptions),
    /// Mounts smrlab's filesystem from the first drive.
    "mount" => Mount(smrlab_fs::MountOptions),
    /// Unmounts whichever filesystem is mounted.
    "unmount" => Unmount(actions::unmount::Unmount),
    /// Makes everything written so far durable.
    "sync" => Sync(actions::sync::SyncAll),
    /// Checks all metadata and data of smrlab's filesystem.
    "fsck" => Fsck(actions::fsck::Fsck),
    /// Creates and deletes files around a steady amount of data.
    "age" => Aging(actions::age::Aging),
    /// Creates, writes and closes one file after another.
    "write_files" => WriteFiles(actions::write_files::WriteFiles),
    /// Reads and checks the files that earlier workloads wrote.
    "read_files" => ReadFiles(actions::read_files::ReadFiles),
    /// Deletes files that earlier workloads wrote.
    "delete_files" => DeleteFiles(actions::delete_files::DeleteFiles),
    /// Reads or writes one large file, sequentially or at random.
    "large_file" => LargeFile(actions::large_file::LargeFile),
    /// Runs the PostMark benchmark: many small, short-lived files.
    "postmark" => Postmark(actions::postmark::Postmark),
    /// Performs the file operations of unpacking and building a C project.
    "compile" => Compile(actions::compile::Compile),
    /// Carries out generated file operations among syncs, for a crash search.
    "file_ops" => FileOps(actions::file_ops::FileOps),
    /// Reads and writes sectors of the first drive or the array.
    "io" => Io(actions::io::Io),
    /// Replays a block trace on the first drive or the array, or onto a file if a filesystem is
    /// mounted.
    "replay" => Replay(actions::replay::Replay),
    /// Writes what a drive is sent during a backup, a rebuild or a resilver.
    "bulk_write" => BulkWrite(actions::bulk_write::BulkWrite),
    /// Joins the drives into a parity array.
    "array" => Array(actions::array::MakeArray),
    /// Reconstructs a failed member of the array on a spare drive.
    "rebuild" => Rebuild(actions::sweep::Rebuild),
    /// Makes the array's parity match its data.
    "resync" => Resync(actions::sweep::Resync),
    /// Reads back and checks what the workloads wrote.
    "verify" => Verify(actions::verify::Verify),
    /// Keeps the drives and what `verify` expects of them, for other scenarios' `image`.
    "save" => Save(actions::save::Save),
    /// Lets model time pass, for background work.
    "idle" => Idle(actions::idle::Idle),
    /// Cuts the power. The next step boots again, with nothing mounted.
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

    /// Like [`Step::files_mut`], with each of the files that a trace's path stands for.
    pub fn input_files(&self) -> Vec<PathBuf> {
        match self {
            Self::Replay(replay) => smrlab_traces::Trace::files(&replay.trace),
            _ => self.clone().files_mut().into_iter().map(|file| file.clone()).collect(),
        }
    }
}

/// Finds the first step that cannot follow those before it.
pub fn check_order(
    steps: &[&Step],
    drives: &[String],
    in_guest: bool,
    may_lose_power: bool,
) -> Result<(), (usize, OptionError)> {
    let mut state = PlanState {
        drives,
        in_guest,
        is_mounted: Some(false),
        is_dataless: false,
        has_array: false,
    };
    let check = |(index, step): (usize, &&Step)| {
        // A fault may have cut the power in any step so far.
        state.is_mounted.take_if(|is_mounted| *is_mounted && may_lose_power);
        step.action().check(&mut state).map_err(|error| (index, error))
    };
    steps.iter().enumerate().try_for_each(check)
}

/// What is known about the state of a run at some step, from reading the scenario alone.
#[derive(Debug, Clone)]
pub(crate) struct PlanState<'a> {
    pub drives: &'a [String],
    pub in_guest: bool,
    /// This is `None` after a script, which may mount or unmount anything.
    pub is_mounted: Option<bool>,
    /// Whether the last `mount` was dataless.
    pub is_dataless: bool,
    pub has_array: bool,
}

pub(crate) const NEEDS_DRIVE: &str = "this step needs a drive: add one under `drives`";
pub(crate) const NOT_MOUNTED: &str = "no filesystem is mounted: put `mount` before this step, and again after `prepare` and each `power_cut`";
pub(crate) const STILL_MOUNTED: &str = "a filesystem is mounted: put `unmount` before this step";

impl PlanState<'_> {
    pub fn needs_drive(&self) -> Result<(), OptionError> {
        if self.drives.is_empty() { Err(OptionError::of_step(NEEDS_DRIVE)) } else { Ok(()) }
    }

    pub fn needs_mounted(&self) -> Result<(), OptionError> {
        self.needs_drive()?;
        if self.is_mounted == Some(false) { Err(OptionError::of_step(NOT_MOUNTED)) } else { Ok(()) }
    }

    pub fn needs_unmounted(&self) -> Result<(), OptionError> {
        self.needs_drive()?;
        if self.is_mounted == Some(true) {
            Err(OptionError::of_step(STILL_MOUNTED))
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Collects the keys and enum values under `schema` that have no description.
    fn undescribed(schema: &Value, found: &mut Vec<String>) {
        let has_description = |schema: &Value| schema.get("description").is_some();
        let keys = schema.get("properties").and_then(Value::as_object).into_iter().flatten();
        // A step's description stands beside its only key, and not on it.
        let keys = keys.filter(|(key, _)| !Step::NAMES.contains(&key.as_str()));
        found.extend(keys.filter(|(_, it)| !has_description(it)).map(|(key, _)| key.clone()));
        found
            .extend(schema.get("const").filter(|_| !has_description(schema)).map(Value::to_string));
        match schema {
            Value::Object(entries) => entries.values().for_each(|it| undescribed(it, found)),
            Value::Array(items) => items.iter().for_each(|it| undescribed(it, found)),
            _ => {}
        }
    }

    #[test]
    fn the_schema_describes_every_step_option_and_value() {
        let schema = schemars::schema_for!(Step).to_value();
        let steps = schema["oneOf"].as_array().unwrap();
        assert_eq!(steps.len(), Step::NAMES.len());
        assert!(steps.iter().all(|step| step["description"].is_string()));
        let mut found = Vec::new();
        undescribed(&schema, &mut found);
        assert_eq!(found, [""; 0]);
    }

    #[test]
    fn the_schema_accepts_both_names_of_a_size_option() {
        let schema = schemars::schema_for!(Step).to_value();
        for step in ["Age", "ReadFiles", "WriteFiles"] {
            let keys = &schema["$defs"][step]["properties"];
            assert!(keys["size"].is_object() && keys["sizes"].is_object(), "{step}");
        }
        assert_eq!(schema["$defs"]["WriteFiles"]["required"], json!(["count"]));
    }
}
