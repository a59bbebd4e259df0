//! Keeps a copy of a folder up to date over messages: `$OUT` on the host, and in the guest again
//! after a power cut.
//!
//! Only folders and plain files are copied. A [`Replica`] therefore never holds a link, and no path
//! that it accepts can lead out of it.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

const PIECE: Bytes = Bytes::kib(256);
const MAX_BYTES: Bytes = Bytes::gib(1);
const MAX_ENTRIES: usize = 10_000;
const MAX_DEPTH: usize = 64;

/// Paths are relative to the folder, and need not be UTF-8.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    Removed(OsString),
    Folder(OsString),
    /// Makes the file, or empties it.
    File(OsString),
    /// The message's body is the next piece of the latest file.
    Piece,
    /// The message's body goes at `offset` in a file that exists.
    Written {
        path: OsString,
        offset: u64,
    },
    Resized {
        path: OsString,
        length: u64,
    },
    /// Replaces what is at `to`.
    Renamed {
        from: OsString,
        to: OsString,
    },
    /// The original has a link or a device there.
    NotKept(OsString),
}

#[derive(PartialEq)]
enum Kind {
    Folder,
    File { length: u64, changed: (i64, i64) },
    Other,
}

/// The folder that is copied from.
pub struct Original {
    root: PathBuf,
    sent: BTreeMap<PathBuf, Kind>,
}

impl Original {
    /// Starts from the assumption that the replica is empty.
    pub fn new(root: PathBuf) -> Self {
        Self { root, sent: BTreeMap::new() }
    }

    /// Assumes that the replica already has everything that is here now.
    pub(crate) fn assume_sent(&mut self) {
        self.sent = self.scan();
    }

    /// Sends what has changed since the last call. Returns the new entries that cannot be copied.
    pub fn send_changes(
        &mut self,
        mut send: impl FnMut(Change, &[u8]) -> io::Result<()>,
    ) -> io::Result<Vec<PathBuf>> {
        let now = self.scan();
        for (path, earlier) in self.sent.iter().rev() {
            let kept_its_kind = now.get(path).map(std::mem::discriminant);
            if *earlier != Kind::Other && kept_its_kind != Some(std::mem::discriminant(earlier)) {
                send(Change::Removed(path.into()), &[])?;
            }
        }
        let mut skipped = Vec::new();
        for (path, kind) in now.iter().filter(|(path, kind)| self.sent.get(*path) != Some(kind)) {
            match kind {
                Kind::Folder => send(Change::Folder(path.into()), &[])?,
                Kind::File { length, .. } => {
                    send(Change::File(path.into()), &[])?;
                    // A program in the background may be removing the file, or adding to it.
                    let Ok(file) = File::open(self.root.join(path)) else { continue };
                    let (mut rest, mut piece) = (file.take(*length), Vec::new());
                    while (&mut rest).take(PIECE.0).read_to_end(&mut piece)? > 0 {
                        send(Change::Piece, &piece)?;
                        piece.clear();
                    }
                }
                Kind::Other => skipped.push(path.clone()),
            }
        }
        self.sent = now;
        Ok(skipped)
    }

    fn scan(&self) -> BTreeMap<PathBuf, Kind> {
        let mut found = BTreeMap::new();
        let mut folders = vec![PathBuf::new()];
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(self.root.join(&folder)).into_iter().flatten().flatten() {
                let path = folder.join(entry.file_name());
                let kind = match entry.metadata() {
                    Ok(it) if it.is_dir() => Kind::Folder,
                    Ok(it) if it.is_file() => {
                        Kind::File { length: it.len(), changed: (it.ctime(), it.ctime_nsec()) }
                    }
                    _ => Kind::Other,
                };
                if kind == Kind::Folder {
                    folders.push(path.clone());
                }
                found.insert(path, kind);
            }
        }
        found
    }
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReplicaError {
    #[error("$OUT holds more than {MAX_BYTES} or {MAX_ENTRIES} files, which is too much to keep")]
    TooMuch,
    #[error("{0:?} is not a path within $OUT, at most {MAX_DEPTH} folders deep")]
    BadPath(PathBuf),
    #[error("cannot keep a file from $OUT: {0}")]
    Write(#[from] io::Error),
}

/// The folder that is copied to. It is made when the first entry arrives.
pub struct Replica {
    root: PathBuf,
    sizes: BTreeMap<PathBuf, Bytes>,
    total: Bytes,
    max_total: Bytes,
    latest: Option<(PathBuf, File)>,
    not_kept: Vec<PathBuf>,
}

impl Replica {
    pub fn new(root: PathBuf) -> Self {
        Self {
            root,
            sizes: BTreeMap::new(),
            total: Bytes(0),
            max_total: MAX_BYTES,
            latest: None,
            not_kept: Vec::new(),
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The paths of each [`Change::NotKept`] since the last call.
    pub fn take_not_kept(&mut self) -> Vec<PathBuf> {
        std::mem::take(&mut self.not_kept)
    }

    /// Copies in the contents of a local folder.
    pub fn copy_from(&mut self, folder: &Path) -> io::Result<()> {
        let apply = |change, body: &[u8]| self.apply(&change, body).map_err(io::Error::other);
        Original::new(folder.to_owned()).send_changes(apply).map(drop)
    }

    pub fn apply(&mut self, change: &Change, body: &[u8]) -> Result<(), ReplicaError> {
        let latest = self.latest.take();
        match change {
            Change::Removed(path) => {
                let path = self.release(path)?;
                self.sizes.remove(&path);
                if path.is_dir() { fs::remove_dir(path) } else { fs::remove_file(path) }?;
            }
            Change::Folder(path) => {
                let path = self.claim(path)?;
                if !path.is_dir() {
                    fs::create_dir(path)?;
                }
            }
            Change::File(path) => {
                let path = self.claim(path)?;
                self.latest = Some((path.clone(), File::create(path)?));
            }
            Change::Piece => {
                let (path, mut file) = latest.ok_or(ReplicaError::BadPath(PathBuf::new()))?;
                if self.total + Bytes::of(body) > self.max_total {
                    return Err(ReplicaError::TooMuch);
                }
                self.total += Bytes::of(body);
                *self.sizes.entry(path.clone()).or_default() += Bytes::of(body);
                file.write_all(body)?;
                self.latest = Some((path, file));
            }
            Change::Written { path, offset } => {
                let end = Bytes(offset.saturating_add(Bytes::of(body).0));
                self.open_with_size(path, |size| size.max(end))?.write_all_at(body, *offset)?;
            }
            Change::Resized { path, length } => {
                self.open_with_size(path, |_| Bytes(*length))?.set_len(*length)?;
            }
            Change::Renamed { from, to } => self.rename(from, to)?,
            Change::NotKept(path) => {
                self.full_path(Path::new(path))?;
                self.not_kept.extend((self.not_kept.len() < MAX_ENTRIES).then(|| path.into()));
            }
        }
        Ok(())
    }

    /// Opens a file whose size is about to change, if the total allows that.
    fn open_with_size(
        &mut self,
        path: &OsString,
        new_size: impl FnOnce(Bytes) -> Bytes,
    ) -> Result<File, ReplicaError> {
        let full = self.full_path(Path::new(path))?;
        let size = self.sizes.get_mut(&full).ok_or_else(|| ReplicaError::BadPath(path.into()))?;
        let (others, new_size) = (self.total - *size, new_size(*size));
        if new_size > self.max_total - others {
            return Err(ReplicaError::TooMuch);
        }
        (*size, self.total) = (new_size, others + new_size);
        Ok(File::options().write(true).open(full)?)
    }

    fn rename(&mut self, from: &OsString, to: &OsString) -> Result<(), ReplicaError> {
        let from = self.full_path(Path::new(from))?;
        // A folder's entries follow it in the map.
        let inside = self.sizes.range(from.clone()..).map_while(|(old, &size)| {
            let new =
                Path::new(to).iter().chain(old.strip_prefix(&from).ok()?).collect::<PathBuf>();
            Some(self.full_path(&new).map(|new| (old.clone(), new, size)))
        });
        let moves = inside.collect::<Result<Vec<_>, _>>()?;
        fs::rename(&from, self.full_path(Path::new(to))?)?;
        for (old, new, size) in moves {
            self.sizes.remove(&old);
            self.total -= self.sizes.insert(new, size).unwrap_or_default();
        }
        Ok(())
    }

    fn full_path(&self, path: &Path) -> Result<PathBuf, ReplicaError> {
        let is_plain = path.components().all(|part| matches!(part, Component::Normal(_)));
        if !is_plain || !(1..=MAX_DEPTH).contains(&path.components().count()) {
            return Err(ReplicaError::BadPath(path.to_owned()));
        }
        Ok(self.root.join(path))
    }

    /// Checks a relative path, takes its file's size off the total, and returns the full path.
    fn release(&mut self, path: &OsString) -> Result<PathBuf, ReplicaError> {
        let path = self.full_path(Path::new(path))?;
        self.total -= self.sizes.get_mut(&path).map(std::mem::take).unwrap_or_default();
        Ok(path)
    }

    fn claim(&mut self, path: &OsString) -> Result<PathBuf, ReplicaError> {
        let path = self.release(path)?;
        self.sizes.entry(path.clone()).or_default();
        if self.sizes.len() > MAX_ENTRIES {
            return Err(ReplicaError::TooMuch);
        }
        fs::create_dir_all(&self.root)?;
        Ok(path)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStringExt;

    use super::*;

    /// Returns the number of messages, and what was skipped.
    fn copy(original: &mut Original, replica: &mut Replica) -> (usize, Vec<PathBuf>) {
        let mut messages = 0;
        let skipped = original.send_changes(|change, body| {
            messages += 1;
            replica.apply(&change, body).map_err(io::Error::other)
        });
        (messages, skipped.unwrap())
    }

    #[test]
    fn a_replica_follows_every_kind_of_change_and_takes_no_link() {
        let root = tempfile::tempdir().unwrap();
        let (from, to) = (root.path().join("from"), root.path().join("to"));
        let (mut original, mut replica) = (Original::new(from.clone()), Replica::new(to.clone()));
        let odd_name = OsString::from_vec(b"not \xff UTF-8".to_vec());
        fs::create_dir_all(from.join("a/b")).unwrap();
        fs::write(from.join("a/b/c"), "deep").unwrap();
        fs::write(from.join(&odd_name), vec![7; 600_000]).unwrap();
        std::os::unix::fs::symlink("/etc", from.join("link")).unwrap();
        assert_eq!(copy(&mut original, &mut replica).1, [Path::new("link")]);
        assert_eq!(fs::read(to.join("a/b/c")).unwrap(), b"deep");
        assert_eq!(fs::read(to.join(&odd_name)).unwrap(), vec![7; 600_000]);
        assert!(to.join("link").symlink_metadata().is_err());
        assert_eq!(copy(&mut original, &mut replica), (0, vec![]));

        fs::remove_dir_all(from.join("a")).unwrap();
        fs::write(from.join("a"), "now a file").unwrap();
        fs::write(from.join(&odd_name), "short").unwrap();
        copy(&mut original, &mut replica);
        assert_eq!(fs::read(to.join("a")).unwrap(), b"now a file");
        assert_eq!(fs::read(to.join(&odd_name)).unwrap(), b"short");
        assert_eq!(replica.total, Bytes(15));
    }

    #[test]
    fn no_path_leads_out_of_a_replica() {
        let root = tempfile::tempdir().unwrap();
        let outside = root.path().join("outside");
        fs::write(&outside, "precious").unwrap();
        let mut replica = Replica::new(root.path().join("replica"));
        let deep = "a/".repeat(65);
        for path in ["../outside", "a/../../outside", outside.to_str().unwrap(), "", ".", &deep] {
            for change in [
                Change::File,
                Change::Folder,
                Change::Removed,
                |path| Change::Written { path, offset: 0 },
                |path| Change::Resized { path, length: 0 },
                |from| Change::Renamed { from, to: "inside".into() },
                |to| Change::Renamed { from: "inside".into(), to },
            ] {
                let refusal = replica.apply(&change(path.into()), &[]);
                assert!(matches!(refusal, Err(ReplicaError::BadPath(_))), "{path}");
            }
        }
        assert!(replica.apply(&Change::Piece, b"for no file").is_err());
        assert_eq!(fs::read(outside).unwrap(), b"precious");
    }

    #[test]
    fn a_replica_has_limits() {
        let root = tempfile::tempdir().unwrap();
        let mut replica = Replica { max_total: Bytes(10), ..Replica::new(root.path().into()) };
        replica.apply(&Change::File("a".into()), &[]).unwrap();
        replica.apply(&Change::Piece, &[0; 10]).unwrap();
        assert!(matches!(replica.apply(&Change::Piece, &[0]), Err(ReplicaError::TooMuch)));
        for beyond in [
            Change::Written { path: "a".into(), offset: 10 },
            Change::Written { path: "a".into(), offset: u64::MAX },
            Change::Resized { path: "a".into(), length: 11 },
        ] {
            assert!(matches!(replica.apply(&beyond, &[0]), Err(ReplicaError::TooMuch)));
        }
        replica.apply(&Change::Written { path: "a".into(), offset: 9 }, &[1]).unwrap();
        replica.apply(&Change::Renamed { from: "a".into(), to: "b".into() }, &[]).unwrap();
        assert_eq!((replica.total, replica.sizes.len()), (Bytes(10), 1));
        let accepted = (0..20_000)
            .take_while(|name| replica.apply(&Change::File(name.to_string().into()), &[]).is_ok());
        assert_eq!(accepted.count(), 9_999);
    }
}
