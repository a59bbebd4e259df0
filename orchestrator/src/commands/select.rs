//! The options that several subcommands share: which scenarios to use, and how to run them.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use smrlab_harness::{Accel, Error, Plan};
use smrlab_scenario::{Only, Overrides, RunsOn, Setting};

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
    scenarios: Vec<PathBuf>,

    #[command(flatten)]
    selection: Selection,

    /// Where the steps run, in place of the scenario's `runs_on`
    #[arg(long, value_parser = PossibleValuesParser::new(["vm", "host"])
        .map(|name| if name == "vm" { RunsOn::Vm } else { RunsOn::Host }))]
    on: Option<RunsOn>,
}

impl Suite {
    pub fn plan(&self) -> Result<Plan, Error> {
        Plan::load(&self.scenarios, self.selection.overrides(self.on))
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

/// The values of `--accel`.
#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum AccelOption {
    /// KVM if the CPU shows vmx or svm and /dev/kvm works, or else TCG
    #[default]
    Auto,
    /// Software emulation, which works everywhere
    Tcg,
    /// Hardware virtualisation
    Kvm,
}

impl From<AccelOption> for Accel {
    fn from(option: AccelOption) -> Self {
        match option {
            AccelOption::Auto => Self::Auto,
            AccelOption::Tcg => Self::Tcg,
            AccelOption::Kvm => Self::Kvm,
        }
    }
}
