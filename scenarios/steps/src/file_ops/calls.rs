//! What `file_ops` and its check need of a filesystem, and the tree that they read from it.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use super::kernel::Kernel;
use super::library::Library;
use super::operation::{MAX_FILE, Op};
use crate::context::StepContext;
use crate::step::NOT_MOUNTED;
use crate::{Oracle, StepError};

/// The file with which `verify` tries to write. No operation can have this name.
pub(super) const PROBE: &str = ".probe";
/// No operation makes a tree this deep, so a deeper one has a cycle.
const MAX_DEPTH: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    Directory,
    Other,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Status {
    pub kind: Kind,
    pub inode: u64,
    pub links: u64,
    pub size: u64,
}

/// A mounted filesystem. Paths start at its root.
pub(crate) trait Calls {
    /// Carries out `op`, whose paths start at `top`. `data` is what it writes, or the attribute's
    /// value. An error of the kind `Unsupported` means that nothing has changed.
    fn perform(&mut self, top: &Path, op: &Op, data: &[u8]) -> io::Result<()>;
    fn status(&mut self, path: &Path) -> io::Result<Status>;
    fn list(&mut self, path: &Path) -> io::Result<Vec<String>>;
    /// Reads the whole file, from the drive wherever it is not dirty.
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>>;
    fn xattr(&mut self, path: &Path, name: &str) -> io::Result<Option<Vec<u8>>>;
}

/// Works on whichever filesystem is mounted.
pub(crate) fn with_calls<T>(
    context: &mut StepContext,
    work: impl FnOnce(&mut dyn Calls, &mut Oracle) -> Result<T, StepError>,
) -> Result<T, StepError> {
    let point = context.kernel_mount().map(Path::to_owned);
    let oracle = &mut context.runner.oracle;
    match (point, &mut context.runner.mounted) {
        (Some(root), ours) => work(&mut Kernel { root, ours: ours.as_mut() }, oracle),
        (None, Some(ours)) => ours.with(|it| work(&mut Library(it), oracle)),
        (None, None) => Err(StepError::input(NOT_MOUNTED)),
    }
}

/// A file or a directory as it was found, with all that is below it.
#[derive(Debug)]
pub(super) struct Found {
    pub status: Status,
    pub data: Vec<u8>,
    pub entries: BTreeMap<String, Found>,
    pub xattrs: BTreeMap<String, Vec<u8>>,
}

impl Found {
    pub fn empty_directory() -> Self {
        Self::bare(Status { kind: Kind::Directory, inode: 0, links: 0, size: 0 })
    }

    fn bare(status: Status) -> Self {
        Self { status, data: Vec::new(), entries: BTreeMap::new(), xattrs: BTreeMap::new() }
    }

    /// Reads the tree at `path`, with the attributes that are named in `xattrs`.
    pub fn read(calls: &mut dyn Calls, path: &Path, xattrs: &[&str]) -> Result<Self, StepError> {
        let failed = |verb| move |error| crate::files::failure(verb, path, &error);
        let mut found = Self::bare(calls.status(path).map_err(failed("look at"))?);
        match found.status.kind {
            Kind::File if found.status.size <= MAX_FILE.0 => {
                found.data = calls.read(path).map_err(failed("read"))?;
            }
            Kind::Directory if path.iter().count() > MAX_DEPTH => {
                return Err(failed("list")(io::Error::other("the directories form a cycle")));
            }
            Kind::Directory => {
                let names = calls.list(path).map_err(failed("list"))?;
                for name in names.into_iter().filter(|name| name != PROBE) {
                    let inner = path.join(&name);
                    if found.entries.insert(name, Self::read(calls, &inner, xattrs)?).is_some() {
                        let inner = inner.display();
                        return Err(StepError::subject(format!("{inner} is listed twice")));
                    }
                }
            }
            _ => return Ok(found),
        }
        for &name in xattrs {
            let value = calls.xattr(path, name).map_err(failed("read an attribute of"))?;
            found.xattrs.extend(value.map(|value| (name.to_owned(), value)));
        }
        Ok(found)
    }

    /// This and everything below it, each with its path.
    pub fn walk(&self, path: &str) -> Vec<(String, &Self)> {
        let below = self.entries.iter().flat_map(|(name, it)| it.walk(&format!("{path}/{name}")));
        std::iter::once((path.to_owned(), self)).chain(below).collect()
    }
}
