//! The `drives` key.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::path::Path;
use std::sync::Arc;

use smrlab_drive::{DriveConfig, DriveSpec};
use smrlab_guest_spec::Attach;
use smrlab_yaml::{Node, Problem, Result};

use crate::limits;
use crate::names::check_name;

/// The keys that concern the scenario and not the drive itself.
const OWN_KEYS: [&str; 2] = ["attach", "count"];

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NamedDrive {
    pub name: String,
    pub attach: Attach,
    pub config: Arc<DriveConfig>,
}

pub(crate) struct DriveReader<'a> {
    folder: &'a Path,
    /// Resolved drives by their keys. Reading a profile is slow, and most cells have the same drives.
    cache: HashMap<String, Arc<DriveConfig>>,
}

impl<'a> DriveReader<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self { folder, cache: HashMap::new() }
    }

    pub fn read(&mut self, tree: &Node) -> Result<Vec<NamedDrive>> {
        let Some(node) = tree.get("drives") else { return Ok(Vec::new()) };
        let entries = node.as_map().ok_or_else(|| {
            node.problem("each drive needs a name, as in `drives: {main: {kind: conventional}}`")
        })?;
        let mut drives: Vec<NamedDrive> = Vec::new();
        for (name, entry) in entries {
            let here = |problem: Problem| problem.at(&entry.origin);
            check_name("a drive's name", name).map_err(here)?;
            let config = self.config(&entry.node).map_err(|problem| problem.under(name))?;
            let attach = entry.node.read("attach")?.unwrap_or_default();
            let count: Option<NonZeroU64> = entry.node.read("count")?;
            if count.map_or(1, NonZeroU64::get) > limits::MAX_DRIVES - drives.len() as u64 {
                let message = format!("a run has at most {} drives", limits::MAX_DRIVES);
                return Err(entry.node.toward("count").problem(message));
            }
            let numbered = count.map(|count| (0..count.get()).map(|at| format!("{name}{at}")));
            for name in numbered.map_or_else(|| vec![name.clone()], Iterator::collect) {
                check_distinct(&name, &drives).map_err(here)?;
                drives.push(NamedDrive { name, attach, config: Arc::clone(&config) });
            }
        }
        Ok(drives)
    }

    fn config(&mut self, node: &Node) -> Result<Arc<DriveConfig>> {
        let spec = node.without(&OWN_KEYS).to::<DriveSpec>();
        let spec = spec.map_err(|problem| problem.also_valid(&OWN_KEYS))?;
        let identity = format!("{spec:?}");
        if let Some(config) = self.cache.get(&identity) {
            return Ok(Arc::clone(config));
        }
        let config = spec.resolve(self.folder);
        let config = Arc::new(config.map_err(|error| node.problem_with(error.key(), &error))?);
        self.cache.insert(identity, Arc::clone(&config));
        Ok(config)
    }
}

/// Two drives' names must still differ once they are turned into `$DRIVE_<NAME>`.
fn check_distinct(name: &str, earlier: &[NamedDrive]) -> Result<()> {
    let variable = |name: &str| name.to_uppercase().replace('-', "_");
    match earlier.iter().find(|drive| variable(&drive.name) == variable(name)) {
        Some(NamedDrive { name: other, .. }) => Err(Problem::new(format!(
            "the drives `{other}` and `{name}` would both be $DRIVE_{}",
            variable(name)
        ))),
        None => Ok(()),
    }
}
