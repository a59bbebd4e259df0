//! Operations as a shell script, with the tools that Linux's bug reports use.

use super::operation::{Op, RangeCall};

/// The commands of `ops`, for an empty directory on the filesystem.
pub(super) fn lines(ops: &[Op]) -> Vec<String> {
    (1..).zip(ops).map(|(number, op)| line(number, op)).collect()
}

fn line(number: usize, op: &Op) -> String {
    // Each write has a byte of its own, which is never zero.
    let fill = format!("-S {:#04x}", (number - 1) % 255 + 1);
    match op {
        Op::Create(path) => format!("touch {path}"),
        Op::Mkdir(path) => format!("mkdir {path}"),
        Op::Unlink(path) => format!("rm {path}"),
        Op::Rmdir(path) => format!("rmdir {path}"),
        Op::Link { from, to } => format!("ln {from} {to}"),
        Op::Rename { from, to } => format!("mv -T {from} {to}"),
        Op::Range { call, path, offset, length } => {
            let (flags, command) = match call {
                RangeCall::Write => ("", format!("pwrite -q {fill} -b {length}")),
                RangeCall::Direct => ("-d ", format!("pwrite -q {fill} -b {length}")),
                RangeCall::Mapped => ("", format!("mmap 0 {}' -c 'mwrite {fill}", offset + length)),
                RangeCall::Allocate => ("", "falloc".to_owned()),
                RangeCall::AllocateKeepSize => ("", "falloc -k".to_owned()),
                RangeCall::Punch => ("", "fpunch".to_owned()),
                RangeCall::Zero => ("", "fzero".to_owned()),
                RangeCall::ZeroKeepSize => ("", "fzero -k".to_owned()),
                RangeCall::Collapse => ("", "fcollapse".to_owned()),
                RangeCall::Insert => ("", "finsert".to_owned()),
            };
            format!("xfs_io {flags}-c '{command} {offset} {length}' {path}")
        }
        Op::Append { path, length } => {
            format!("xfs_io -a -c 'pwrite -q {fill} -b {length} 0 {length}' {path}")
        }
        Op::Truncate { path, size } => format!("truncate -s {size} {path}"),
        Op::SetXattr { path, name, length } => {
            format!("setfattr -n {name} -v $(printf %0{length}d {number}) {path}")
        }
        Op::RemoveXattr { path, name } => format!("setfattr -x {name} {path}"),
        Op::Fsync(path) => format!("sync {path}"),
        Op::Fdatasync(path) => format!("sync -d {path}"),
        Op::Sync => "sync -f .".to_owned(),
    }
}
