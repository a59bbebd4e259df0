//! Random operations on a few names, so that they often meet the same files.

use super::model::Model;
use super::operation::{Op, RangeCall, TOP, join, split};
use crate::files::BLOCK;
use crate::rng::Rng;

const FILE_NAMES: [&str; 3] = ["a", "b", "c"];
const DIRECTORY_NAMES: [&str; 2] = ["D", "E"];
const XATTR_NAMES: [&str; 2] = ["user.x", "user.y"];
/// These straddle the sizes that filesystems keep within an inode.
const XATTR_LENGTHS: [u64; 4] = [6, 40, 200, 900];
/// Beyond these, nothing is added. Small trees of small files are quick to check.
const MAX_PATHS: usize = 14;
const MAX_DEPTH: usize = 3;
const MAX_BLOCKS: u64 = 24;
const MAX_BLOCKS_AT_ONCE: u64 = 5;

#[derive(Clone, Copy)]
enum Choice {
    Create,
    Mkdir,
    Unlink,
    Rmdir,
    Link,
    Rename,
    Write(RangeCall),
    Overwrite,
    Fallocate,
    Append,
    Truncate,
    SetXattr,
    RemoveXattr,
    Fsync,
    Fdatasync,
    Sync,
}

/// A choice that cannot be carried out is drawn again, so those that often cannot weigh more.
const WEIGHTS: [(Choice, usize); 18] = [
    (Choice::Create, 12),
    (Choice::Mkdir, 4),
    (Choice::Unlink, 5),
    (Choice::Rmdir, 4),
    (Choice::Link, 7),
    (Choice::Rename, 12),
    (Choice::Write(RangeCall::Write), 7),
    (Choice::Write(RangeCall::Direct), 4),
    (Choice::Write(RangeCall::Mapped), 8),
    (Choice::Overwrite, 7),
    (Choice::Fallocate, 11),
    (Choice::Append, 7),
    (Choice::Truncate, 5),
    (Choice::SetXattr, 7),
    (Choice::RemoveXattr, 8),
    (Choice::Fsync, 22),
    (Choice::Fdatasync, 4),
    (Choice::Sync, 2),
];

pub(crate) struct Generator {
    rng: Rng,
    /// The last operation that changed something.
    last_change: Option<Op>,
}

impl Generator {
    pub fn new(rng: Rng) -> Self {
        Self { rng, last_change: None }
    }

    /// An operation that `model` accepts.
    pub fn next(&mut self, model: &Model) -> Op {
        let paths: Vec<_> = model.paths().into_iter().map(|(path, _)| path).collect();
        loop {
            let Some(op) = self.draw(model, &paths) else { continue };
            let is_shallow = op.paths().iter().all(|path| path.split('/').count() <= MAX_DEPTH);
            if is_shallow && model.check(&op).is_ok() {
                self.last_change = Some(op.clone()).filter(|op| !op.is_sync());
                return op;
            }
        }
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        items.get(self.rng.index(items.len())).cloned()
    }

    fn draw(&mut self, model: &Model, paths: &[String]) -> Option<Op> {
        // `fdatasync` has the most to prove straight after a change to its file's data.
        if let Some(Op::Range { path, .. } | Op::Append { path, .. } | Op::Truncate { path, .. }) =
            &self.last_change
            && self.rng.below(6) == 0
        {
            return Some(Op::Fdatasync(path.clone()));
        }
        let choices = WEIGHTS.iter().flat_map(|&(it, weight)| std::iter::repeat_n(it, weight));
        let choice = self.pick(&choices.collect::<Vec<_>>())?;
        let (directories, files): (Vec<_>, Vec<_>) =
            paths.iter().cloned().partition(|path| model.is_directory(path));
        // Half of all operations stay with what the last one changed.
        let recent = self.last_change.as_ref().and_then(|op| op.paths().pop().map(str::to_owned));
        let stays = self.rng.below(2) == 0;
        let file = recent.clone().filter(|it| stays && files.contains(it)).or(self.pick(&files));
        let any = recent.filter(|_| stays).or(self.pick(paths))?;
        let directory = self.pick(&directories)?;
        let new_file = join(&directory, self.pick(&FILE_NAMES)?);
        let new_directory = join(&directory, self.pick(&DIRECTORY_NAMES)?);
        let has_room = paths.len() < MAX_PATHS;
        let name = self.pick(&XATTR_NAMES)?.to_owned();
        Some(match choice {
            Choice::Create if has_room => Op::Create(new_file),
            Choice::Mkdir if has_room => Op::Mkdir(new_directory),
            Choice::Link if has_room => Op::Link { from: file?, to: new_file },
            Choice::Create | Choice::Mkdir | Choice::Link => return None,
            Choice::Unlink => Op::Unlink(self.pick(&files)?),
            Choice::Rmdir => Op::Rmdir(directory),
            Choice::Rename if model.is_directory(&any) => {
                Op::Rename { from: any, to: new_directory }
            }
            Choice::Rename => Op::Rename { from: any, to: new_file },
            Choice::Write(call) => self.range(call, model, file?)?,
            Choice::Overwrite => {
                let size = model.size(file.as_ref()?).filter(|&size| size > 0)?;
                let offset = self.offset(size, false) % size;
                let length = self.length(false).min(size - offset);
                Op::Range { call: RangeCall::Write, path: file?, offset, length }
            }
            Choice::Fallocate => {
                let calls = RangeCall::ALL.iter().map(|it| it.0).filter(|it| !it.writes_data());
                let call = self.pick(&calls.collect::<Vec<_>>())?;
                self.range(call, model, file?)?
            }
            Choice::Append => {
                let path = file.filter(|it| model.size(it) < Some(MAX_BLOCKS * BLOCK.0))?;
                Op::Append { path, length: self.length(false) }
            }
            Choice::Truncate => {
                let size = self.offset(model.size(file.as_ref()?)?, false);
                Op::Truncate { path: file?, size }
            }
            Choice::SetXattr => {
                Op::SetXattr { path: any, name, length: self.pick(&XATTR_LENGTHS)? }
            }
            Choice::RemoveXattr => Op::RemoveXattr { path: any, name },
            Choice::Fsync => Op::Fsync(self.sync_target(model).unwrap_or(any)),
            Choice::Fdatasync => Op::Fdatasync(file?),
            Choice::Sync => Op::Sync,
        })
        // Two syncs in a row seldom promise anything new.
        .filter(|op| !op.is_sync() || self.last_change.is_some() || self.rng.below(4) == 0)
    }

    /// Mostly, something that the last operation has changed: a path of it, or its directory.
    fn sync_target(&mut self, model: &Model) -> Option<String> {
        let last = self.last_change.clone().filter(|_| self.rng.below(4) > 0)?;
        let changes_names = !matches!(
            last,
            Op::Range { .. }
                | Op::Append { .. }
                | Op::Truncate { .. }
                | Op::SetXattr { .. }
                | Op::RemoveXattr { .. }
        );
        let mut changed = last.paths();
        changed.extend(last.paths().iter().filter(|_| changes_names).map(|path| split(path).0));
        changed.retain(|path| *path == TOP || model.node_at(path).is_some());
        self.pick(&changed).map(str::to_owned)
    }

    fn range(&mut self, call: RangeCall, model: &Model, path: String) -> Option<Op> {
        let (size, is_aligned) = (model.size(&path)?, call.needs_whole_blocks());
        let (offset, length) = (self.offset(size, is_aligned), self.length(is_aligned));
        let grows_too_far = call == RangeCall::Insert && size > MAX_BLOCKS * BLOCK.0;
        (!grows_too_far).then_some(Op::Range { call, path, offset, length })
    }

    /// An offset within a file of `size`, or a little beyond it.
    fn offset(&mut self, size: u64, is_aligned: bool) -> u64 {
        let block = self.rng.below((size / BLOCK.0 + 2).min(MAX_BLOCKS));
        block * BLOCK.0 + self.part_of_block(is_aligned)
    }

    fn length(&mut self, is_aligned: bool) -> u64 {
        (1 + self.rng.below(MAX_BLOCKS_AT_ONCE)) * BLOCK.0 - self.part_of_block(is_aligned)
    }

    fn part_of_block(&mut self, is_aligned: bool) -> u64 {
        if is_aligned || self.rng.below(2) == 0 { 0 } else { self.rng.below(BLOCK.0) }
    }
}
