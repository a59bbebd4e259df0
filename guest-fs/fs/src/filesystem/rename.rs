//! Moving a name, in one change.

use std::collections::BTreeSet;

use super::Filesystem;
use super::names::Found;
use super::room::Effect;
use crate::error::{Error, Result, damaged};
use crate::format::entry::Entry;
use crate::format::inode::{Ino, Kind};

/// What becomes of a file that has the new name already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rename {
    Replace,
    /// It stays, and the rename fails.
    NoReplace,
    /// It gets the old name. There must be one.
    Exchange,
}

impl Filesystem {
    pub fn rename(
        &mut self,
        from: Ino,
        old_name: &[u8],
        to: Ino,
        new_name: &[u8],
        how: Rename,
    ) -> Result<()> {
        let source = self.find(from, old_name)?.entry()?;
        let (cookie, target) = match (self.find(to, new_name)?, how) {
            (Found::Entry(_), Rename::NoReplace) => return Err(Error::Exists),
            (Found::Entry(target), _) if target.ino == source.ino => return Ok(()),
            (Found::Entry(target), _) => (target.cookie, Some(target)),
            (Found::Vacancy(_), Rename::Exchange) => return Err(Error::NotFound),
            (vacancy, _) => (vacancy.vacancy()?, None),
        };
        self.check_no_loop(&source, to)?;
        match &target {
            Some(target) if how == Rename::Exchange => self.check_no_loop(target, from)?,
            Some(target) => self.check_removable(target, source.kind == Kind::Directory)?,
            None => {}
        }
        self.prepare(if target.is_some() { Effect::Shrinks } else { Effect::Grows })?;

        let orphan = self.change(|this| {
            this.remove_entry(from, &source)?;
            target.iter().try_for_each(|target| this.remove_entry(to, target))?;
            this.settle_in(to, Entry { name: new_name.to_vec(), cookie, ..source })?;
            match target {
                Some(Entry { ino, kind, .. }) if how == Rename::Exchange => {
                    this.settle_in(from, Entry { ino, kind, ..source }).map(|()| None)
                }
                Some(target) => Ok(this.drop_link(target.ino)?.then_some(target.ino)),
                None => Ok(None),
            }
        })?;
        orphan.map_or(Ok(()), |orphan| self.settle_unless_held(orphan))
    }

    fn settle_in(&mut self, directory: Ino, entry: Entry) -> Result<()> {
        self.add_entry(directory, &entry)?;
        self.edit(entry.ino, |moved| {
            if moved.kind == Kind::Directory {
                moved.parent = directory;
            }
        })
        .map(drop)
    }

    fn check_no_loop(&mut self, moved: &Entry, mut destination: Ino) -> Result<()> {
        let mut seen = BTreeSet::new();
        while moved.kind == Kind::Directory && destination != Ino::ROOT {
            if destination == moved.ino {
                return Err(Error::Invalid("a directory cannot be moved into itself"));
            } else if !seen.insert(destination) {
                return Err(damaged(format!("{destination} is its own ancestor")));
            }
            destination = self.inode(destination)?.parent;
        }
        Ok(())
    }
}
