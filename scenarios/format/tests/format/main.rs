//! The scenario format, from a file on disk to its cells or its error.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod dependencies;
mod files;
mod matrix;
mod mistakes;
mod overrides;
mod schema;

use smrlab_scenario::{Cell, Overrides, Scenario, Source};

/// One line each, so that what a test appends starts on line 3.
const HEAD: &str = "runs_on: host\ndrives: {main: {kind: conventional, capacity: 64MiB}}\n";

/// Loads `content` from a file named `s.yaml`. `options` are as on a command line.
fn try_load(content: impl AsRef<[u8]>, options: &[(&str, &str)]) -> Result<Scenario, String> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("s.yaml");
    std::fs::write(&file, content).unwrap();
    let mut overrides = Overrides::default();
    for &(option, value) in options {
        match option {
            "--set" => overrides.set.push(value.parse().unwrap()),
            "--only" => overrides.only.push(value.parse().unwrap()),
            "--seed" => overrides.seed = Some(value.parse().unwrap()),
            _ => overrides.on = Some(serde_json::from_value(value.into()).unwrap()),
        }
    }
    let loaded = Source::find(&file).and_then(|sources| {
        Scenario::load_all(sources, &overrides).map_err(|mut all| all.remove(0))
    });
    let prefix = format!("{}/", folder.path().display());
    loaded.map(|mut all| all.remove(0)).map_err(|error| error.to_string().replace(&prefix, ""))
}

#[track_caller]
fn load(content: impl AsRef<[u8]>, options: &[(&str, &str)]) -> Vec<Cell> {
    try_load(content, options).unwrap_or_else(|error| panic!("{error}")).cells
}

#[track_caller]
fn refused(content: impl AsRef<[u8]>, options: &[(&str, &str)], place: &str, words: &str) {
    let shown: String = String::from_utf8_lossy(content.as_ref()).chars().take(400).collect();
    let Err(error) = try_load(content, options) else { panic!("accepted:\n{shown}") };
    assert!(error.starts_with(place) && error.contains(words), "{place} {words}\n{error}\n{shown}");
}

/// Each cell's labels, as `a,1`.
fn labels(cells: &[Cell]) -> Vec<String> {
    let of = |cell: &Cell| cell.params.values().map(|it| &*it.label).collect::<Vec<_>>().join(",");
    cells.iter().map(of).collect()
}
