//! A tool that only reads scenarios must not have to build what runs them.

use std::process::Command;

use smrlab_process::Run;

#[test]
fn the_format_depends_on_neither_the_server_nor_the_initramfs_builder() {
    let arguments =
        "tree --offline --locked --package smrlab-scenario --edges no-dev --prefix none";
    let tree = Command::new(env!("CARGO")).args(arguments.split(' ')).capture().unwrap();
    let crates: Vec<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(crates.contains(&"smrlab-fs"), "indirect dependencies are missing from {tree}");
    for name in ["smrlab-server", "smrlab-initramfs"] {
        assert!(!crates.contains(&name), "the format depends on {name}:\n{tree}");
    }
}
