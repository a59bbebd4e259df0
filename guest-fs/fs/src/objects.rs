//! The shingled-layouts paper's object interface.

use crate::error::{Error, Result};
use crate::filesystem::Filesystem;
use crate::format::inode::{Access, Attributes, Ino};

const FOLDER: &[u8] = b"objects";

/// Identifies an object. An id is never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u64);

/// Objects that are only appended to, and deleted whole.
///
/// Each is the file `/objects/SOURCE/ID`, so a mount shows them and `fsck` checks them. With
/// `logs: per-source`, objects of different sources are kept apart on the drive.
pub struct ObjectStore {
    filesystem: Filesystem,
    folder: Ino,
}

fn directory(filesystem: &mut Filesystem, parent: Ino, name: &[u8]) -> Result<Ino> {
    match filesystem.lookup(parent, name) {
        Err(Error::NotFound) => filesystem.mkdir(parent, name, Access::mode(0o755)),
        found => found,
    }
    .map(|directory| directory.ino)
}

impl ObjectStore {
    pub fn open(mut filesystem: Filesystem) -> Result<Self> {
        let folder = directory(&mut filesystem, Ino::ROOT, FOLDER)?;
        Ok(Self { filesystem, folder })
    }

    /// Makes an empty object. `source` is any name for whoever writes it.
    pub fn create(&mut self, source: &str) -> Result<ObjectId> {
        let source = directory(&mut self.filesystem, self.folder, source.as_bytes())?;
        let name = self.filesystem.next_ino().0.to_string();
        let file = self.filesystem.create(source, name.as_bytes(), Access::mode(0o644))?;
        Ok(ObjectId(file.ino.0))
    }

    /// Refuses an id that is some other file's.
    fn find(&mut self, id: ObjectId) -> Result<Attributes> {
        let parent = self.filesystem.attributes(Ino(id.0))?.parent;
        let named = self.filesystem.lookup(parent, id.0.to_string().as_bytes())?;
        let is_ours =
            named.ino == Ino(id.0) && self.filesystem.attributes(parent)?.parent == self.folder;
        if is_ours { Ok(named) } else { Err(Error::NotFound) }
    }

    /// Adds all of `data`, or none. Returns the offset at which it starts.
    pub fn append(&mut self, id: ObjectId, data: &[u8]) -> Result<u64> {
        let Attributes { ino, size, .. } = self.find(id)?;
        let mut done = 0;
        while done < data.len() {
            match self.filesystem.write(ino, size + done as u64, &data[done..]) {
                Ok(written) => done += written,
                Err(error) => return self.filesystem.truncate(ino, size).and(Err(error)),
            }
        }
        Ok(size)
    }

    /// Fills `buffer` from `offset` on, up to the object's end. Returns how many bytes that was.
    pub fn read(&mut self, id: ObjectId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let object = self.find(id)?;
        self.filesystem.read(object.ino, offset, buffer)
    }

    pub fn size(&mut self, id: ObjectId) -> Result<u64> {
        Ok(self.find(id)?.size)
    }

    pub fn delete(&mut self, id: ObjectId) -> Result<()> {
        let object = self.find(id)?;
        self.filesystem.unlink(object.parent, id.0.to_string().as_bytes())
    }

    /// Makes everything so far durable.
    pub fn sync(&mut self) -> Result<()> {
        self.filesystem.sync()
    }

    pub fn into_filesystem(self) -> Filesystem {
        self.filesystem
    }
}
