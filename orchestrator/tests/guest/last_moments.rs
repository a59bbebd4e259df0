//! What is left to look at when a guest ends badly, and the ways to look into one that still runs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Child;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::{Results, command, passes, run};
use crate::lab::{Lab, Ran};

const DRIVE: &str = "drives: {main: {kind: conventional, capacity: 64MiB}}\n";

#[test]
fn out_has_every_kind_of_change_up_to_a_panic() {
    let results = run(r#"
guest: {cpus: 2}
steps:
  - run: |
      cd "$OUT"
      mkdir -p a/b many && echo deep > a/b/c && exec 3>> a/b/c && mv a moved && echo more >&3
      printf 0123456789 > patched && printf xy | dd of=patched bs=1 seek=3 conv=notrunc
      truncate -s 8 patched && ln patched twin && printf z >> twin
      echo old > target && echo new > source && mv source target
      echo gone > gone && exec 4<> gone && rm gone && echo still >&4 && grep still /proc/self/fd/4
      echo file > linked && ln -s target link && mv link linked && grep new linked
      for n in $(seq 200); do : > many/a-rather-long-name-$n; done && rm -r many
      su nobody -c 'echo mine > own' && [ "$(stat -c %U own)" = nobody ]
      seq 200000 > numbers
      echo last words > last; echo c > /proc/sysrq-trigger
"#)
    .failed("kernel panicked");
    let names = fs::read_dir(results.path("out")).unwrap().map(|it| it.unwrap().file_name());
    let mut names: Vec<_> = names.collect();
    names.sort();
    assert_eq!(names, ["last", "moved", "numbers", "own", "patched", "target", "twin"]);
    let files = ["moved/b/c", "patched", "twin", "target", "last"];
    let expected = ["deep\nmore\n", "012xy567z", "012xy567z", "new\n", "last words\n"];
    assert_eq!(files.map(|file| results.read(&format!("out/{file}"))), expected);
    assert_eq!(
        results.read("out/numbers"),
        String::from_iter((1..=200_000).map(|n| format!("{n}\n")))
    );
}

#[test]
fn out_ends_exactly_where_the_power_fails() {
    let results = passes(&format!(
        r#"{DRIVE}
steps:
  - inject: {{fault: power-cut, commands: writes, at_command: 4}}
  - run: |
      for n in 1 2 3 4 5 6; do
        echo $n >> "$OUT/begun"
        dd if=/dev/zero of="$DRIVE" bs=4096 count=1 oflag=direct || true
      done
  - run: echo again >> "$OUT/begun"
"#
    ));
    assert_eq!(results.read("out/begun"), "1\n2\n3\n4\nagain\n");
}

#[test]
fn a_step_that_times_out_leaves_its_files_and_the_blocked_tasks() {
    let results = run(&format!(
        r#"{DRIVE}
steps:
  - inject: {{fault: hang, commands: writes}}
  - run: |
      dd if=/dev/zero of="$DRIVE" bs=4096 count=1 oflag=direct &
      until grep -q 'State:.D' /proc/$!/status; do sleep 0.1; done
  - {{run: 'echo waiting > "$OUT/note"; sleep 9999', timeout: 5s}}
"#
    ))
    .failed("timed out")
    .failed("Blocked in the kernel, as console.log shows: dd");
    assert!(results.read("console.log").contains("io_schedule"));
    assert_eq!(results.read("out/note"), "waiting\n");
}

/// Reads `smrlab`'s standard error up to the first line that starts with `start`, and returns the
/// rest of that line.
fn await_line(smrlab: &mut Child, start: &str) -> String {
    let lines = BufReader::with_capacity(1, smrlab.stderr.as_mut().unwrap()).lines();
    lines.map(Result::unwrap).find_map(|line| Some(line.strip_prefix(start)?.to_owned())).unwrap()
}

#[test]
fn a_run_can_be_followed_and_keeps_its_files_when_interrupted() {
    let lab = Lab::new();
    let scenario = "steps: [run: 'echo so far > $OUT/work; echo midway; sleep 9999']";
    let mut smrlab = command(&lab, scenario).arg("--follow").spawn().unwrap();
    await_line(&mut smrlab, "midway");
    kill(Pid::from_raw(smrlab.id().cast_signed()), Signal::SIGINT).unwrap();
    let results = Results::of(lab, smrlab).ended(130, "skipped", "interrupted");
    assert_eq!(results.read("out/work"), "so far\n");
    assert!(results.read("output.log").contains("midway") && results.path("console.log").exists());

    // The folder is no result, so `--resume` starts the run again.
    let mut again = command(&results.lab, scenario);
    let again = again.arg("--resume").env("SMRLAB_QEMU", "/no/qemu").output().unwrap();
    Ran::from(again).expect(3).says("0 runs finished, 1 to go");
}

#[test]
fn gdb_attaches_with_the_printed_command_and_nothing_times_out_meanwhile() {
    let lab = Lab::new();
    let scenario = "timeout: 1ms\nguest: {boot_timeout: 1ms}\n\
                    steps: [run: 'grep -w nokaslr /proc/cmdline; grep -x mine /sys/class/dmi/id/*_serial']";
    let options =
        ["--gdb", "--qemu-arg=-S", "--qemu-arg", "-smbios", "--qemu-arg=type=1,serial=mine"];
    let mut smrlab = command(&lab, scenario).args(options).spawn().unwrap();
    let attach = await_line(&mut smrlab, "To attach: ") + " -batch -ex 'p/x $rip' -ex detach";
    // The CPU is still at its reset vector.
    Ran::from(lab.command("sh").args(["-c", &attach]).output().unwrap()).expect(0).says("= 0xfff0");
    let results = Results::of(lab, smrlab).passed();
    assert!(results.runs[0]["command"].as_str().unwrap().contains(" --qemu-arg=-S "));
}
