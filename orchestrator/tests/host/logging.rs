//! `-v` and `SMRLAB_LOG`.

use std::fs::File;
use std::io::Read;

use nix::pty::{Winsize, openpty};

use crate::lab::{Lab, Ran, SMRLAB};
use crate::scenarios::{resting, writes};

fn logged(filter: &str, arguments: &str) -> Ran {
    let lab = Lab::new();
    let mut command = lab.file("s.yaml", writes("5", "")).command(SMRLAB);
    command.env("SMRLAB_LOG", filter).args(arguments.split(' ')).output().unwrap().into()
}

/// The levels that the log on standard error has lines of.
fn levels(ran: &Ran) -> Vec<&'static str> {
    ["INFO", "DEBUG"].into_iter().filter(|it| ran.stderr.contains(&format!(" {it} "))).collect()
}

#[test]
fn the_log_is_off_until_a_flag_or_the_variable_asks_for_it() {
    for (filter, arguments, expected) in [
        ("", "run s.yaml --json", &[][..]),
        ("", "-v run s.yaml --json", &["INFO"]),
        ("", "run s.yaml --json -vv", &["INFO", "DEBUG"]),
        ("Info", "run s.yaml --json", &["INFO"]),
        ("off", "run s.yaml --json --verbose", &["INFO"]),
        ("smrlab=off", "run s.yaml --json -vvv", &[]),
    ] {
        let ran = logged(filter, arguments).expect(0);
        assert_eq!(levels(&ran), expected, "{filter:?} {arguments}\n{}", ran.stderr);
        assert_eq!(ran.json()["runs"][0]["verdict"], "passed");
    }
}

#[test]
fn a_filter_chooses_crates_and_a_line_names_its_run() {
    let ran = logged("smrlab-process=debug", "run s.yaml").expect(0).says("smrlab-janitor");
    assert!(!ran.stderr.contains("smrlab_harness"), "{}", ran.stderr);
    let ran = logged("warn, smrlab_harness::execute=debug", "run s.yaml").expect(0);
    let step = ran.stderr.lines().find(|line| line.ends_with("starting step 1 (load: io)"));
    assert!(step.is_some_and(|line| line.contains("run{id=s-")), "{}", ran.stderr);
    assert!(!ran.stderr.contains("smrlab_process"), "{}", ran.stderr);
}

#[test]
fn a_bad_filter_is_refused_before_anything_runs() {
    for (filter, words) in [
        ("debgu", "SMRLAB_LOG: unknown level `debgu`; did you mean `debug`?"),
        ("smrlab_server", "a filter looks like `debug` or `warn,smrlab_server=debug`"),
        ("smrlab=", "unknown level ``"),
        ("server=debug", "`server` is not a target"),
    ] {
        let ran = logged(filter, "run s.yaml").expect(2).says(words);
        assert_eq!((ran.stdout.as_str(), ran.stderr.lines().count()), ("", 1));
    }
}

#[test]
fn on_a_terminal_no_log_line_is_printed_into_a_progress_bar() {
    let lab = Lab::new();
    let size = Winsize { ws_row: 24, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
    let terminal = openpty(&size, None).unwrap();
    let mut command = lab.file("s.yaml", resting("[500ms, 600ms]")).command(SMRLAB);
    command.args(["run", "s.yaml", "-vv", "--jobs", "1"]).env("TERM", "xterm");
    let child = command.stderr(terminal.slave).spawn().unwrap();
    drop(command);
    let mut screen = Vec::new();
    // Linux ends the master's input with EIO once the other side is closed.
    let _ = File::from(terminal.master).read_to_end(&mut screen);
    Ran::from(child.wait_with_output().unwrap()).expect(0);

    let screen = String::from_utf8_lossy(&screen);
    assert!(screen.contains("1/2 runs") && screen.contains("run ended"), "{screen}");
    for line in screen.lines().filter(|line| line.contains(" smrlab_")) {
        // What follows the last "erase line" code is what stays on the screen.
        let visible = line.rsplit("\x1b[2K").next().unwrap();
        assert!(!visible.contains("/2 runs"), "{line:?}");
    }
}
