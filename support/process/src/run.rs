//! Starts a program, and either waits for it or hands it to the caller.

#![expect(clippy::disallowed_methods, reason = "this file wraps them for the whole workspace")]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::{getpid, getppid};

use crate::ProcessError;

/// The ways to run a [`Command`].
pub trait Run: sealed::Sealed {
    /// Runs the program to its end with no input, and returns its standard output. Standard error
    /// is captured too, and quoted if the program fails.
    fn capture(&mut self) -> Result<String, ProcessError>;

    /// Runs the program to its end, on the streams that the command was given.
    fn run(&mut self) -> Result<(), ProcessError>;

    /// Starts the program on the streams that the command was given. The caller must wait for it.
    fn start(&mut self) -> Result<Child, ProcessError>;

    /// Has Linux kill the program when the thread that starts it ends, so that it does not outlive
    /// this process even after `kill -9`.
    fn die_with_parent(&mut self) -> &mut Self;
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for std::process::Command {}
}

impl Run for Command {
    fn capture(&mut self) -> Result<String, ProcessError> {
        let child = self.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).start();
        let output = child?.wait_with_output().map_err(|cause| not_started(self, cause))?;
        check(self, output.status, &output.stderr)?;
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    fn run(&mut self) -> Result<(), ProcessError> {
        let status = self.start()?.wait().map_err(|cause| not_started(self, cause))?;
        check(self, status, &[])
    }

    fn start(&mut self) -> Result<Child, ProcessError> {
        // The environment is left out of the log, since it may hold secrets.
        let (program, arguments) = (self.get_program(), Vec::from_iter(self.get_args()));
        tracing::debug!(?program, ?arguments, "starting");
        self.spawn().map_err(|cause| not_started(self, cause))
    }

    fn die_with_parent(&mut self) -> &mut Self {
        let parent = getpid();
        // SAFETY: the closure only makes system calls and allocates nothing, so it is safe to run
        // between `fork` and `exec`.
        unsafe {
            self.pre_exec(move || {
                set_pdeathsig(Signal::SIGKILL)?;
                // If the parent died before the call above, the signal will never come.
                if getppid() == parent { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
            })
        }
    }
}

fn name_of(command: &Command) -> String {
    command.get_program().to_string_lossy().into_owned()
}

fn not_started(command: &Command, cause: io::Error) -> ProcessError {
    let program = name_of(command);
    // A missing working directory gives the same error number as a missing program.
    let has_directory = command.get_current_dir().is_none_or(std::path::Path::is_dir);
    if cause.kind() == io::ErrorKind::NotFound && !program.contains('/') && has_directory {
        ProcessError::NotOnPath { program }
    } else {
        ProcessError::NotStarted { program, cause }
    }
}

fn check(command: &Command, status: ExitStatus, stderr: &[u8]) -> Result<(), ProcessError> {
    tracing::debug!(program = ?command.get_program(), %status, "ended");
    if status.success() {
        return Ok(());
    }
    let stderr = String::from_utf8_lossy(stderr).into_owned();
    Err(ProcessError::Failed { program: name_of(command), status, stderr })
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use super::*;

    fn shell(script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        command
    }

    #[test]
    fn capture_gives_standard_output_alone_and_no_input() {
        assert_eq!(shell("cat; echo out; echo err >&2").capture().unwrap(), "out\n");
    }

    #[test]
    fn a_failure_names_the_program_its_status_and_its_last_words() {
        let error = shell("seq 100 >&2; exit 3").capture().unwrap_err();
        assert!(error.to_string().starts_with("sh failed (exit status: 3): 81\n82\n"), "{error}");
        assert_eq!(error.summary(), "sh failed (exit status: 3): 100");
        assert!(!error.is_missing());
        let killed = shell("kill -9 $$").run().unwrap_err();
        assert_eq!(killed.to_string(), "sh failed (signal: 9 (SIGKILL))");
    }

    #[test]
    fn a_missing_program_is_told_from_one_that_cannot_start() {
        let missing = Command::new("smrlab-no-such-program").run().unwrap_err();
        assert_eq!(missing.to_string(), "cannot run smrlab-no-such-program: it is not on PATH");
        assert!(missing.is_missing());
        assert_eq!(io::Error::from(missing).kind(), io::ErrorKind::NotFound);
        let refused = Command::new("/etc/passwd").capture().unwrap_err();
        assert!(refused.to_string().starts_with("cannot run /etc/passwd: Permission denied"));
        assert!(!refused.is_missing());
    }

    #[test]
    fn a_program_can_be_tied_to_the_thread_that_starts_it() {
        let start = || Command::new("sleep").arg("60").die_with_parent().start().unwrap();
        let mut child = std::thread::spawn(start).join().unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(Signal::SIGKILL as i32));
    }
}
