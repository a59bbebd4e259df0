//! Connects this process's input and output to a shell in the guest.

use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, thread};

use nix::pty::Winsize;
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use smrlab_agent::protocol::{Event, Request, Terminal, WindowSize};

use super::session::Requests;
use super::{QemuMachine, harness_error, running};
use crate::kept_crash::KeptCrash;
use crate::machine::{Deadline, Machine, Stop};
use crate::scratch::Scratch;
use crate::{Error, Harness, Run, Status, setup};

/// The byte for Ctrl-], which ends the shell even if the guest has hung.
const ESCAPE: u8 = 0x1d;
const DEFAULT_SIZE: WindowSize = WindowSize { rows: 24, columns: 80 };

nix::ioctl_read_bad!(get_window_size, nix::libc::TIOCGWINSZ, Winsize);

pub fn open_shell(harness: &Harness, run: &Run<'_>) -> Result<Status, Error> {
    harness.program()?;
    let (status, reason) = match boot_and_connect(harness, run) {
        Ok(succeeded) => return Ok(if succeeded { Status::Passed } else { Status::Failed }),
        Err(Stop::Interrupted) => return Ok(Status::Interrupted),
        Err(Stop::Failed(reason) | Stop::TimedOut(reason)) => (Status::Failed, reason),
        Err(Stop::BadInput(reason)) => (Status::BadInput, reason),
        Err(Stop::HarnessError(reason)) => (Status::HarnessError, reason),
    };
    Err(Error::Guest { status, reason })
}

fn boot_and_connect(harness: &Harness, run: &Run<'_>) -> Result<bool, Stop> {
    let scratch = Scratch::new_in(&env::temp_dir());
    let scratch =
        scratch.map_err(|error| harness_error("cannot make a temporary folder", error))?;
    let drive_set = setup::drives(run, None)?;
    let mut machine = QemuMachine::new(harness, run, &drive_set, scratch.path())?;
    let kept = run.cell.crash.as_deref().map(KeptCrash::read).transpose()?;
    let never = Deadline::after(smrlab_units::Time::MAX.into());
    machine.power_on(&kept.map(|kept| kept.boot()).unwrap_or_default(), never)?;
    machine.shell(never)
}

impl QemuMachine {
    /// Returns whether the shell ended with success. From a pipe or a file, it runs the commands
    /// that it reads.
    fn shell(&mut self, deadline: Deadline) -> Result<bool, Stop> {
        let session = running(&mut self.session)?;
        let raw_mode = io::stdin().is_terminal().then(RawMode::enter).transpose();
        let raw_mode =
            raw_mode.map_err(|error| harness_error("cannot set up the terminal", error))?;
        let is_terminal = raw_mode.is_some();
        let mut size = window_size();
        let kind = env::var("TERM").unwrap_or_else(|_| "vt100".to_owned());
        let requests = session.requests().clone();
        requests.send(Request::Shell(is_terminal.then_some(Terminal { kind, size })), Vec::new());

        let has_left = Arc::new(AtomicBool::new(false));
        let typist = (requests.clone(), has_left.clone());
        // This thread is never joined, because a blocked read of the terminal cannot be cancelled.
        thread::spawn(move || forward_input(&typist.0, is_terminal, &typist.1));
        while !has_left.load(Ordering::Relaxed) {
            match session.poll(deadline)? {
                Some((Event::Output, text)) => {
                    let mut stdout = io::stdout();
                    match stdout.write_all(&text).and_then(|()| stdout.flush()) {
                        Err(error) if error.kind() == io::ErrorKind::StorageFull => {
                            let reason = format!("cannot write to standard output: {error}");
                            return Err(Stop::HarnessError(reason));
                        }
                        Err(_) => break,
                        Ok(()) => {}
                    }
                }
                Some((Event::ShellEnded { succeeded }, _)) => return Ok(succeeded),
                Some((other, _)) => return Err(session.unexpected(&other)),
                None => {}
            }
            let now = window_size();
            if is_terminal && now != size && requests.offer(Request::Resize(now), Vec::new()) {
                size = now;
            }
        }
        Ok(true)
    }
}

fn forward_input(requests: &Requests, is_terminal: bool, has_left: &AtomicBool) {
    let mut buffer = [0; 4096];
    while let Ok(length @ 1..) = io::stdin().read(&mut buffer) {
        if is_terminal && buffer[..length].contains(&ESCAPE) {
            break;
        }
        requests.send(Request::Input, buffer[..length].to_vec());
    }
    if is_terminal {
        has_left.store(true, Ordering::Relaxed);
    } else {
        requests.send(Request::Input, Vec::new());
    }
}

fn window_size() -> WindowSize {
    let mut size = Winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the call fills in `size`, which outlives it, or fails.
    match unsafe { get_window_size(io::stdin().as_raw_fd(), &mut size) } {
        Ok(_) if size.ws_row > 0 => WindowSize { rows: size.ws_row, columns: size.ws_col },
        _ => DEFAULT_SIZE,
    }
}

/// Keeps the terminal in raw mode until it is dropped, so that every key, even Ctrl-C, goes to the
/// guest.
struct RawMode(Termios);

impl RawMode {
    fn enter() -> nix::Result<Self> {
        let earlier = tcgetattr(io::stdin())?;
        let mut raw = earlier.clone();
        cfmakeraw(&mut raw);
        tcsetattr(io::stdin(), SetArg::TCSADRAIN, &raw)?;
        Ok(Self(earlier))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), SetArg::TCSADRAIN, &self.0);
    }
}
