//! Runs a scenario in a guest, and reads its results.

use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use std::{fs, thread};

use serde_json::Value;

use crate::lab::{Lab, Ran, SMRLAB};

/// This limit only catches a hang. It is long because the machine may be very busy.
const HANG_TIMEOUT: Duration = Duration::from_mins(10);

/// Runs the scenario in a new lab.
pub fn run(scenario: &str) -> Results {
    run_in(Lab::new(), scenario)
}

/// Runs the scenario, and asserts that every run of it passed.
#[track_caller]
pub fn passes(scenario: &str) -> Results {
    run(scenario).passed()
}

/// Runs the scenario among the files of `lab`.
pub fn run_in(lab: Lab, scenario: &str) -> Results {
    let child = command(&lab, scenario).spawn().unwrap();
    Results::of(lab, child)
}

/// `smrlab run` of the scenario, one guest at a time.
pub fn command(lab: &Lab, scenario: &str) -> Command {
    let mut command = lab.file("test.yaml", scenario).command(SMRLAB);
    command.args(["run", "test.yaml", "--accel", "tcg", "--jobs", "1", "--out", "results"]);
    command
}

#[track_caller]
pub fn wait_until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < HANG_TIMEOUT, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(50));
    }
}

/// What `smrlab run` gave. The methods that read one run read the first.
pub struct Results {
    pub lab: Lab,
    pub ran: Ran,
    /// The `runs` of results.json.
    pub runs: Vec<Value>,
}

impl Results {
    pub fn of(lab: Lab, smrlab: Child) -> Self {
        let ran = smrlab.wait_with_output().unwrap().into();
        let text = fs::read_to_string(lab.path("results/results.json")).unwrap_or("{}".into());
        let results: Value = serde_json::from_str(&text).unwrap();
        Self { runs: results["runs"].as_array().cloned().unwrap_or_default(), lab, ran }
    }

    #[track_caller]
    pub fn passed(self) -> Self {
        self.ended(0, "passed", "")
    }

    /// Asserts that every run failed, for a reason that contains `words`.
    #[track_caller]
    pub fn failed(self, words: &str) -> Self {
        self.ended(1, "failed", words)
    }

    /// Asserts the exit status, and the verdict and reason of every run.
    #[track_caller]
    pub fn ended(self, status: i32, verdict: &str, words: &str) -> Self {
        let is_as_expected = |run: &Value| {
            run["verdict"] == verdict && run["reason"].as_str().unwrap_or_default().contains(words)
        };
        let all_are = !self.runs.is_empty() && self.runs.iter().all(is_as_expected);
        if !all_are || self.ran.status != Some(status) {
            let Ran { status: actual, stdout, stderr } = &self.ran;
            let log = |name| fs::read_to_string(self.path(name)).unwrap_or_default();
            let (output, console) = (log("output.log"), log("console.log"));
            panic!(
                "expected {verdict} with {words:?} and status {status}, got {actual:?}\n\
                 {stdout}\n{stderr}\n-- output\n{output}\n-- console\n{console}"
            );
        }
        self
    }

    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let metrics = &self.runs[0]["metrics"];
        metrics[name].as_f64().unwrap_or_else(|| panic!("no {name} in {metrics}"))
    }

    /// In the run's folder: `output.log`, `console.log`, or `out/NAME` for `$OUT/NAME`.
    pub fn path(&self, name: &str) -> PathBuf {
        let id = self.runs.first().and_then(|run| run["id"].as_str()).unwrap_or_default();
        self.lab.path("results/runs").join(id).join(name)
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }
}
