//! A real Slurm on loopback, from `ci/slurm`, for as long as one test needs it.

use std::process::Command;

use tempfile::TempDir;

use crate::lab::{Lab, Ran, SMRLAB};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../ci/slurm");

pub struct Cluster {
    folder: TempDir,
}

impl Cluster {
    /// `settings` are more lines for slurm.conf.
    pub fn start(settings: &[&str]) -> Self {
        let cluster = Self { folder: TempDir::new().unwrap() };
        cluster.script("start", settings).expect(0);
        cluster
    }

    pub fn script(&self, action: &str, rest: &[&str]) -> Ran {
        Command::new(SCRIPT).arg(action).arg(self.folder.path()).args(rest).output().unwrap().into()
    }

    /// `program`, in `lab`, with this cluster as the only one that it knows.
    pub fn command(&self, lab: &Lab, program: &str, arguments: &[&str]) -> Command {
        let mut command = lab.command(program);
        command.args(arguments).env("SLURM_CONF", self.folder.path().join("slurm.conf"));
        command
    }

    pub fn smrlab(&self, lab: &Lab, arguments: &[&str]) -> Ran {
        self.command(lab, SMRLAB, arguments).output().unwrap().into()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.script("stop", &[]);
    }
}
