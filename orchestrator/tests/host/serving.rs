//! A running `smrlab drive serve`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::lab::{Lab, SMRLAB};

pub struct Serving {
    pub process: Child,
    /// What it printed before it was ready.
    pub printed: String,
}

impl Serving {
    pub fn start(lab: &Lab, arguments: &[&str]) -> Self {
        Self::start_with(lab, lab.command(SMRLAB), arguments)
    }

    /// `command` is smrlab's, with no argument yet.
    pub fn start_with(lab: &Lab, mut command: Command, arguments: &[&str]) -> Self {
        let log = File::create(lab.temporary.path().join("serve.log")).unwrap();
        command.args(["drive", "serve"]).args(arguments).stderr(log);
        let mut serving = Self { process: command.spawn().unwrap(), printed: String::new() };
        let mut output = BufReader::new(serving.process.stdout.take().unwrap());
        while !serving.printed.contains("\nReady.") && !serving.printed.ends_with("\n}\n") {
            let length = output.read_line(&mut serving.printed).unwrap();
            assert_ne!(length, 0, "the server ended: {}", Self::messages(lab));
        }
        serving
    }

    /// The standard error of the lab's latest server.
    pub fn messages(lab: &Lab) -> String {
        fs::read_to_string(lab.temporary.path().join("serve.log")).unwrap()
    }

    /// Returns its exit status.
    pub fn end_with(mut self, signal: Signal) -> Option<i32> {
        kill(Pid::from_raw(self.process.id() as i32), signal).unwrap();
        self.process.wait().unwrap().code()
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
