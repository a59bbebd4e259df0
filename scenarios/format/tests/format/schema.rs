//! The JSON Schema, judged by an independent validator and held against the reader.

use std::sync::LazyLock;

use jsonschema::Validator;
use serde_json::{Value as Json, json};
use smrlab_scenario::{STARTER, Source, json_schema, step_names};
use smrlab_units::{Bytes, Probability, SectorSize, Time};
use smrlab_yaml::Reader;

use crate::try_load;

static VALIDATOR: LazyLock<Validator> =
    LazyLock::new(|| jsonschema::validator_for(&json_schema()).unwrap());

fn validate(text: &str) -> Result<(), String> {
    let tree = Reader::new(Bytes::mib(1)).with_placeholders().parse(text).unwrap().to_json();
    VALIDATOR.validate(&tree).map_err(|error| format!("{}: {error}", error.instance_path()))
}

/// A scenario with `drive` as its drive's keys and `step` after `mkfs` and `mount`.
fn scenario(top: &str, drive: &str, step: &str) -> String {
    format!("{{drives: {{d: {{{drive}}}}}, steps: [mkfs, mount, {step}], {top}}}")
}

#[test]
fn every_built_in_scenario_and_the_starter_are_valid() {
    for name in Source::built_in_names() {
        assert_eq!(validate(Source::built_in(name).unwrap().text()), Ok(()), "{name}");
    }
    assert_eq!(validate(STARTER), Ok(()));
}

#[test]
fn other_spellings_that_the_reader_accepts_are_valid() {
    for (top, drive, step) in [
        ("name: 2024, seed: 1_000, repeat: '1e1', record: yes", "", ""),
        ("guest: {modules: , cpus: }, expect: drive.reads > 0", "", "sync: "),
        ("matrix: {n: 2}, repeat: ${{ n }}", "capacity: '${{ n }} gib'", "idle: ${{ n }}s"),
        ("matrix: {k: [conventional], s: [sync]}", "kind: ${{ k }}", "${{ s }}"),
        ("matrix: {f: [{retry_time: 0}], k: [battery]}", "faults: ${{ f }}, ${{ k }}: on", ""),
        ("", "sector_size: 4KiB, faults: {soft_failure_rate: 0.1%}", "{id: a, run: true}"),
        ("", "attach: scsi, count: 2", "inject: {drive: d1, fault: dead}, mark: 1"),
        ("", "", "explore_crashes: {during: sync, check: [mount], on_failure: count}"),
    ] {
        let text = scenario(top, drive, step);
        assert_eq!(try_load(&text, &[]).err(), None, "{text}");
        assert_eq!(validate(&text), Ok(()), "{text}");
    }
}

#[test]
fn wrong_types_and_unknown_keys_are_invalid() {
    let tops = "sed: 1; seed: -1; seed: one; repeat: 0; repeat: 1.5; record: maybe; timeout: 30; \
        runs_on: cloud; about: [a]; guest: {cpus: 256}; guest: {memroy: 1GiB}; guest: big; \
        guest: {tools: sh}; expect: [{a: b}]; matrix: ${{ m }}; exclude: [a]";
    let drives = "capcity: 1GiB; capacity: 128; capacity: 1G; kind: shingled; sector_size: 520; \
        write_cache: 2; attach: sata; count: 65; scheduler: best; offline_zones: [a]; \
        faults: {soft_failure_rate: 2}; faults: {inject: [{fualt: dead}]}; faults: {inject: [{}]}";
    let steps = "mont; idle; {}; idle: 5; idle: ; mkfs: {allocator: best-fat}; mkfs: [a]; \
        write_files: {count: many}; {sync: , timout: 1s}; inject: {fault: dead, driv: d}; \
        inject: ; mark: [a]; explore_crashes: {during: [sync]}; \
        explore_crashes: {during: [sync], check: [verfy]}";
    let wrong = (tops.split("; ").map(|top| scenario(top, "", "")))
        .chain(drives.split("; ").map(|drive| scenario("", drive, "")))
        .chain(steps.split("; ").map(|step| scenario("", "", step)));
    assert_eq!(validate(&scenario("", "", "")), Ok(()));
    for text in wrong.chain(["name: no-steps".to_owned()]) {
        assert!(try_load(&text, &[]).is_err(), "the reader accepts {text}");
        assert!(validate(&text).is_err(), "the schema accepts {text}");
    }
}

#[test]
fn the_schema_of_each_unit_agrees_with_its_parser() {
    fn check<T: schemars::JsonSchema + serde::de::DeserializeOwned>() {
        let validator = jsonschema::validator_for(schemars::schema_for!(T).as_value()).unwrap();
        let texts = "0|0.0|1 b|4KiB| 1.5 gib |4_096B|.5kib|5.TB|+1PB|1G|MiB|-1MiB|1,5GB|1.2.3MB|\
            20ms|1µs|2D|1min|1 sec|1e-3|0.1%|often|";
        let others = [json!(0), json!(0.5), json!(512), json!(-1), json!(true), json!([])];
        for value in texts.split('|').map(Json::from).chain(others) {
            let is_read = serde_json::from_value::<T>(value.clone()).is_ok();
            assert_eq!(validator.is_valid(&value), is_read, "{value} as {}", T::schema_name());
        }
    }
    check::<Bytes>();
    check::<Time>();
    check::<Probability>();
    check::<SectorSize>();
}

#[test]
fn every_property_has_a_type_and_every_property_and_name_a_description() {
    fn walk(schema: &Json, path: &str, faults: &mut Vec<String>) {
        let is_described = |it: &Json| it["description"].as_str().is_some_and(|it| !it.is_empty());
        for (key, property) in schema["properties"].as_object().into_iter().flatten() {
            let is_typed = ["type", "anyOf", "allOf"].iter().any(|it| property.get(it).is_some());
            faults.extend((!is_described(property) || !is_typed).then(|| format!("{path}/{key}")));
        }
        let has_names =
            schema["enum"].as_array().is_some_and(|all| all.iter().any(Json::is_string));
        if has_names || schema.get("const").is_some() && !is_described(schema) {
            faults.push(format!("{path}: {schema}"));
        }
        let items = schema.as_array().into_iter().flatten();
        items.for_each(|item| walk(item, path, faults));
        let members = schema.as_object().into_iter().flatten();
        members.for_each(|(key, inner)| walk(inner, &format!("{path}/{key}"), faults));
    }
    let mut faults = Vec::new();
    walk(&json_schema(), "", &mut faults);
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_schema_has_exactly_the_keys_and_steps_that_the_reader_knows() {
    let schema = json_schema();
    let keys =
        |of: &Json| of["properties"].as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    let error = try_load("xyzzy: 1", &[]).unwrap_err();
    assert!(error.contains(&format!("`xyzzy` (valid: {})", keys(&schema).join(", "))), "{error}");

    let forms = schema["definitions"]["Step"]["anyOf"].as_array().unwrap();
    let mut described = keys(forms.iter().find(|form| form.get("properties").is_some()).unwrap());
    let mut known = [step_names(), vec!["id", "timeout", "cases", "known_failures"]].concat();
    described.sort();
    known.sort_unstable();
    assert_eq!(described, known);
}
