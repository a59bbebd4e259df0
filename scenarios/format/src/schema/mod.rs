//! A JSON Schema of the format, for editors. It knows every key and every name. It leaves the
//! types of values open, since `${{ key }}` may stand for any of them.

mod probe;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json, json};
use smrlab_drive::{DriveSpec, Fault};
use smrlab_guest_spec::Attach;
use smrlab_guest_spec::GuestSpec;
use smrlab_steps::Step;

use self::probe::{Shape, shape_of};
use crate::steps::{COMMON_KEYS, EXPLORE_CRASHES, INJECT};
use crate::{RunsOn, crashes, drives, scenario, step_names};

pub fn json_schema() -> Json {
    let steps = json!({"items": {"$ref": "#/definitions/step"}});
    let mut drive = describe::<DriveSpec>(&[]);
    add_keys(&mut drive, &drives::OWN_KEYS, &json!({}));
    drive["properties"]["attach"] = describe::<Attach>(&[]);

    let mut root = with_keys(&scenario::KEYS, |key| match key {
        "runs_on" => describe::<RunsOn>(&[]),
        "drives" => json!({"additionalProperties": drive}),
        "guest" => describe::<GuestSpec>(&[]),
        "steps" => steps.clone(),
        _ => json!({}),
    });
    root["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    root["title"] = json!("smrlab scenario");
    root["type"] = json!("object");
    root["required"] = json!(["steps"]);
    root["definitions"] = json!({"step": step(&steps)});
    root
}

/// A name alone, or a map from the name to its options.
fn step(steps: &Json) -> Json {
    let mut step = with_keys(&step_names(), |name| match name {
        INJECT => add_keys(&mut describe::<Fault>(&[]), &["drive"], &json!({})).take(),
        EXPLORE_CRASHES => {
            add_keys(&mut describe::<crashes::Options>(&[]), &crashes::LISTS, steps).take()
        }
        _ if Step::NAMES.contains(&name) => describe::<Step>(&[name]),
        _ => json!({}),
    });
    add_keys(&mut step, &COMMON_KEYS, &json!({}));
    step["anyOf"] = one_of_names(&step_names());
    step
}

fn describe<T: DeserializeOwned>(path: &[&str]) -> Json {
    let inner = |key: &str| describe::<T>(&[path, &[key]].concat());
    match shape_of::<T>(path) {
        Shape::Keys(keys) => with_keys(keys, inner),
        Shape::Names(names) => json!({"anyOf": one_of_names(names)}),
        Shape::List => json!({"items": inner("")}),
        Shape::Other => json!({}),
    }
}

fn with_keys(keys: &[&str], value: impl Fn(&str) -> Json) -> Json {
    let properties: Map<_, _> = keys.iter().map(|&key| (key.to_owned(), value(key))).collect();
    json!({"properties": properties, "additionalProperties": false})
}

fn add_keys<'a>(schema: &'a mut Json, keys: &[&str], value: &Json) -> &'a mut Json {
    keys.iter().for_each(|key| schema["properties"][*key] = value.clone());
    schema
}

fn one_of_names(names: &[&str]) -> Json {
    json!([{"enum": names}, {"pattern": r"\$\{\{"}])
}
