//! The command that repeats one run.

use smrlab_scenario::{Overrides, shell};

use crate::{Accel, Harness, Run};

/// How smrlab was called, as far as that decides what a run does.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Invocation {
    program: String,
    /// The `--on` option, which `smrlab run` takes and `smrlab shell` does not.
    on: Vec<String>,
    options: Vec<String>,
    pub directory: String,
    #[serde(default)]
    pub qemu_arguments: Vec<String>,
}

impl Invocation {
    pub fn new(harness: &Harness, overrides: &Overrides) -> Self {
        let on = overrides.on.iter().flat_map(|on| ["--on".to_owned(), on.to_string()]).collect();
        let mut options = Vec::new();
        let crash = overrides.crash.iter().map(|folder| folder.display().to_string());
        options.extend(crash.flat_map(|folder| ["--crash".to_owned(), folder]));
        options.extend(overrides.set.iter().flat_map(|set| ["--set".to_owned(), set.to_string()]));
        match harness.accel() {
            Accel::Auto => {}
            Accel::Tcg => options.extend(["--accel", "tcg"].map(str::to_owned)),
            Accel::Kvm => options.extend(["--accel", "kvm"].map(str::to_owned)),
        }
        let qemu_arguments = harness.qemu_arguments().to_vec();
        options.extend(qemu_arguments.iter().map(|argument| format!("--qemu-arg={argument}")));
        let directory = std::env::current_dir().unwrap_or_default().display().to_string();
        Self { program: harness.command_name(), on, options, directory, qemu_arguments }
    }

    pub fn command_for(&self, run: &Run<'_>) -> String {
        self.command("run", &self.on, run)
    }

    /// The command that opens a shell in the run's guest.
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
