//! Every short sequence of operations on a small set of files.

use super::model::{Model, Rules};
use super::operation::Op;

/// Each further operation multiplies the number of sequences by about 30.
pub(crate) const MAX_LENGTH: u64 = 3;

/// What every sequence starts from. It is synced.
const SETUP: [&str; 6] = [
    "mkdir D",
    "create a",
    "write a 0 12288",
    "setxattr a user.x 6",
    "create D/b",
    "write D/b 0 5000",
];

/// What a sequence is made of. Some of these are possible only after others.
const ALPHABET: [&str; 39] = [
    "create a",
    "create c",
    "create D/c",
    "mkdir D",
    "mkdir E",
    "rmdir D",
    "unlink a",
    "unlink c",
    "unlink D/b",
    "link a c",
    "link a D/c",
    "rename a c",
    "rename a D/c",
    "rename a D/b",
    "rename c a",
    "rename D/b a",
    "rename D E",
    "write a 1000 5000",
    "append a 5000",
    "append c 5000",
    "direct-write a 8192 8192",
    "mapped-write a 4000 200",
    "truncate a 2500",
    "truncate a 20000",
    "allocate a 8192 12288",
    "allocate-keep-size a 8192 12288",
    "punch a 3000 6000",
    "zero a 8192 12288",
    "zero-keep-size a 8192 12288",
    "collapse a 4096 4096",
    "insert a 4096 4096",
    "setxattr a user.x 200",
    "setxattr D user.x 6",
    "removexattr a user.x",
    "fsync a",
    "fsync c",
    "fsync D",
    "fsync .",
    "sync",
];

fn parsed(lines: &[&str]) -> Vec<Op> {
    lines.iter().map(|line| line.parse().expect("the tests parse every line")).collect()
}

pub(crate) fn setup() -> Vec<Op> {
    parsed(&SETUP)
}

/// Every sequence of `length` operations that can follow the setup, once with each sync that can
/// end it. None begins with a sync, or has two in a row.
pub(crate) fn sequences(length: u64) -> Vec<Vec<Op>> {
    let mut model = Model::new(Rules::default());
    setup().iter().for_each(|op| _ = model.apply(op));
    let mut all = Vec::new();
    extend(&model, &parsed(&ALPHABET), &mut Vec::new(), length, &mut all);
    all
}

fn extend(model: &Model, alphabet: &[Op], start: &mut Vec<Op>, more: u64, all: &mut Vec<Vec<Op>>) {
    if more == 0 {
        let paths = model.paths().into_iter().map(|(path, _)| path);
        let changed = start.last().and_then(|op| op.paths().pop().map(str::to_owned));
        let syncs = paths.map(Op::Fsync).chain(changed.map(Op::Fdatasync)).chain([Op::Sync]);
        let possible = syncs.filter(|sync| model.check(sync).is_ok());
        return all.extend(possible.map(|sync| [&start[..], &[sync]].concat()));
    }
    let may_sync = more > 1 && start.last().is_some_and(|last| !last.is_sync());
    for op in alphabet.iter().filter(|op| may_sync || !op.is_sync()) {
        let mut next = model.clone();
        if next.apply(op).is_ok() {
            start.push(op.clone());
            extend(&next, alphabet, start, more - 1, all);
            start.pop();
        }
    }
}
