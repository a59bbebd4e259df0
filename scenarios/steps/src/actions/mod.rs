//! One file for each step.

pub mod age;
pub mod array;
pub mod bulk_write;
pub mod compile;
pub mod delete_files;
pub mod file_ops;
pub mod fsck;
pub mod idle;
pub mod io;
pub mod large_file;
mod mkfs;
mod mount;
pub mod postmark;
pub mod power_cut;
pub mod read_files;
pub mod replay;
pub mod run;
pub mod save;
pub mod sweep;
pub mod sync;
pub mod unmount;
pub mod verify;
pub mod write_files;
