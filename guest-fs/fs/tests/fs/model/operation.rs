//! Random file operations.

use std::fmt;

use smrlab_fs::{Allocate, Changes, Error, Filesystem, Ino, Kind, Rename, SetXattr};
use smrlab_units::{Seed, Time};

use super::tree::Tree;
use crate::env::{ACCESS, BLOCK, pattern};

/// A directory, and a name in it.
pub type Place = (Ino, Vec<u8>);

/// Bytes that would drown a failure's message.
#[derive(Clone)]
pub struct Blob(pub Vec<u8>);

impl fmt::Debug for Blob {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0.len())
    }
}

#[derive(Debug, Clone)]
pub enum Operation {
    Make { place: Place, kind: Kind, target: Blob },
    Link { ino: Ino, place: Place },
    Remove { place: Place, as_directory: bool },
    Rename { from: Place, to: Place, how: Rename },
    Write { ino: Ino, offset: usize, data: Blob },
    Truncate { ino: Ino, size: usize },
    Allocate { ino: Ino, offset: usize, length: usize, how: Allocate },
    Chmod { ino: Ino, mode: u16 },
    SetXattr { ino: Ino, name: Vec<u8>, value: Blob },
    RemoveXattr { ino: Ino, name: Vec<u8> },
    Close(Ino),
    Sync,
    Idle,
}

pub struct Generator(pub Seed);

impl Generator {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.with(0);
        (self.0.0 % bound as u64) as usize
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Of any order of magnitude up to `max`, and often whole blocks.
    fn length(&mut self, max: usize) -> usize {
        let scale = max >> self.pick(&[0, 0, 1, 2, 3, 4, 5, 9]);
        let length = 1 + self.below(scale.max(1));
        if self.below(3) == 0 && max > BLOCK { length.next_multiple_of(BLOCK) } else { length }
    }

    fn blob(&mut self, max: usize) -> Blob {
        let length = self.length(max);
        Blob(pattern(self.0.0, length))
    }

    pub fn inode(&mut self, tree: &Tree, kind: Kind) -> Option<Ino> {
        let inodes = tree.0.iter().filter(|(_, node)| node.kind == kind);
        let inodes: Vec<_> = inodes.map(|(&ino, _)| ino).collect();
        (!inodes.is_empty()).then(|| self.pick(&inodes))
    }

    fn any_place(&mut self, tree: &Tree) -> Place {
        let name = format!("{}{}", "n".repeat(self.pick(&[1, 1, 250])), self.below(12));
        (self.inode(tree, Kind::Directory).unwrap(), name.into_bytes())
    }

    fn used_place(&mut self, tree: &Tree) -> Place {
        let mut places = vec![self.any_place(tree)];
        for (&directory, node) in &tree.0 {
            places.extend(node.entries.keys().map(|name| (directory, name.clone())));
        }
        self.pick(&places)
    }

    fn on_names(&mut self, tree: &Tree, grows: bool) -> Operation {
        let (place, from) = (self.any_place(tree), self.used_place(tree));
        let named = tree.0[&from.0].entries.get(&from.1).copied();
        let is_directory = named.is_some_and(|ino| tree.0[&ino].kind == Kind::Directory);
        let make = |place, kind, target| Operation::Make { place, kind, target };
        match (self.below(if grows { 18 } else { 36 }), named) {
            (0..8, _) => make(place, Kind::File, Blob(Vec::new())),
            (8, _) => make(place, Kind::Directory, Blob(Vec::new())),
            (9, _) => make(place, Kind::Symlink, self.blob(4095)),
            (10, Some(ino)) if !is_directory => Operation::Link { ino, place },
            (10..15, _) => {
                let to = if self.below(2) == 0 { place } else { self.used_place(tree) };
                let how = self.pick(&[Rename::Replace, Rename::NoReplace, Rename::Exchange]);
                Operation::Rename { from, to, how }
            }
            _ => {
                Operation::Remove { place: from, as_directory: is_directory ^ (self.below(9) == 0) }
            }
        }
    }

    fn on_file(&mut self, ino: Ino, size: usize) -> Operation {
        let anywhere = self.length(size + 8 * BLOCK);
        let (offset, length) = (self.pick(&[0, size, size, anywhere]), self.length(48 * BLOCK));
        let (name, keep_size) = (vec![b'a' + self.below(4) as u8], self.below(2) == 0);
        match self.below(40) {
            0..24 => Operation::Write { ino, offset, data: self.blob(96 * BLOCK) },
            24..26 => Operation::Truncate { ino, size: anywhere },
            26..29 => {
                let (reserve, zero) =
                    (Allocate::Reserve { keep_size }, Allocate::Zero { keep_size });
                let how = self.pick(&[reserve, zero, Allocate::PunchHole]);
                Operation::Allocate { ino, offset, length, how }
            }
            29 => Operation::Chmod { ino, mode: self.below(0o1000) as u16 },
            30..33 => Operation::SetXattr { ino, name, value: self.blob(65_536) },
            33 => Operation::RemoveXattr { ino, name },
            _ => Operation::Close(ino),
        }
    }

    /// While the filesystem `grows`, more is made than removed.
    pub fn operation(&mut self, tree: &Tree, grows: bool) -> Operation {
        match (self.below(100), self.inode(tree, Kind::File)) {
            (0..3, _) => Operation::Sync,
            (3, _) => Operation::Idle,
            (35.., Some(ino)) => self.on_file(ino, tree.0[&ino].bytes.len()),
            _ => self.on_names(tree, grows),
        }
    }
}

impl Operation {
    /// Returns the inode that it made, if any.
    pub fn run(&self, fs: &mut Filesystem) -> smrlab_fs::Result<Option<Ino>> {
        match self {
            Self::Make { place: (directory, name), kind, target } => {
                let made = match kind {
                    Kind::Symlink => fs.symlink(*directory, name, &target.0, ACCESS),
                    _ => fs.mknod(*directory, name, *kind, ACCESS, 0),
                };
                return Ok(Some(made?.ino));
            }
            Self::Link { ino, place } => _ = fs.link(*ino, place.0, &place.1)?,
            Self::Remove { place, as_directory: true } => fs.rmdir(place.0, &place.1)?,
            Self::Remove { place, as_directory: false } => fs.unlink(place.0, &place.1)?,
            Self::Rename { from, to, how } => fs.rename(from.0, &from.1, to.0, &to.1, *how)?,
            Self::Write { ino, offset, data } => {
                if fs.write(*ino, *offset as u64, &data.0)? < data.0.len() {
                    return Err(Error::NoSpace);
                }
            }
            Self::Truncate { ino, size } => fs.truncate(*ino, *size as u64)?,
            &Self::Allocate { ino, offset, length, how } => {
                fs.allocate(ino, offset as u64, length as u64, how)?;
            }
            Self::Chmod { ino, mode } => {
                let mut changes = Changes::default();
                changes.mode = Some(*mode);
                fs.set_attributes(*ino, changes)?;
            }
            Self::SetXattr { ino, name, value } => {
                fs.set_xattr(*ino, name, &value.0, SetXattr::Either)?;
            }
            Self::RemoveXattr { ino, name } => fs.remove_xattr(*ino, name)?,
            Self::Close(ino) => fs.finish_writing(*ino)?,
            Self::Sync => fs.sync()?,
            Self::Idle => _ = fs.idle(Time::millis(100))?,
        }
        Ok(None)
    }

    /// Whether it must work in a full filesystem too.
    pub fn needs_no_space(&self) -> bool {
        use Operation::*;
        matches!(self, Remove { .. } | Chmod { .. } | RemoveXattr { .. } | Close(_) | Sync | Idle)
    }
}
