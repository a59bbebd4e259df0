//! The command that repeats one run.

use clap::ValueEnum;
use smrlab_scenario::{Overrides, shell};

use crate::plan::Run;
use crate::vm::Accel;

/// How smrlab was called, as far as that decides what a run does.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Invocation {
    program: String,
    /// Those of `run` alone.
    on: Vec<String>,
    options: Vec<String>,
    pub directory: String,
}

impl Invocation {
    pub fn current(overrides: &Overrides, accel: Accel) -> Self {
        let program = std::env::args_os().next().unwrap_or_else(|| "smrlab".into());
        let on = overrides.on.iter().flat_map(|on| ["--on".to_owned(), on.to_string()]).collect();
        let mut options = Vec::new();
        let crash = overrides.crash.iter().map(|folder| folder.display().to_string());
        options.extend(crash.flat_map(|folder| ["--crash".to_owned(), folder]));
        options.extend(overrides.set.iter().flat_map(|set| ["--set".to_owned(), set.to_string()]));
        if let Some(chosen) = accel.to_possible_value().filter(|_| accel != Accel::Auto) {
            options.extend(["--accel", chosen.get_name()].map(str::to_owned));
        }
        let directory = std::env::current_dir().unwrap_or_default().display().to_string();
        Self { program: program.to_string_lossy().into_owned(), on, options, directory }
    }

    pub fn command_for(&self, run: &Run<'_>) -> String {
        self.command("run", &self.on, run)
    }

    /// Opens a shell in the run's guest.
    pub fn shell_command_for(&self, run: &Run<'_>) -> String {
        self.command("shell", &[], run)
    }

    fn command(&self, name: &str, own_options: &[String], run: &Run<'_>) -> String {
        let scenario = run.scenario.source.argument().display().to_string();
        let mut words = vec![self.program.clone(), name.to_owned(), scenario];
        words.extend(own_options.iter().chain(&self.options).cloned());
        for (key, param) in &run.cell.params {
            words.extend(["--only".to_owned(), format!("{key}={}", param.label)]);
        }
        words.extend(["--seed".to_owned(), run.seed.to_string()]);
        if run.cell.repeat > 1 {
            words.extend(["--set", "repeat=1"].map(str::to_owned));
        }
        let quoted = |word: &String| match word.split_once('=') {
            Some((key, value)) => format!("{}={}", shell::quote(key), shell::quote(value)),
            None => shell::quote(word),
        };
        words.iter().map(quoted).collect::<Vec<_>>().join(" ")
    }
}
