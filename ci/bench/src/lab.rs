//! A folder to work in, and programs that are run and measured there.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::libc;
use serde_json::Value;
use smrlab_process::Run;
use smrlab_units::Bytes;
use tempfile::TempDir;

use crate::row::median;

pub struct Lab {
    program: PathBuf,
    folder: TempDir,
    pub rounds: u64,
}

/// What a program used, with its children.
#[derive(Clone, Copy)]
pub struct Cost {
    pub wall: Duration,
    pub cpu: Duration,
    pub memory: Bytes,
}

impl Lab {
    pub fn new(program: &Path, rounds: u64) -> Result<Self> {
        Ok(Self { program: std::path::absolute(program)?, folder: tempfile::tempdir()?, rounds })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.current_dir(self.folder.path()).stdin(Stdio::null()).stdout(Stdio::null());
        command
    }

    pub fn smrlab(&self, arguments: &str) -> Command {
        let mut command = self.command(&self.program);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Result<Cost> {
        self.cost_of(&mut self.smrlab(arguments))
    }

    pub fn run_script(&self, script: &str) -> Result<Cost> {
        self.cost_of(self.command("sh").args(["-ec", script]))
    }

    pub fn run_scenario(&self, scenario: &str, options: &str) -> Result<Cost> {
        fs::write(self.path("scenario.yaml"), scenario)?;
        if self.path("results").exists() {
            fs::remove_dir_all(self.path("results"))?;
        }
        self.run(&format!("run scenario.yaml --accel tcg {options}"))
    }

    /// A metric of the first run of the latest scenario.
    pub fn metric(&self, name: &str) -> Result<f64> {
        let results: Value = serde_json::from_slice(&fs::read(self.path("results/results.json"))?)?;
        results["runs"][0]["metrics"][name].as_f64().with_context(|| format!("there is no {name}"))
    }

    pub fn cost_of(&self, command: &mut Command) -> Result<Cost> {
        let log = File::create(self.path("log"))?;
        command.stdout(log.try_clone()?).stderr(log);
        let began = Instant::now();
        let child = command.start()?;
        let (status, usage) = wait_with_usage(&child)?;
        let wall = began.elapsed();
        ensure!(status == 0, "{command:?} failed:\n{}", fs::read_to_string(self.path("log"))?);
        let cpu = [usage.ru_utime, usage.ru_stime].map(|time| {
            Duration::from_micros((time.tv_sec * 1_000_000 + time.tv_usec).unsigned_abs())
        });
        Ok(Cost { wall, cpu: cpu.iter().sum(), memory: Bytes::kib(usage.ru_maxrss.unsigned_abs()) })
    }

    /// Returns the median of each figure. The contenders take turns within `round`, so that a
    /// change in the machine's load affects all of them. The first round only warms the caches.
    pub fn medians<const N: usize>(
        &self,
        mut round: impl FnMut() -> Result<[f64; N]>,
    ) -> Result<[f64; N]> {
        round()?;
        let rounds: Vec<_> = (0..self.rounds).map(|_| round()).collect::<Result<_>>()?;
        Ok(std::array::from_fn(|index| median(rounds.iter().map(|it| it[index]).collect())))
    }
}

/// Only `wait4` gives the peak memory of one child.
fn wait_with_usage(child: &Child) -> io::Result<(i32, libc::rusage)> {
    // SAFETY: `rusage` holds only integers, for which zero is valid.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed() });
    // SAFETY: both pointers are to live values of the types that `wait4` fills in.
    match unsafe { libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok((status, usage)),
    }
}

/// A program that is killed when this is dropped.
pub struct Background(Child);

impl Background {
    pub fn start(command: &mut Command) -> Result<Self> {
        Ok(Self(command.start()?))
    }

    pub fn is_running(&mut self) -> Result<bool> {
        Ok(self.0.try_wait()?.is_none())
    }

    pub fn finish(&mut self) -> Result<()> {
        let status = self.0.wait()?;
        ensure!(status.success(), "a server ended with {status}");
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // It fails only if the program has ended by itself.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
