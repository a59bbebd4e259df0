//! Each kind of mistake is refused with its line and its remedy.

use crate::{HEAD, load, refused};

/// Each case is the text after `head`, the line at fault, and words of the message.
#[track_caller]
fn all_refused(head: &str, cases: &[(&str, usize, &str)]) {
    for (text, line, words) in cases {
        refused(format!("{head}{text}\n"), &[], &format!("s.yaml:{line}: "), words);
    }
}

#[test]
fn unknown_names_get_the_nearest_valid_one() {
    all_refused(
        HEAD,
        &[
            ("stpes: [mkfs]", 3, "did you mean `steps`?"),
            ("steps:\n- mkfs\n- mont", 5, "unknown step `mont`; did you mean `mount`?"),
            ("steps:\n- power-cut", 4, "did you mean `power_cut`?"),
            ("steps:\n- id: a\n  mkfz: {}", 5, "did you mean `mkfs`?"),
            ("steps:\n- mkfs:\n  timout: 1s", 5, "did you mean `timeout`?"),
            ("steps:\n- mkfs:\n    alocator: best-fit", 5, "did you mean `allocator`?"),
            ("steps:\n- mkfs:\n    alocator:", 5, "did you mean `allocator`?"),
            ("steps:\n- mkfs:\n    allocator: bestfit", 5, "did you mean `best-fit`?"),
            ("steps:\n- inject: {drive: mian, fault: dead}", 4, "main"),
            ("steps: [mkfs]\nguest:\n  memroy: 1GiB", 5, "did you mean `memory`?"),
            ("steps: [mkfs]\nexpect:\n- drive.raeds > 0", 5, "did you mean `drive.reads`?"),
            ("steps: [mkfs]\nexpect:\n- drive.reads > drive.write", 5, "`drive.writes`?"),
            ("steps: [{id: make, mkfs: }]\ncompare:\n- mak.drive.reads", 5, "`make.drive.reads`?"),
            ("matrix: {size: [1s]}\nsteps:\n- idle: ${{ sise }}", 5, "did you mean `size`?"),
            ("matrix: {size: [1s]}\nsteps:\n- idle: ${{ matrix.size }}", 5, "did you mean `size`?"),
            ("matrix: {m: [{time: 1s}]}\nsteps:\n- idle: ${{ m.tim }}", 5, "did you mean `time`?"),
            ("matrix: {m: [one, two]}\nsteps: [mkfs]\nexclude:\n- n: one", 6, "did you mean `m`?"),
            (
                "matrix: {m: [one, two]}\nsteps: [mkfs]\nexclude:\n- m: tow",
                6,
                "did you mean `two`?",
            ),
        ],
    );
}

#[test]
fn the_users_metrics_and_cases_are_checked() {
    all_refused(
        &HEAD.replace("runs_on: host", "runs_on: vm"),
        &[
            ("steps: [run: a]\nexpect: [user.rows > 0]", 4, "declare your own under `metrics`"),
            ("steps: [run: a]\nmetrics: {rows: {}}\ncompare: [user.rwos]", 5, "`user.rows`?"),
            ("steps: [run: a]\nmetrics:\n  rows: {better: more}", 5, "higher"),
            ("steps: [run: a]\nmetrics:\n  a.b: {}", 5, "cannot be a metric's name"),
            ("steps:\n- mkfs:\n  cases: a.xml", 5, "only a `run` step"),
            ("steps:\n- run: a\n  case: a.xml", 5, "did you mean `cases`?"),
            ("steps:\n- run: a\n  cases: ../a.xml", 5, "not a path inside $OUT"),
            ("steps:\n- run: a\n  cases: 'a[.xml'", 5, "not a pattern"),
            ("steps:\n- run: a\n  known_failures: [one]", 5, "`cases` must name"),
        ],
    );
}

#[test]
fn nothing_is_suggested_for_a_name_that_is_near_no_valid_one() {
    for text in ["banana: 1", "steps: [banana]", "steps: [mkfs]\nexpect: [drive.banana > 0]"] {
        let error = crate::try_load(format!("{HEAD}{text}"), &[]).unwrap_err();
        assert!(error.contains("banana`") && !error.contains("did you mean"), "{error}");
    }
}

#[test]
fn a_drive_is_checked_key_by_key() {
    all_refused(
        "steps: [mkfs]\ndrives:\n  main:\n",
        &[
            ("    capcity: 1GiB", 4, "did you mean `capacity`?"),
            ("    atach: scsi", 4, "did you mean `attach`?"),
            ("    attach: sata", 4, "blk, scsi"),
            ("    kind: caveat_scriptor", 4, "`caveat-scriptor`"),
            ("    kind: conventional\n    profile: desktop-7000", 5, "desktop-7200"),
            ("    kind: conventional\n    profile: ./none.yaml", 5, "none.yaml"),
            ("    kind: conventional\n    image: none.img", 5, "none.img"),
            ("    kind: conventional\n    capacity: 128", 5, "units"),
            ("    faults:\n      soft_failure_rat: 0.1", 5, "did you mean `soft_failure_rate`?"),
            ("    faults:\n      soft_failure_rate: 2", 5, "from 0 to 1"),
            ("    kind: conventional\n    count: 0", 5, "1 or more"),
            ("    kind: conventional\n    count: 65", 5, "at most 64"),
            (
                "    {kind: conventional, count: 2}\n  main1: {kind: conventional}",
                5,
                "$DRIVE_MAIN1",
            ),
            ("    kind: conventional\n  a/b: {kind: conventional}", 5, "cannot be a drive's name"),
        ],
    );
}

#[test]
fn a_repeated_key_is_refused_wherever_it_is() {
    all_refused(
        HEAD,
        &[
            ("steps: [mkfs]\nsteps: [mkfs]", 4, "the key `steps` is repeated"),
            ("steps:\n- mkfs:\n    trim: true\n    trim: true", 6, "the key `trim` is repeated"),
            ("guest:\n  share:\n    /a: .\n    '/a': .", 6, "the key `/a` is repeated"),
            ("matrix:\n  m: [1]\n  m: [2]", 5, "the key `m` is repeated"),
            ("matrix:\n  m:\n  - 1: a\n    '1': b", 6, "the key `1` is repeated"),
            (
                "matrix: {m: [a]}\nguest:\n  share:\n    /a: .\n    /${{ m }}: .",
                7,
                "`/a` is repeated",
            ),
        ],
    );
}

#[test]
fn wrong_values_are_refused() {
    all_refused(
        HEAD,
        &[
            ("steps: [mkfs]\nrepeat: 0", 4, "1 or more"),
            ("steps: [mkfs]\nrepeat: 1.000", 4, "a whole number"),
            ("steps: [mkfs]\nseed: -1", 4, "a whole number"),
            ("steps: [mkfs]\nseed: 18446744073709551615\nrepeat: 2", 5, "there are not 2 seeds"),
            ("steps: [mkfs]\ntimeout: 30", 4, "is not a time"),
            ("steps:\n- mkfs:\n  timeout: 0s", 5, "more than 0"),
            ("steps: []", 3, "needs a list of `steps`"),
            ("steps:\n- id: lonely", 4, "name one step"),
            ("steps:\n- mkfs:\n  mount:", 5, "two steps"),
            ("steps:\n- mkfs: [best-fit]", 4, "expected keys and values, but found a list"),
            ("steps:\n- idle", 4, "expected a time"),
            ("steps:\n- {id: a, mkfs: }\n- {id: a, mount: }", 5, "two steps have the id `a`"),
            ("steps:\n- {id: a.b, mkfs: }", 4, "cannot be a step's id"),
            (
                "steps:\n- mkfs\n- mount\n- age:\n    fill: 1MiB\n    operations: 0",
                8,
                "more than 0",
            ),
            ("steps:\n- replay:\n    trace: none.csv", 5, "none.csv"),
            ("steps: [mkfs]\nexpect:\n- drive.reads = 0", 5, "METRIC OP NUMBER"),
            ("steps: [mkfs]\nmatrix: [a, b]", 4, "`matrix` needs keys"),
            ("steps: [mkfs]\nmatrix:\n  m: []", 5, "has no values"),
            ("steps: [mkfs]\nmatrix:\n  m:\n  - a\n  - a", 7, "the value `a` is repeated"),
            ("steps: [mkfs]\nmatrix: {m: [a]}\nexclude: [{m: a}]", 5, "leaves no cell"),
            ("steps: [mkfs]\nmatrix: {m: [a]}\nname: x-${{ m }}", 5, "the same for every cell"),
            ("steps:\n- idle: ${{ m", 4, "no `}}`"),
            ("matrix: {m: [[1]]}\nsteps:\n- idle: ${{ m }}s", 5, "cannot be part of a text"),
        ],
    );
}

#[test]
fn missing_files_of_the_guest_are_refused_only_if_there_is_a_guest() {
    let text = format!("{HEAD}steps: [mkfs]\nguest:\n  cpus: 1\n  kernel: no-such-kernel\n");
    refused(&text, &[("--on", "vm")], "s.yaml:6: ", "no-such-kernel");
    assert!(load(&text, &[])[0].guest.is_none());
}

#[test]
fn impossible_orders_are_refused() {
    all_refused(
        HEAD,
        &[
            ("steps:\n- mount", 4, "mkfs"),
            ("steps:\n- mkfs\n- age: {fill: 1MiB}", 5, "mount"),
            ("steps:\n- mkfs\n- mount\n- mount", 6, "mounted"),
            ("steps:\n- mkfs\n- mount\n- power_cut\n- read_files", 7, "mount"),
            ("steps:\n- mkfs\n- mount\n- fsck", 6, "unmount"),
        ],
    );
}

#[test]
fn drives_need_names_and_only_a_script_can_do_without_them() {
    refused("steps: [mkfs]\ndrives:\n- kind: conventional", &[], "s.yaml:3: ", "needs a name");
    refused("steps: [mkfs]", &[], "s.yaml:1: ", "needs a drive");
    assert!(load("steps: [run: uname]", &[])[0].drives.is_empty());
}

#[test]
fn a_script_may_make_the_filesystem() {
    let text = format!("{HEAD}steps: [run: smrlab fs mkfs $DRIVE, mount]");
    assert_eq!(load(text, &[("--on", "vm")])[0].steps.len(), 2);
}

#[test]
fn a_script_never_runs_on_the_host() {
    let text = format!("{HEAD}steps:\n- mkfs\n- run: 'true'\n");
    refused(&text, &[], "s.yaml:5: ", "only in a guest");
    refused(
        text.replace("runs_on: host", "runs_on: vm"),
        &[("--on", "host")],
        "s.yaml:5: ",
        "guest",
    );
}

#[test]
fn a_wrong_matrix_value_is_placed_where_it_was_written() {
    let text =
        "matrix:\n  a:\n  - best-fit\n  - wurst-fit\nsteps:\n- mkfs: {allocator: ${{ a }}}\n";
    for words in ["did you mean `worst-fit`?", "6 |   - wurst-fit", "in the cell a=wurst-fit"] {
        refused(format!("{HEAD}{text}"), &[], "s.yaml:6: ", words);
    }
}
