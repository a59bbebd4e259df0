//! A filesystem in memory, as plain as can be.

use std::collections::BTreeMap;
use std::rc::Rc;

use nix::errno::Errno;
use smrlab_fs::{Allocate, CLASS_XATTR, Filesystem, Ino, Kind, Rename};

use super::operation::{Operation, Place};
use crate::env::{ACCESS, contents};

#[derive(Clone, PartialEq, Eq)]
pub struct Node {
    pub kind: Kind,
    pub mode: u16,
    /// A file's contents, or a link's target.
    pub bytes: Rc<Vec<u8>>,
    pub entries: BTreeMap<Vec<u8>, Ino>,
    pub xattrs: BTreeMap<Vec<u8>, Rc<Vec<u8>>>,
}

impl Node {
    fn new(kind: Kind, mode: u16, bytes: Vec<u8>) -> Self {
        Self { kind, mode, bytes: bytes.into(), entries: BTreeMap::new(), xattrs: BTreeMap::new() }
    }

    pub fn read(fs: &mut Filesystem, ino: Ino) -> smrlab_fs::Result<Self> {
        let attributes = fs.attributes(ino)?;
        let mut node = Self::new(attributes.kind, attributes.access.mode, Vec::new());
        match node.kind {
            Kind::File => node.bytes = contents(fs, ino)?.into(),
            Kind::Symlink => node.bytes = fs.read_link(ino)?.into(),
            _ => {
                let entries = fs.read_dir(ino, 0, usize::MAX)?.into_iter();
                node.entries = entries.map(|entry| (entry.name, entry.ino)).collect();
            }
        }
        // A class changes by itself, and must change nothing else.
        for name in fs.list_xattrs(ino)?.into_iter().filter(|name| name != CLASS_XATTR.as_bytes()) {
            node.xattrs.insert(name.clone(), fs.xattr(ino, &name)?.into());
        }
        Ok(node)
    }

    /// Whether a write that makes `new` of `old` could have got this far.
    fn is_between(&self, old: &Self, new: &Self) -> bool {
        let same_but_for_bytes = |other| Self { bytes: Rc::clone(&self.bytes), ..other } == *self;
        let byte = |node: &Self, at| node.bytes.get(at).copied().unwrap_or(0);
        same_but_for_bytes(old.clone())
            && (old.bytes.len()..=new.bytes.len()).contains(&self.bytes.len())
            && (0..self.bytes.len())
                .all(|at| [byte(old, at), byte(new, at)].contains(&self.bytes[at]))
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Tree(pub BTreeMap<Ino, Rc<Node>>);

impl Tree {
    /// Everything that has a name.
    pub fn read(fs: &mut Filesystem) -> smrlab_fs::Result<Self> {
        let (mut nodes, mut unread) = (BTreeMap::new(), vec![Ino::ROOT]);
        while let Some(ino) = unread.pop() {
            let node = Node::read(fs, ino)?;
            unread.extend(node.entries.values().filter(|ino| !nodes.contains_key(*ino)));
            nodes.insert(ino, node.into());
        }
        Ok(Self(nodes))
    }

    /// Without the files that have no name, but for `held`.
    pub fn pruned(mut self, held: Option<Ino>) -> Self {
        let named = self.0.values().flat_map(|node| node.entries.values().copied());
        let kept: Vec<_> = named.chain(held).chain([Ino::ROOT]).collect();
        self.0.retain(|ino, _| kept.contains(ino));
        self
    }

    /// An operation is all or nothing, except that one on a file's bytes may be done in part.
    pub fn is_between(&self, old: &Self, new: &Self, operation: &Operation) -> bool {
        let ino = match *operation {
            _ if self == old || self == new => return true,
            Operation::Write { ino, .. } | Operation::Allocate { ino, .. } => ino,
            _ => return false,
        };
        let (Some(node), Some(was)) = (self.0.get(&ino), old.0.get(&ino)) else { return false };
        let mut undone = self.clone();
        undone.0.insert(ino, Rc::clone(was));
        undone == *old && node.is_between(was, &new.0[&ino])
    }

    fn node(&mut self, ino: Ino) -> &mut Node {
        Rc::make_mut(self.0.get_mut(&ino).unwrap())
    }

    fn bytes(&mut self, ino: Ino, at_least: usize) -> &mut Vec<u8> {
        let bytes = Rc::make_mut(&mut self.node(ino).bytes);
        bytes.resize(bytes.len().max(at_least), 0);
        bytes
    }

    fn find(&self, (directory, name): &Place) -> Option<Ino> {
        self.0[directory].entries.get(name).copied()
    }

    fn set(&mut self, (directory, name): &Place, ino: Option<Ino>) {
        let entries = &mut self.node(*directory).entries;
        match ino {
            Some(ino) => entries.insert(name.clone(), ino),
            None => entries.remove(name),
        };
    }

    fn add(&mut self, place: &Place, ino: Ino) -> Result<(), Errno> {
        self.find(place).map_or(Ok(()), |_| Err(Errno::EEXIST))?;
        self.set(place, Some(ino));
        Ok(())
    }

    fn is_within(&self, inner: Ino, outer: Ino) -> bool {
        inner == outer || self.0[&outer].entries.values().any(|&child| self.is_within(inner, child))
    }

    fn check_removable(&self, ino: Ino, as_directory: bool) -> Result<(), Errno> {
        match (self.0[&ino].kind == Kind::Directory, as_directory) {
            (true, false) => Err(Errno::EISDIR),
            (false, true) => Err(Errno::ENOTDIR),
            _ if !self.0[&ino].entries.is_empty() => Err(Errno::ENOTEMPTY),
            _ => Ok(()),
        }
    }

    fn rename(&mut self, from: &Place, to: &Place, how: Rename) -> Result<(), Errno> {
        let (source, target) = (self.find(from).ok_or(Errno::ENOENT)?, self.find(to));
        match (target, how) {
            (Some(_), Rename::NoReplace) => return Err(Errno::EEXIST),
            (None, Rename::Exchange) => return Err(Errno::ENOENT),
            (Some(target), _) if target == source => return Ok(()),
            _ if self.is_within(to.0, source) => return Err(Errno::EINVAL),
            (Some(target), Rename::Exchange) if self.is_within(from.0, target) => {
                return Err(Errno::EINVAL);
            }
            (Some(target), Rename::Replace) => {
                self.check_removable(target, self.0[&source].kind == Kind::Directory)?;
            }
            _ => {}
        }
        self.set(from, target.filter(|_| how == Rename::Exchange));
        self.set(to, Some(source));
        Ok(())
    }

    fn allocate(&mut self, ino: Ino, offset: usize, end: usize, how: Allocate) {
        let grows = matches!(
            how,
            Allocate::Reserve { keep_size: false } | Allocate::Zero { keep_size: false }
        );
        let bytes = self.bytes(ino, if grows { end } else { 0 });
        if !matches!(how, Allocate::Reserve { .. }) {
            let size = bytes.len();
            bytes[offset.min(size)..end.min(size)].fill(0);
        }
    }

    /// `made` is the number that a new file gets.
    pub fn apply(&mut self, operation: &Operation, made: Ino) -> Result<(), Errno> {
        match operation {
            Operation::Make { place, kind, target } => {
                self.add(place, made)?;
                self.0.insert(made, Node::new(*kind, ACCESS.mode, target.0.clone()).into());
            }
            Operation::Link { ino, place } => self.add(place, *ino)?,
            Operation::Remove { place, as_directory } => {
                self.check_removable(self.find(place).ok_or(Errno::ENOENT)?, *as_directory)?;
                self.set(place, None);
            }
            Operation::Rename { from, to, how } => self.rename(from, to, *how)?,
            Operation::Write { ino, offset, data } => {
                let end = offset + data.0.len();
                self.bytes(*ino, end)[*offset..end].copy_from_slice(&data.0);
            }
            Operation::Truncate { ino, size } => self.bytes(*ino, *size).truncate(*size),
            &Operation::Allocate { ino, offset, length, how } => {
                self.allocate(ino, offset, offset + length, how);
            }
            Operation::Chmod { ino, mode } => self.node(*ino).mode = *mode,
            Operation::SetXattr { ino, name, value } => {
                self.node(*ino).xattrs.insert(name.clone(), value.0.clone().into());
            }
            Operation::RemoveXattr { ino, name } => {
                self.node(*ino).xattrs.remove(name).ok_or(Errno::ENODATA)?;
            }
            Operation::Close(_) | Operation::Sync | Operation::Idle => {}
        }
        Ok(())
    }
}
