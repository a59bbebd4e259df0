//! The oracle's record of the workloads' files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use super::{Content, Stamps, Written};

/// A file's number, which is also its name. It is never reused within a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct FileId(pub u64);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct File {
    /// The file's folder, relative to [`File::ROOT`].
    pub folder: String,
    /// The number of bytes that were written to the file.
    pub size: Bytes,
    /// The number of bytes that the file must hold if it exists. After a power cut this may be less
    /// than `size`.
    pub kept: Bytes,
    /// False if the power was cut before the file's creation or deletion had been synced.
    pub must_exist: bool,
    pub overwrites: Stamps,
}

impl File {
    pub const ROOT: &str = "workloads";
    /// The stamp of data that was never overwritten.
    pub const ORIGINAL: u64 = 0;

    pub fn path(&self, id: FileId) -> PathBuf {
        format!("{}/{}/{}", Self::ROOT, self.folder, id.0).into()
    }

    pub fn is_within(&self, folder: &str) -> bool {
        self.folder.strip_prefix(folder).is_some_and(|it| it.is_empty() || it.starts_with('/'))
    }

    pub fn check(&self, content: Content, offset: u64, data: &[u8]) -> Result<(), String> {
        self.overwrites.check(content, Some(Self::ORIGINAL), offset, data)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum FileChange {
    Created { folder: String },
    Appended(Bytes),
    Overwritten(Written),
    Deleted,
}

/// The state of a file at the last sync. It is kept for files that have changed since, and a power
/// cut restores it.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Fallback {
    kept: Bytes,
    must_exist: bool,
    /// The file, if it has been deleted since.
    deleted: Option<File>,
}

/// Which files the last skewed `age` step left hot. Some may have been deleted since.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) enum Heat {
    #[default]
    Even,
    HotSet(Vec<FileId>),
    /// All of its files, the hottest first.
    Ranked(Vec<FileId>),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct FileTable {
    files: BTreeMap<FileId, File>,
    fallbacks: BTreeMap<FileId, Fallback>,
    created: u64,
    #[serde(default)]
    pub heat: Heat,
}

impl FileTable {
    pub fn next_id(&self) -> FileId {
        FileId(self.created)
    }

    /// # Panics
    /// If there is no such file. Workloads name only files that they were given.
    pub fn get(&self, id: FileId) -> &File {
        &self.files[&id]
    }

    /// Every file, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (FileId, &File)> {
        self.files.iter().map(|(&id, file)| (id, file))
    }

    pub(super) fn apply(&mut self, id: FileId, change: FileChange) {
        if let FileChange::Created { folder } = &change {
            let (size, kept, overwrites) = Default::default();
            let folder = folder.clone();
            self.files.insert(id, File { folder, size, kept, must_exist: false, overwrites });
            self.created = id.0.saturating_add(1);
        }
        let Some(file) = self.files.get_mut(&id) else { return };
        let before = Fallback { kept: file.kept, must_exist: file.must_exist, deleted: None };
        let fallback = self.fallbacks.entry(id).or_insert(before);
        match change {
            FileChange::Created { .. } => file.must_exist = true,
            FileChange::Appended(length) => {
                file.size += length;
                file.kept = file.size;
            }
            FileChange::Overwritten(written) => {
                file.overwrites.write(written, Some(File::ORIGINAL))
            }
            FileChange::Deleted => fallback.deleted = self.files.remove(&id),
        }
    }

    pub(super) fn mark_synced(&mut self) {
        for id in std::mem::take(&mut self.fallbacks).keys() {
            if let Some(file) = self.files.get_mut(id) {
                file.overwrites.mark_synced();
            }
        }
    }

    pub(super) fn cut_power(&mut self) {
        for (id, Fallback { kept, must_exist, deleted }) in std::mem::take(&mut self.fallbacks) {
            let must_exist = must_exist && deleted.is_none();
            if let Some(mut file) = deleted.or_else(|| self.files.remove(&id)) {
                file.overwrites.cut_power();
                self.files.insert(id, File { kept, must_exist, ..file });
            }
        }
    }

    pub(super) fn erase(&mut self) {
        *self = Self { created: self.created, ..Self::default() };
    }
}
