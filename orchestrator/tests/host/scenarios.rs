//! Small host scenarios, and reading what they leave.

use std::fs;

use serde_json::Value;

use crate::lab::Lab;

pub const ON_HOST: &str = "runs_on: host\ndrives: {main: {kind: conventional, capacity: 64MiB}}\n";

/// A scenario that writes `count` sectors.
pub fn writes(count: &str, rest: &str) -> String {
    let step = format!("io: {{pattern: random-write, size: 4KiB, count: {count}}}");
    format!("{ON_HOST}steps:\n- id: load\n  {step}\n{rest}\n")
}

/// A scenario with a cell for each of `times`, which takes that long on the wall's clock.
pub fn resting(times: &str) -> String {
    let drive = ON_HOST.replace("64MiB", "64MiB, clock: real");
    drive + "steps: [idle: ${{ rest }}]\n" + &format!("matrix: {{rest: {times}}}")
}

impl Lab {
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The runs of `results/results.json`.
    pub fn runs(&self) -> Vec<Value> {
        self.json("results/results.json")["runs"].as_array().unwrap().clone()
    }

    /// The sorted names in a folder, hidden ones too.
    pub fn listing(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

/// One field of every run.
pub fn each(runs: &[Value], field: &str) -> Value {
    runs.iter().map(|run| run[field].clone()).collect()
}
