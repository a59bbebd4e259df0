//! `explore_crashes` in real guests: planted bugs are found, and their correct twins pass.

use crate::harness::{Results, passes, run};
use crate::lab::{Lab, SMRLAB};

/// This many states let CI see each correct program pass its most demanding ones.
const FEW: u32 = 4;
const MANY: u32 = 100;

/// A program to crash-test. Scripts are on one line, and may use `$SETTING`.
struct Subject {
    drive: &'static str,
    guest: &'static str,
    prepare: &'static str,
    during: &'static str,
    check: &'static str,
}

impl Subject {
    fn explore(&self, setting: &str, states: u32) -> Results {
        let Self { drive, guest, prepare, during, check } = self;
        let script = |script| format!("run: {:?}", format!("SETTING='{setting}'; {script}"));
        let [prepare, during, check] = [prepare, during, check].map(script);
        run(&format!(
            "drives: {{main: {{write_cache: true, {drive}}}}}\nguest: {{{guest}}}\n\
             steps:\n- {prepare}\n\
             - explore_crashes: {{states: {states}, during: [{during}], check: [{check}]}}"
        ))
    }

    #[track_caller]
    fn fails_with(&self, setting: &str) -> Results {
        let results = self.explore(setting, MANY).failed("fails its check");
        // A check that is broken fails before any promise too.
        results.failed("The power failed after the mark")
    }

    #[track_caller]
    fn passes_with(&self, setting: &str, states: u32) {
        let results = self.explore(setting, states).passed();
        let checked = results.metric("crash.states");
        println!("{checked} states pass with `{setting}`");
        assert!(checked >= f64::from(FEW));
    }
}

const RAW: Subject = Subject {
    drive: "kind: conventional, capacity: 64MiB",
    guest: "",
    prepare: "true",
    during: "put() { yes | dd of=$DRIVE bs=4096 count=1 iflag=fullblock oflag=direct \"$@\"; }; \
             put seek=700; put $SETTING; put seek=1400; smrlab mark promised; put seek=9000",
    check: "[ -z \"$MARKS\" ] || dd if=$DRIVE bs=4096 count=1 iflag=direct | grep -q y",
};

const EXT4: Subject = Subject {
    drive: "kind: drive-managed, capacity: 256MiB",
    guest: "modules: [ext4], tools: [mkfs.ext4]",
    prepare: "mkfs.ext4 -q $DRIVE",
    during: "mount -t ext4 -o $SETTING $DRIVE $MNT; \
             for n in 1000 2000 3000; do seq $n > $MNT/$n; sync; smrlab mark $n; done",
    check: "mount -t ext4 $DRIVE $MNT; for n in $MARKS; do seq $n | cmp - $MNT/$n; done",
};

const RENAME: Subject = Subject {
    during: "mount -t ext4 $DRIVE $MNT; for n in 1000 2000 3000; do seq $n > $MNT/new; \
             $SETTING $MNT/new; mv $MNT/new $MNT/$n; sync $MNT; smrlab mark $n; done",
    ..EXT4
};

const SQLITE: Subject = Subject {
    guest: "modules: [ext4], tools: [mkfs.ext4, sqlite3]",
    prepare: "mkfs.ext4 -q $DRIVE; mount -t ext4 $DRIVE $MNT; \
              sqlite3 $MNT/db 'pragma journal_mode=wal; create table t(n)'; sync",
    during: "for n in 1 2 3; do sqlite3 $MNT/db \"pragma synchronous=$SETTING\" \
             \"insert into t values($n)\"; smrlab mark $n; done",
    check: "mount -t ext4 $DRIVE $MNT; [ $(sqlite3 $MNT/db 'pragma integrity_check') = ok ]; \
            [ $(sqlite3 $MNT/db 'select count(*) from t') -ge $(echo $MARKS | wc -w) ]",
    ..EXT4
};

/// Each program, with its planted bug and the setting that fixes it.
const PLANTED: [(Subject, &str, &str); 3] =
    [(EXT4, "nobarrier", "barrier"), (RENAME, "true", "sync"), (SQLITE, "off", "full")];

#[test]
fn a_missing_flush_is_shrunk_to_its_one_write_and_explained() {
    RAW.fails_with("").failed("after the mark `promised`").failed("It lost 1 write");
    RAW.passes_with("conv=fsync", FEW);
}

#[test]
fn planted_bugs_are_found_and_their_twins_pass() {
    // The tutorial's test covers the rename bug.
    for (subject, bug, fix) in [&PLANTED[0], &PLANTED[2]] {
        subject.fails_with(bug);
        subject.passes_with(fix, FEW);
    }
}

#[test]
fn zoned_filesystems_keep_their_promises() {
    let lab = Lab::new();
    let few = format!("steps.explore_crashes.states={FEW}");
    let mut smrlab = lab.command(SMRLAB);
    smrlab.args(["run", "crash-linux", "--accel", "tcg", "--jobs", "1", "--set", &few]);
    let smrlab = smrlab.args(["--only", "fs=btrfs", "--only", "fs=f2fs"]).spawn().unwrap();
    assert_eq!(Results::of(lab, smrlab).passed().metric("crash.states"), f64::from(FEW));
}

#[test]
#[ignore = "takes minutes"]
fn twins_pass_a_hundred_states() {
    PLANTED.iter().for_each(|(subject, _, fix)| subject.passes_with(fix, MANY));
}

#[test]
fn states_share_a_boot_and_nothing_else() {
    let results = passes(
        r#"
drives:
  main: {kind: conventional, capacity: 64MiB, write_cache: true}
guest: {modules: [loop]}
steps:
  - explore_crashes:
      states: 6
      during:
        - run: |
            touch /tmp/litter
            for n in 1 2 3 4; do echo $n | dd of=$DRIVE bs=4096 seek=$n conv=sync,fsync; done
      check:
        - run: |
            cat /proc/sys/kernel/random/boot_id >> $OUT/boots
            for file in /litter /tmp/litter /dev/shm/litter $MNT/litter; do [ ! -e $file ]; done
            if pidof sleep || grep litter /etc/passwd /proc/mounts; then exit 1; fi
            head -c 4096 $DRIVE | cmp -n 4096 - /dev/zero
            head -c 20480 $DRIVE | tr -d '\0\n' >> $OUT/seen; echo >> $OUT/seen

            mount -t tmpfs litter $MNT
            touch /litter /tmp/litter /dev/shm/litter $MNT/litter
            echo litter >> /etc/passwd
            echo litter | dd of=$DRIVE conv=fsync
            # It keeps the drive's pages in the cache, and the mount busy.
            (cd $MNT && exec setsid sleep 9999 < $DRIVE) &
            if [ $(wc -l < $OUT/boots) = 3 ]; then losetup /dev/loop0 $DRIVE; fi
"#,
    );
    let (boots, seen) = (results.read("out/boots"), results.read("out/seen"));
    let boots: Vec<_> = boots.lines().collect();
    let stays: Vec<_> = boots.chunk_by(PartialEq::eq).map(<[_]>::len).collect();
    assert_eq!(stays, [3, boots.len() - 3], "only the loop device calls for a new boot");
    assert!(results.read("output.log").contains("a loop, device-mapper or other"));
    let seen: std::collections::BTreeSet<_> = seen.lines().collect();
    assert!(seen.len() >= 4 && seen.iter().all(|it| "1234".starts_with(it)), "{seen:?}");
}

#[test]
fn a_check_that_ends_the_guest_fails_its_state_and_the_search_goes_on() {
    let results = passes(
        r#"
drives:
  main: {kind: conventional, capacity: 64MiB, write_cache: true}
steps:
  - explore_crashes:
      states: 3
      on_failure: count
      shrink: false
      during:
        - run: for n in 1 2 3; do echo $n | dd of=$DRIVE bs=4096 seek=$n conv=sync,fsync; done
      check:
        - run: echo >> $OUT/count
        - run: '[ $(wc -l < $OUT/count) != 1 ] || echo c > /proc/sysrq-trigger'
        - run: '[ $(wc -l < $OUT/count) != 2 ] || poweroff -f'
expect: [crash.states == 3, crash.failed == 2]
"#,
    );
    assert!(results.read("output.log").contains("kernel panicked: sysrq"));
}

#[test]
fn the_power_fails_in_the_middle_of_a_script_and_of_a_workload() {
    let results = passes(
        r#"
drives:
  main: {kind: caveat-scriptor, capacity: 64MiB, write_cache: true}
steps:
  - mkfs
  - mount
  - write_files: {count: 5, size: 8KiB}
  - sync
  - inject: {fault: power-cut, at_mark: two}
  - run: |
      for n in one two three; do echo $n > $MNT/$n; sync $MNT/$n; smrlab mark $n; done
      sleep 9999
  - mount
  - run: '[ "$MARKS" = "one two" ] && grep two $MNT/two && [ ! -e $MNT/three ]'
  - inject: {fault: power-cut, at_command: 12, commands: writes}
  - id: cut
    age: {fill: 4MiB, operations: 5000}
  - mount
  - verify
  - unmount
  - fsck
expect: [cut.drive.writes <= 12, work.verified_bytes >= 40960]
"#,
    );
    assert_eq!(results.read("output.log").matches("The power failed").count(), 2);
    assert_eq!(results.runs[0]["faults"][1]["fired"], 1);
}
