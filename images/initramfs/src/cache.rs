//! Keeps what is slow to make, for as long as the files that it was made from stay the same.
//!
//! An entry is one file: the contents, a JSON [`Label`], and the label's length in 8 bytes. It
//! appears whole or not at all, and is only ever read through a descriptor, so any number of
//! processes can share the folder and remove each other's entries.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{cmp, env};

use nix::fcntl::{AT_FDCWD, AtFlags};
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::ImageError;

/// Raise this whenever the same inputs start to give different contents.
const FORMAT: u32 = 3;
const MAX_TOTAL: Bytes = Bytes::gib(1);
const MAX_UNUSED: Duration = Duration::from_hours(30 * 24);

/// The folder that holds fetched kernels and prepared parts of initramfs images.
#[derive(Debug, Clone)]
pub struct Cache {
    folder: PathBuf,
}

/// The files that an entry was made from.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Inputs(Vec<(PathBuf, Option<Stamp>)>);

/// Identifies one version of a file. It uses the ctime, so it changes even if the modification time
/// is restored.
#[derive(PartialEq, Serialize, Deserialize)]
struct Stamp {
    inode: u64,
    length: u64,
    changed: (i64, i64),
}

#[derive(Serialize, Deserialize)]
struct Label {
    contents_length: usize,
    inputs: Inputs,
}

impl Inputs {
    /// Makes the entry depend on `path`, or on its absence.
    pub fn watch(&mut self, path: &Path) {
        self.0.push((path.to_owned(), Stamp::of(path)));
    }

    pub fn read(&mut self, path: &Path) -> Result<Vec<u8>, ImageError> {
        self.watch(path);
        fs::read(path).map_err(ImageError::at(path))
    }

    fn are_unchanged(&self) -> bool {
        self.0.iter().all(|(path, stamp)| Stamp::of(path) == *stamp)
    }
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        let changed = (file.ctime(), file.ctime_nsec());
        Some(Self { inode: file.ino(), length: file.len(), changed })
    }
}

/// A cache entry. Its contents are the first `length` bytes of `file`.
pub(crate) struct Entry {
    pub file: File,
    pub length: usize,
}

impl Entry {
    pub fn contents(&self) -> io::Result<Vec<u8>> {
        let mut contents = vec![0; self.length];
        self.file.read_exact_at(&mut contents, 0)?;
        Ok(contents)
    }

    /// `None` if the entry is missing, damaged or out of date.
    fn open(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        let label_end = file.metadata().ok()?.len().checked_sub(8)?;
        let mut label_length = [0; 8];
        file.read_exact_at(&mut label_length, label_end).ok()?;
        let length = label_end.checked_sub(u64::from_le_bytes(label_length))?;
        let mut label = vec![0; usize::try_from(label_end - length).ok()?];
        file.read_exact_at(&mut label, length).ok()?;
        let label: Label = serde_json::from_slice(&label).ok()?;
        if label.contents_length as u64 != length || !label.inputs.are_unchanged() {
            return None;
        }
        // The modification time records the last use, for pruning. The error is ignored so that a
        // read-only cache works.
        let _ = file.set_modified(SystemTime::now());
        Some(Self { file, length: label.contents_length })
    }
}

impl Cache {
    /// `$SMRLAB_CACHE`, or else `smrlab` in the user's cache folder.
    pub fn of_user() -> Self {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        let standard = || {
            let home = || env::home_dir().unwrap_or_default().join(".cache");
            variable("XDG_CACHE_HOME").map_or_else(home, PathBuf::from).join("smrlab")
        };
        Self::at(variable("SMRLAB_CACHE").map_or_else(standard, PathBuf::from))
    }

    pub fn at(folder: PathBuf) -> Self {
        Self { folder: std::path::absolute(&folder).unwrap_or(folder) }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Makes the folder `name`, and waits until no other thread or process has it locked.
    pub(crate) fn lock(&self, name: &str) -> io::Result<File> {
        let folder = self.folder.join(name);
        fs::create_dir_all(&folder)?;
        let lock = File::create(folder.with_extension("lock"))?;
        lock.lock()?;
        Ok(lock)
    }

    /// Returns the entry for `key`, and calls `build` first unless it is up to date. If the cache
    /// cannot be written, the entry is kept in memory.
    pub(crate) fn get(
        &self,
        kind: &str,
        key: impl Hash,
        build: impl FnOnce(&mut Inputs) -> Result<Vec<u8>, ImageError>,
    ) -> Result<Entry, ImageError> {
        let mut hasher = DefaultHasher::new();
        (FORMAT, env!("CARGO_PKG_VERSION"), key).hash(&mut hasher);
        let folder = self.folder.join("layers");
        let path = folder.join(format!("{kind}-{:016x}", hasher.finish()));
        if let Some(entry) = Entry::open(&path) {
            return Ok(entry);
        }
        // The lock only avoids duplicate work: whoever comes second finds the entry already built.
        let _lock = self.lock("layers");
        if let Some(entry) = Entry::open(&path) {
            return Ok(entry);
        }
        tracing::debug!(kind, ?path, "building a cache entry");
        let mut inputs = Inputs::default();
        let contents = build(&mut inputs)?;
        let label = Label { contents_length: contents.len(), inputs };
        let file = store(&folder, &path, &contents, &label).or_else(|error| {
            tracing::warn!(%error, ?folder, "cannot write the cache; keeping the entry in memory");
            memory_file(&[&contents])
        })?;
        prune(&folder, MAX_TOTAL);
        Ok(Entry { file, length: contents.len() })
    }
}

/// A file with no name, which therefore cannot be left behind.
pub(crate) fn memory_file(parts: &[&[u8]]) -> io::Result<File> {
    use nix::sys::memfd::{MFdFlags, memfd_create};
    let mut file = File::from(memfd_create("smrlab-boot", MFdFlags::MFD_CLOEXEC)?);
    parts.iter().try_for_each(|part| file.write_all(part))?;
    Ok(file)
}

fn store(folder: &Path, path: &Path, contents: &[u8], label: &Label) -> io::Result<File> {
    let label = serde_json::to_vec(label)?;
    let fill = |mut file: &File| {
        let parts = [contents, &label, &(label.len() as u64).to_le_bytes()];
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_data()
    };
    let mut options = File::options();
    match options.read(true).write(true).custom_flags(nix::libc::O_TMPFILE).open(folder) {
        Ok(file) => {
            fill(&file)?;
            let _ = fs::remove_file(path);
            let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
            nix::unistd::linkat(AT_FDCWD, &*unnamed, AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?;
            Ok(file)
        }
        // NFS does not support O_TMPFILE. A temporary file that a killed process leaves there is
        // pruned later.
        Err(_) => {
            let file = tempfile::NamedTempFile::new_in(folder)?;
            fill(file.as_file())?;
            Ok(file.persist(path)?)
        }
    }
}

/// Keeps the most recently used entries that fit in `max_total`, except those that have long been
/// unused.
fn prune(folder: &Path, max_total: Bytes) {
    let describe = |entry: fs::DirEntry| {
        let file = entry.metadata().ok()?;
        Some((file.modified().ok()?, file.len(), entry.path()))
    };
    let listing = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut entries: Vec<_> = listing.filter_map(describe).collect();
    entries.sort_by_key(|&(used, ..)| cmp::Reverse(used));
    let mut total = Bytes(0);
    for (used, length, path) in entries {
        total += Bytes(length);
        if total > max_total || used.elapsed().is_ok_and(|unused| unused > MAX_UNUSED) {
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    struct Bench {
        root: tempfile::TempDir,
        cache: Cache,
        builds: AtomicUsize,
    }

    impl Bench {
        fn new() -> Self {
            let root = tempfile::tempdir().unwrap();
            let cache = Cache::at(root.path().join("cache"));
            let bench = Self { root, cache, builds: AtomicUsize::new(0) };
            bench.set_source("one");
            bench
        }

        fn set_source(&self, text: &str) {
            fs::write(self.root.path().join("source"), text).unwrap();
        }

        fn get(&self, key: u8) -> Entry {
            let build = |inputs: &mut Inputs| {
                self.builds.fetch_add(1, Ordering::Relaxed);
                inputs.read(&self.root.path().join("source"))
            };
            self.cache.get("test", key, build).unwrap()
        }

        fn builds(&self) -> usize {
            self.builds.load(Ordering::Relaxed)
        }

        fn entries(&self) -> Vec<PathBuf> {
            let listing = fs::read_dir(self.cache.folder().join("layers")).unwrap();
            listing.map(|entry| entry.unwrap().path()).collect()
        }
    }

    #[test]
    fn users_at_the_same_time_share_one_build() {
        let bench = Bench::new();
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| assert_eq!(bench.get(0).contents().unwrap(), b"one"));
            }
        });
        assert_eq!(bench.builds(), 1);
    }

    #[test]
    fn a_changed_input_replaces_its_entry_without_disturbing_a_reader() {
        let bench = Bench::new();
        let earlier = bench.get(0);
        bench.set_source("another");
        assert_eq!(bench.get(0).contents().unwrap(), b"another");
        assert_eq!(earlier.contents().unwrap(), b"one");
        assert_eq!(bench.entries().len(), 1);
    }

    #[test]
    fn a_damaged_entry_is_made_again() {
        let bench = Bench::new();
        bench.get(0);
        let path = &bench.entries()[0];
        let whole = fs::read(path).unwrap();
        for damaged in [&whole[..whole.len() - 1], &whole[1..], &[], &[0xff; 64]] {
            fs::write(path, damaged).unwrap();
            assert_eq!(bench.get(0).contents().unwrap(), b"one");
        }
        assert_eq!(bench.builds(), 5);
    }

    #[test]
    fn a_cache_that_cannot_be_written_still_gives_the_contents() {
        let bench = Bench::new();
        fs::write(bench.cache.folder(), "a file in the way").unwrap();
        assert_eq!(bench.get(0).contents().unwrap(), b"one");
    }

    #[test]
    fn old_entries_go_and_then_the_least_recently_used() {
        let bench = Bench::new();
        let age = |key, by| bench.get(key).file.set_modified(SystemTime::now() - by).unwrap();
        age(0, MAX_UNUSED * 2);
        age(1, Duration::from_hours(1));
        age(2, Duration::from_hours(2));
        assert_eq!(bench.entries().len(), 2);

        bench.get(2);
        let one_entry = Bytes(bench.entries()[0].metadata().unwrap().len());
        prune(&bench.cache.folder().join("layers"), one_entry);
        bench.get(2);
        assert_eq!((bench.entries().len(), bench.builds()), (1, 3));
    }
}
