//! What `smrlab doctor` says of a QEMU that cannot run guests.

use crate::lab::{Lab, Ran, SMRLAB};

fn diagnosis(script: &str) -> String {
    let lab = Lab::new();
    lab.program("qemu", format!("#!/bin/sh\n{script}\n"));
    let mut doctor = lab.command(SMRLAB);
    doctor.args(["doctor", "--json"]).env("SMRLAB_QEMU", lab.path("qemu"));
    let report = Ran::from(doctor.output().unwrap()).expect(3).json();
    report["checks"][0]["detail"].as_str().unwrap().to_owned()
}

#[test]
fn each_way_for_qemu_to_be_unfit_has_its_own_words() {
    let current = "[ $1 = --version ] && exec echo QEMU emulator version 9.2.0";
    for (script, words) in [
        ("echo QEMU emulator version 6.2.0".to_owned(), "the oldest that works is 7.2"),
        ("echo hello".to_owned(), "does not give its version"),
        ("echo no libglib >&2; exit 127".to_owned(), "failed (exit status: 127): no libglib"),
        (format!("{current}; echo 'name \"e1000\"'"), "built without vhost-user-blk-pci"),
        (format!("{current}; echo bad module >&2; kill -9 $$"), "(SIGKILL)): bad module"),
    ] {
        let said = diagnosis(&script);
        assert!(said.contains(words), "{script}: {said}");
    }
}
