//! Cells, and the values put into them.

use serde_json::json;
use smrlab_guest_spec::Attach;
use smrlab_scenario::{Cell, RunsOn};
use smrlab_steps::Step;
use smrlab_units::Time;

use crate::{HEAD, labels, load};

fn script(cell: &Cell) -> &str {
    let Some(Step::Run(script)) = cell.steps[0].action.as_step() else { panic!("{cell:?}") };
    &script.0
}

#[test]
fn defaults_are_one_guest_run_with_seed_one() {
    let scenario =
        crate::try_load("drives: {d: {kind: conventional}}\nsteps: [mkfs]", &[]).unwrap();
    let [cell] = &scenario.cells[..] else { panic!("{scenario:?}") };
    assert_eq!((scenario.name.as_str(), cell.runs_on()), ("s", RunsOn::Vm));
    assert_eq!((cell.seeds().collect(), cell.timeout), (vec![1], Time::seconds(3600)));
}

#[test]
fn the_default_timeout_adds_the_steps_own_timeouts() {
    let cells = load(format!("{HEAD}steps: [{{mkfs: , timeout: 2h}}]"), &[]);
    assert_eq!(cells[0].timeout, Time::seconds(3 * 3600));
}

#[test]
fn cells_come_in_the_order_of_nested_loops_without_those_excluded() {
    let text = "steps: [mkfs]\nmatrix: {b: [x, y, z], a: [1, 2]}\nexclude: [{b: x, a: 2}, {b: y}]";
    assert_eq!(labels(&load(format!("{HEAD}{text}"), &[])), ["x,1", "z,1", "z,2"]);
}

#[test]
fn a_map_is_excluded_by_its_name_a_field_or_a_part() {
    let matrix = "steps: [mkfs]\nmatrix: {m: [{name: a, n: 1}, {name: b, n: 2}]}";
    for exclusion in ["{m: a}", "{m.n: 1}", "{m: {n: 1}}"] {
        assert_eq!(labels(&load(format!("{HEAD}{matrix}\nexclude: [{exclusion}]"), &[])), ["b"]);
    }
}

#[test]
fn a_whole_scalar_keeps_its_type() {
    let text = "matrix: {m: [{n: 3, rate: 1e-3, step: {idle: 2s}}]}\nrepeat: ${{ m.n }}\nseed: 7\n\
                drives: {d: {kind: conventional, faults: {soft_failure_rate: '${{m.rate}}'}}}\n\
                steps: [${{ m.step }}, {idle: ${{ m.n }}ms}]";
    let cell = load(text, &[]).remove(0);
    assert_eq!(cell.seeds().collect::<Vec<_>>(), [7, 8, 9]);
    assert_eq!(cell.resolved["drives"]["d"]["faults"]["soft_failure_rate"], json!(0.001));
    assert_eq!(cell.params["m"].value, json!({"n": 3, "rate": 0.001, "step": {"idle": "2s"}}));
    let steps: Vec<_> = cell.steps.iter().map(|listed| listed.action.as_step()).collect();
    assert_eq!(json!(steps), json!([{"idle": "2s"}, {"idle": "3ms"}]));
}

#[test]
fn a_script_gets_one_word_spelled_as_it_was_written() {
    let text = "matrix: {v: [6.1, 6.10, 'a b; c', '']}\nsteps: [run: 'echo ${{ v }}']";
    let cells = load(format!("{HEAD}{text}"), &[("--on", "vm")]);
    let scripts: Vec<_> = cells.iter().map(script).collect();
    assert_eq!(scripts, ["echo 6.1", "echo 6.10", "echo 'a b; c'", "echo ''"]);
}

#[test]
fn a_script_may_look_like_another_type_or_come_whole_from_the_matrix() {
    let on_vm = [("--on", "vm")];
    assert_eq!(script(&load(format!("{HEAD}steps: [run: true]"), &on_vm)[0]), "true");
    let text = "matrix: {job: [echo a b]}\nsteps:\n- run: ${{ job }}";
    assert_eq!(script(&load(format!("{HEAD}{text}"), &on_vm)[0]), "echo a b");
}

#[test]
fn a_count_numbers_the_drives() {
    let text = "steps: [mkfs]\ndrives:\n  log: {kind: conventional}\n  \
                disk: {kind: conventional, count: 2, attach: scsi}";
    let cell = load(text, &[]).remove(0);
    let drives: Vec<_> = cell.drives.iter().map(|it| (it.name.as_str(), it.attach)).collect();
    assert_eq!(drives, [("log", Attach::Blk), ("disk0", Attach::Scsi), ("disk1", Attach::Scsi)]);
}
