//! Extended attributes. Each is stored as its name's length, its name and its value, cut into
//! items.

use std::ops::RangeInclusive;
use std::time::SystemTime;

use smrlab_codes::Class;

use super::inodes;
use crate::error::{Error, Result};
use crate::format::codec::Reader;
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::key::{Item, Key};
use crate::format::node::MAX_VALUE;
use crate::store::{Editor, Tree};

/// The extended attribute that reads and sets a file's class.
pub const CLASS_XATTR: &str = "user.smrlab.protect";

/// Linux's limit, both for a value and for the list of a file's attribute names.
const MAX_XATTR: usize = 65_536;
/// Each attribute has this many consecutive key offsets for its items.
const STRIDE: u64 = 256;

/// Whether [`crate::Filesystem::set_xattr`] expects the attribute to exist.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetXattr {
    Either,
    Create,
    Replace,
}

pub fn list(tree: &mut Tree, ino: Ino) -> Result<Vec<Vec<u8>>> {
    // The class is listed only if it is not the default. A copy of the file then takes it along.
    let class = has_own_class(tree, ino)?.then(|| CLASS_XATTR.into());
    Ok(stored_names(tree, ino)?.into_iter().map(|(_, name)| name).chain(class).collect())
}

pub fn get(tree: &mut Tree, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
    if name == CLASS_XATTR.as_bytes() {
        return Ok(inodes::find(tree, ino)?.class.name().into());
    }
    let first = offset_of(&stored_names(tree, ino)?, name).ok_or(Error::NoAttribute)?;
    let items = tree.items(items_at(ino, first), usize::MAX)?;
    let bytes: Vec<u8> = items.into_iter().flat_map(|(_, piece)| piece).collect();
    Ok(split_name(&bytes)?.1.to_vec())
}

/// What setting or removing an attribute comes to.
pub enum XattrChange {
    /// [`CLASS_XATTR`] is not stored as an attribute: the file has to move to this class.
    Class(Class),
    Stored(XattrEdit),
}

impl XattrChange {
    pub fn check_set(
        tree: &mut Tree,
        ino: Ino,
        name: &[u8],
        value: &[u8],
        how: SetXattr,
    ) -> Result<Self> {
        let length = u8::try_from(name.len()).map_err(|_| Error::NameTooLong)?;
        if name.is_empty() || name.contains(&0) {
            return Err(Error::Invalid("an attribute's name must not be empty, nor hold a zero"));
        } else if value.len() > MAX_XATTR {
            return Err(Error::ValueTooLarge);
        } else if name == CLASS_XATTR.as_bytes() {
            let class = parse_class(value)?;
            let is_refused = how == SetXattr::Create && has_own_class(tree, ino)?;
            return if is_refused { Err(Error::Exists) } else { Ok(Self::Class(class)) };
        }
        let names = stored_names(tree, ino)?;
        let listed: usize = names.iter().map(|(_, name)| name.len() + 1).sum();
        let first = match (offset_of(&names, name), how) {
            (Some(_), SetXattr::Create) => return Err(Error::Exists),
            (None, SetXattr::Replace) => return Err(Error::NoAttribute),
            (None, _) if listed + name.len() + 1 > MAX_XATTR => return Err(Error::NoSpace),
            (None, _) => names.last().map_or(0, |(last, _)| last.saturating_add(STRIDE)),
            (Some(first), _) => first,
        };
        let (bytes, full_items) = ([&[length], name, value].concat(), value.len() / MAX_VALUE);
        Ok(Self::Stored(XattrEdit { ino, first, bytes, full_items: Some(full_items as u64) }))
    }

    pub fn check_remove(tree: &mut Tree, ino: Ino, name: &[u8]) -> Result<Self> {
        if name == CLASS_XATTR.as_bytes() {
            return Ok(Self::Class(tree.superblock().options.protect));
        }
        let first = offset_of(&stored_names(tree, ino)?, name).ok_or(Error::NoAttribute)?;
        Ok(Self::Stored(XattrEdit { ino, first, bytes: Vec::new(), full_items: None }))
    }
}

/// The checked replacement of one attribute's items.
pub struct XattrEdit {
    ino: Ino,
    first: u64,
    bytes: Vec<u8>,
    full_items: Option<u64>,
}

impl XattrEdit {
    /// How many items of the maximum size it adds to the tree, or `None` if it only removes.
    pub fn full_items(&self) -> Option<u64> {
        self.full_items
    }

    pub fn apply(self, now: SystemTime, editor: &mut Editor) -> Result<()> {
        let Self { ino, first, bytes, .. } = self;
        let old = editor.keys(items_at(ino, first), usize::MAX)?;
        old.into_iter().try_for_each(|key| editor.remove(key))?;
        for (index, piece) in (0..).zip(bytes.chunks(MAX_VALUE)) {
            editor.put(Item::Xattr.key(ino, first.saturating_add(index)), piece)?;
        }
        inodes::edit(now, editor, ino, |_| {}).map(drop)
    }
}

fn parse_class(value: &[u8]) -> Result<Class> {
    let name = value.strip_suffix(b"\0").unwrap_or(value).trim_ascii();
    let class = Class::ALL.into_iter().find(|class| class.name().as_bytes() == name);
    class.ok_or(Error::Invalid("a class is none, immutable-a, immutable-b or mutable"))
}

/// Whether the inode's class differs from the filesystem's default.
fn has_own_class(tree: &mut Tree, ino: Ino) -> Result<bool> {
    let Attributes { kind, class, .. } = inodes::find(tree, ino)?;
    Ok(matches!(kind, Kind::File | Kind::Directory) && class != tree.superblock().options.protect)
}

/// Returns the first key offset and the name of each stored attribute.
fn stored_names(tree: &mut Tree, ino: Ino) -> Result<Vec<(u64, Vec<u8>)>> {
    inodes::find(tree, ino)?;
    let mut names = Vec::new();
    tree.scan(Item::Xattr.all(ino), |key, value| {
        if key.offset.is_multiple_of(STRIDE) {
            names.push((key.offset, split_name(value)?.0.to_vec()));
        }
        Ok(true)
    })?;
    Ok(names)
}

fn items_at(ino: Ino, first: u64) -> RangeInclusive<Key> {
    Item::Xattr.key(ino, first).up_to(first.saturating_add(STRIDE - 1))
}

/// Splits a stored attribute into its name and what follows the name.
fn split_name(bytes: &[u8]) -> Result<(&[u8], &[u8])> {
    let mut reader = Reader::new(bytes, "an extended attribute");
    let length = reader.byte()?;
    Ok((reader.bytes(length.into())?, reader.rest()))
}

fn offset_of(names: &[(u64, Vec<u8>)], name: &[u8]) -> Option<u64> {
    names.iter().find(|(_, known)| known == name).map(|&(first, _)| first)
}
