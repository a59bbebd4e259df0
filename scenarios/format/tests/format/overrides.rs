//! `--set`, `--only` and `--seed`.

use serde_json::json;

use crate::{HEAD, labels, load, refused};

fn scenario() -> String {
    let rest = "repeat: 2\nmatrix: {rate: [1e-3, 0.5], v: [6.1, 6.10], m: [{n: 1}]}\n\
                steps: [mkfs, mount, {id: churn, age: {fill: 1MiB}}, sync, sync]";
    format!("{HEAD}{rest}")
}

#[test]
fn only_takes_any_value_of_a_key_and_all_keys() {
    let selected = |only: &[&str]| {
        let options: Vec<_> = only.iter().map(|only| ("--only", *only)).collect();
        labels(&load(scenario(), &options)).join(" ").replace(r#",{"n":1}"#, "")
    };
    assert_eq!(selected(&["v=6.10"]), "1e-3,6.10 0.5,6.10");
    assert_eq!(selected(&["rate=0.001", "v=6.1"]), "1e-3,6.1");
    assert_eq!(selected(&["v=6.1", "rate=0.5", "v=6.10"]), "0.5,6.1 0.5,6.10");
    for same in ["m.n=1", "m={n: 1}", r#"m={"n":1}"#] {
        assert_eq!(selected(&[same]), selected(&[]));
    }
}

#[test]
fn an_only_that_selects_nothing_is_refused() {
    refused(scenario(), &[("--only", "rat=0.5")], "--only rat=0.5: ", "did you mean `rate`?");
    refused(scenario(), &[("--only", "rate=0.6")], "--only rate=0.6: ", "did you mean `0.5`?");
    let excluded = scenario() + "\nexclude: [{rate: 0.5}]";
    refused(excluded, &[("--only", "rate=0.5")], "--only: ", "no cell");
}

#[test]
fn seed_moves_the_first_seed() {
    let cells = load(scenario() + "\nseed: 5", &[("--seed", "9")]);
    assert_eq!(cells[0].seeds().collect::<Vec<_>>(), [9, 10]);
}

#[test]
fn set_reaches_values_by_key_index_id_and_step_name() {
    for (setting, pointer, value) in [
        ("drives.main.capacity=1GiB", "/drives/main/capacity", json!("1GiB")),
        ("drives.main.faults.retry_time=1ms", "/drives/main/faults/retry_time", json!("1ms")),
        ("steps.2.age.operations=7", "/steps/2/age/operations", json!(7)),
        ("steps[2].age.operations=7", "/steps/2/age/operations", json!(7)),
        ("steps.churn.age.operations=7", "/steps/2/age/operations", json!(7)),
        ("steps.age.operations=1e4", "/steps/2/age/operations", json!(1e4)),
        ("steps.mkfs.allocator=next-fit", "/steps/0/mkfs/allocator", json!("next-fit")),
        ("compare=[drive.reads]", "/compare", json!(["drive.reads"])),
    ] {
        let cells = load(scenario(), &[("--set", setting)]);
        assert_eq!(cells[0].resolved.pointer(pointer), Some(&value), "{setting}");
    }
}

#[test]
fn set_changes_the_matrix() {
    let excluding = scenario() + "\nexclude: [{v: 6.1}]";
    let options = [
        ("--set", "matrix.rate=0.25"),
        ("--set", "matrix.v=[7, 8]"),
        ("--set", "matrix.m=x"),
        ("--set", "matrix.n=[3]"),
        ("--set", "repeat=${{ n }}"),
    ];
    let cells = load(excluding, &options);
    assert_eq!((labels(&cells).join(" "), cells[0].repeat), ("0.25,7,x,3 0.25,8,x,3".into(), 3));
}

#[test]
fn a_wrong_set_is_reported_with_the_option() {
    for (setting, words) in [
        ("repaet=1", "did you mean `repeat`?"),
        ("drives.mian.capacity=1GiB", "did you mean `main`?"),
        ("drives.main.capcity=1GiB", "did you mean `capacity`?"),
        ("drives.main.capacity=1", "units"),
        ("matrix.rat=[0.1]", "did you mean `rate`?"),
        ("steps.chrun.age.fill=1MiB", "did you mean `churn`?"),
        ("steps.9.age.fill=1MiB", "the list has 5"),
        ("steps.sync.x=1", "use an index"),
        ("repeat.x=1", "a single value"),
        ("compare=[a", "not YAML"),
    ] {
        refused(
            scenario(),
            &[("--set", setting)],
            &format!("s.yaml, with --set {setting}: "),
            words,
        );
    }
}
