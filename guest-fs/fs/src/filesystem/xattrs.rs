//! Extended attributes. Each is its name's length, its name and its value, cut into items.

use std::ops::RangeInclusive;

use smrlab_codes::Class;

use super::room::Effect;
use super::{CLASS_XATTR, Filesystem};
use crate::error::{Error, Result};
use crate::format::codec::Reader;
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::key::{Key, Part};
use crate::format::node::LARGEST_VALUE;

/// Linux's limit, both for a value and for the list of a file's names.
const LARGEST_XATTR: usize = 65_536;
/// The offsets that one attribute has for its items.
const STRIDE: u64 = 256;

/// Whether [`Filesystem::set_xattr`] expects the attribute to exist.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetXattr {
    Either,
    Create,
    Replace,
}

fn items_at(ino: Ino, first: u64) -> RangeInclusive<Key> {
    Part::Xattr.key(ino, first).up_to(first.saturating_add(STRIDE - 1))
}

fn name_and_rest(bytes: &[u8]) -> Result<(&[u8], &[u8])> {
    let mut reader = Reader::new(bytes, "an extended attribute");
    let length = reader.byte()?;
    Ok((reader.bytes(length.into())?, reader.rest()))
}

fn offset_of(names: &[(u64, Vec<u8>)], name: &[u8]) -> Option<u64> {
    names.iter().find(|(_, known)| known == name).map(|&(first, _)| first)
}

impl Filesystem {
    /// Each attribute's first offset and name.
    fn xattr_names(&mut self, ino: Ino) -> Result<Vec<(u64, Vec<u8>)>> {
        self.attributes(ino)?;
        let mut names = Vec::new();
        self.store.scan(Part::Xattr.all(ino), |key, value| {
            if key.offset.is_multiple_of(STRIDE) {
                names.push((key.offset, name_and_rest(value)?.0.to_vec()));
            }
            Ok(true)
        })?;
        Ok(names)
    }

    fn has_own_class(&mut self, ino: Ino) -> Result<bool> {
        let Attributes { kind, class, .. } = self.attributes(ino)?;
        Ok(matches!(kind, Kind::File | Kind::Directory)
            && class != self.store.superblock.options.protect)
    }

    fn set_class_xattr(&mut self, ino: Ino, value: &[u8], how: SetXattr) -> Result<()> {
        let name = value.strip_suffix(b"\0").unwrap_or(value).trim_ascii();
        let class = Class::ALL.into_iter().find(|class| class.name().as_bytes() == name);
        let class =
            class.ok_or(Error::Invalid("a class is none, immutable-a, immutable-b or mutable"))?;
        if how == SetXattr::Create && self.has_own_class(ino)? {
            return Err(Error::Exists);
        }
        self.set_class(ino, class)
    }

    pub fn list_xattrs(&mut self, ino: Ino) -> Result<Vec<Vec<u8>>> {
        // Listed only where it tells something, so that a copy of the file takes the class along.
        let class = self.has_own_class(ino)?.then(|| CLASS_XATTR.into());
        Ok(self.xattr_names(ino)?.into_iter().map(|(_, name)| name).chain(class).collect())
    }

    pub fn xattr(&mut self, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
        if name == CLASS_XATTR.as_bytes() {
            return Ok(self.attributes(ino)?.class.name().into());
        }
        let first = offset_of(&self.xattr_names(ino)?, name).ok_or(Error::NoAttribute)?;
        let items = self.store.items(items_at(ino, first), usize::MAX)?;
        let bytes: Vec<u8> = items.into_iter().flat_map(|(_, piece)| piece).collect();
        Ok(name_and_rest(&bytes)?.1.to_vec())
    }

    pub fn set_xattr(&mut self, ino: Ino, name: &[u8], value: &[u8], how: SetXattr) -> Result<()> {
        let length = u8::try_from(name.len()).map_err(|_| Error::NameTooLong)?;
        if name.is_empty() || name.contains(&0) {
            return Err(Error::Invalid("an attribute's name must not be empty, nor hold a zero"));
        } else if value.len() > LARGEST_XATTR {
            return Err(Error::ValueTooLarge);
        } else if name == CLASS_XATTR.as_bytes() {
            return self.set_class_xattr(ino, value, how);
        }
        let names = self.xattr_names(ino)?;
        let listed: usize = names.iter().map(|(_, name)| name.len() + 1).sum();
        let first = match (offset_of(&names, name), how) {
            (Some(_), SetXattr::Create) => return Err(Error::Exists),
            (None, SetXattr::Replace) => return Err(Error::NoAttribute),
            (None, _) if listed + name.len() + 1 > LARGEST_XATTR => return Err(Error::NoSpace),
            (None, _) => names.last().map_or(0, |(last, _)| last.saturating_add(STRIDE)),
            (Some(first), _) => first,
        };
        self.prepare_for_items((value.len() / LARGEST_VALUE) as u64)?;
        self.replace_xattr(ino, first, &[&[length], name, value].concat())
    }

    pub fn remove_xattr(&mut self, ino: Ino, name: &[u8]) -> Result<()> {
        if name == CLASS_XATTR.as_bytes() {
            return self.set_class(ino, self.store.superblock.options.protect);
        }
        let first = offset_of(&self.xattr_names(ino)?, name).ok_or(Error::NoAttribute)?;
        self.prepare(Effect::Shrinks)?;
        self.replace_xattr(ino, first, &[])
    }

    fn replace_xattr(&mut self, ino: Ino, first: u64, bytes: &[u8]) -> Result<()> {
        let old = self.store.keys(items_at(ino, first), usize::MAX)?;
        self.change(|this| {
            old.into_iter().try_for_each(|key| this.store.remove(key))?;
            for (index, piece) in (0..).zip(bytes.chunks(LARGEST_VALUE)) {
                this.store.put(Part::Xattr.key(ino, first.saturating_add(index)), piece)?;
            }
            this.edit(ino, |_| {}).map(drop)
        })
    }
}
