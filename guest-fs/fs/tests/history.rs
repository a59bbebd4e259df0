//! What the filesystem tells a set of logs. This is a program of its own, because it registers one.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "fs/env.rs"]
mod env;

use std::cell::RefCell;
use std::sync::Once;

use smrlab_fs::strategy::{Attributes, Blocks, LogSpace, Logs, Strategy};
use smrlab_fs::{Filesystem, Ino};
use smrlab_units::Time;

use self::env::*;

thread_local! {
    static CALLS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

/// Records each call, and counts in the note how often the blocks were placed.
struct Spy;

impl Spy {
    fn record(call: &str, &Blocks { first, count, now, age, note, .. }: &Blocks) {
        let call = format!("{call} {first}+{count} at {now}, age {age:?}, note {note}");
        CALLS.with_borrow_mut(|calls| calls.push(call));
    }
}

impl Logs for Spy {
    fn count(&self) -> u8 {
        2
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn start(&mut self, space: &LogSpace) {
        assert_eq!((space.logs, space.segment, space.capacity), (2, 32, 40 * 32));
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        Self::record("new", blocks);
        blocks.note += 1;
        0
    }

    fn for_moved(&mut self, log: u8, blocks: &mut Blocks) -> u8 {
        Self::record(&format!("out of {log}:"), blocks);
        blocks.note += 1;
        // There is no such log, so it means the last.
        200
    }

    fn deleted(&mut self, blocks: &Blocks) {
        Self::record("deleted", blocks);
    }

    fn reclaimed(&mut self, log: u8, life: u64) {
        CALLS.with_borrow_mut(|calls| calls.push(format!("log {log} lived {life}")));
    }
}

fn formatted() -> TestEnv {
    static REGISTERED: Once = Once::new();
    let spy: Strategy<dyn Logs> = Strategy { name: "spy", about: "", make: || Box::new(Spy) };
    REGISTERED.call_once(|| spy.register().unwrap());
    TestEnv::formatted(ZONED, "logs: spy")
}

/// Commits, and returns the calls since the last time.
fn calls(fs: &mut Filesystem) -> Vec<String> {
    fs.sync().unwrap();
    CALLS.take()
}

fn write(fs: &mut Filesystem, ino: Ino, first: usize, blocks: usize) {
    fs.write(ino, (first * BLOCK) as u64, &vec![1; blocks * BLOCK]).unwrap();
}

#[test]
fn history_follows_blocks_through_overwrites_and_power_cuts() {
    let env = formatted();
    let mut fs = env.mount();
    let ino = put(&mut fs, "file", &[1; 10 * BLOCK]);
    assert_eq!(calls(&mut fs), ["new 0+10 at 0, age None, note 0"]);
    write(&mut fs, ino, 4, 2);
    write(&mut fs, ino, 4, 1);
    assert_eq!(calls(&mut fs), ["new 4+2 at 10, age Some(10), note 1"]);
    env.power_cut();

    let mut fs = env.mount();
    write(&mut fs, ino, 5, 7);
    fs.allocate(ino, 0, BLOCK as u64, smrlab_fs::Allocate::PunchHole).unwrap();
    let expected = [
        "new 5+1 at 12, age Some(2), note 2",
        "new 6+4 at 13, age Some(13), note 1",
        "new 10+2 at 17, age None, note 0",
        "deleted 0+1 at 19, age Some(19), note 1",
    ];
    assert_eq!(calls(&mut fs), expected);
    env.assert_consistent();
}

#[test]
fn cleaning_keeps_the_age_and_reports_the_zones_life() {
    let env = formatted();
    let mut fs = env.mount();
    let ino = put(&mut fs, "kept", &[1; 2 * BLOCK]);
    calls(&mut fs);
    for file in 0..20 {
        put(&mut fs, &format!("gone{file}"), &[1; 30 * BLOCK]);
        put(&mut fs, &format!("kept{file}"), &[1; 2 * BLOCK]);
        fs.sync().unwrap();
        fs.unlink(Ino::ROOT, format!("gone{file}").as_bytes()).unwrap();
    }
    calls(&mut fs);
    fs.idle(Time::seconds(10)).unwrap();
    let told = calls(&mut fs);
    assert_eq!(told[0], "out of 0: 0+2 at 642, age Some(642), note 1");
    assert_eq!(told.iter().find(|call| call.starts_with("log")).unwrap(), "log 0 lived 640");
    write(&mut fs, ino, 0, 2);
    assert_eq!(calls(&mut fs), ["new 0+2 at 642, age Some(642), note 2"]);
}

#[test]
fn the_notes_of_other_logs_are_not_passed_on() {
    let env = formatted();
    let mount = |logs| {
        let options = serde_yaml::from_str(&format!("logs: {logs}")).unwrap();
        Filesystem::mount(env.client(), &options).unwrap()
    };
    let mut fs = mount("adaptive");
    let ino = put(&mut fs, "file", &[1; 3 * BLOCK]);
    fs.unmount().unwrap();
    let mut fs = mount("spy");
    write(&mut fs, ino, 0, 3);
    assert_eq!(calls(&mut fs), ["new 0+3 at 0, age Some(0), note 0"]);
}

#[test]
fn the_deletion_of_many_extents_is_reported_before_the_commit() {
    let env = formatted();
    let mut fs = env.mount();
    let ino = put(&mut fs, "file", &[]);
    (0..1100).for_each(|block| write(&mut fs, ino, 2 * block, 1));
    calls(&mut fs);
    let commits = fs.commits();
    fs.truncate(ino, 0).unwrap();
    let early = CALLS.take().len();
    assert!(early > 1000 && fs.commits() == commits, "{early}");
    assert_eq!(early + calls(&mut fs).len(), 1100);
}
