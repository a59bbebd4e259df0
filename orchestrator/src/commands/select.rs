//! The options that choose and change scenarios, which several subcommands share.

use std::collections::HashSet;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use smrlab_scenario::{Only, Overrides, RunsOn, Scenario, ScenarioError, Setting, Source};

use crate::exit::{Error, Result};
use crate::print::visible_lines;

#[derive(clap::Args)]
pub struct Selection {
    /// Only the cells with this matrix value; repeat it for more values or more keys
    #[arg(long, value_name = "KEY=VALUE")]
    only: Vec<Only>,

    /// Change a value of the scenario, as in drives.main.capacity=1GiB
    #[arg(long, value_name = "PATH=VALUE")]
    set: Vec<Setting>,

    /// The first seed, in place of the scenario's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Start from a kept crash state (a failed run's crash/ folder); `run` runs only its check
    #[arg(long, value_name = "DIR")]
    crash: Option<PathBuf>,
}

/// Any number of scenarios, to run in either place.
#[derive(clap::Args)]
pub struct Suite {
    /// Files, folders of files, or built-in names (see `smrlab list`)
    #[arg(required = true, value_name = "SCENARIO")]
    pub scenarios: Vec<PathBuf>,

    #[command(flatten)]
    selection: Selection,

    /// Where the steps run, in place of the scenario's `runs_on`
    #[arg(long, value_parser = PossibleValuesParser::new(["vm", "host"])
        .map(|name| if name == "vm" { RunsOn::Vm } else { RunsOn::Host }))]
    on: Option<RunsOn>,
}

impl Suite {
    pub fn overrides(&self) -> Overrides {
        self.selection.overrides(self.on)
    }
}

impl Selection {
    pub fn overrides(&self, on: Option<RunsOn>) -> Overrides {
        let mut overrides = Overrides::default();
        overrides.only.clone_from(&self.only);
        overrides.set.clone_from(&self.set);
        overrides.seed = self.seed;
        overrides.on = on;
        overrides.crash.clone_from(&self.crash);
        overrides
    }
}

/// Finds and checks the scenarios. A file that is named twice counts once.
pub fn load(arguments: &[PathBuf], overrides: &Overrides) -> Result<Vec<Scenario>> {
    let mut sources = Vec::new();
    for argument in arguments {
        sources.extend(Source::find(argument).map_err(|error| refusal(&[error]))?);
    }
    let mut seen = HashSet::new();
    sources.retain(|source| {
        seen.insert(source.argument().canonicalize().unwrap_or_else(|_| source.argument().into()))
    });
    Scenario::load_all(sources, overrides).map_err(|errors| refusal(&errors))
}

fn refusal(errors: &[ScenarioError]) -> Error {
    let messages: Vec<_> = errors.iter().map(ScenarioError::to_string).collect();
    Error::bad_input(anyhow::Error::msg(visible_lines(&messages.join("\nerror: "))))
}
