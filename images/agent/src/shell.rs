//! The guest's side of `smrlab shell`.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::thread;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::libc::{TIOCSCTTY, TIOCSWINSZ};
use nix::pty::{Winsize, openpty};
use smrlab_process::Run;

use crate::agent::unexpected;
use crate::guest::Guest;
use crate::output::Forwarder;
use crate::port::{Events, Requests};
use crate::protocol::{Event, Request, Terminal, WindowSize};

nix::ioctl_write_int_bad!(take_terminal, TIOCSCTTY);
nix::ioctl_write_ptr_bad!(set_window_size, TIOCSWINSZ, Winsize);

/// Starts the shell and feeds it until the host ends the guest.
pub(crate) fn run(
    guest: &Guest,
    terminal: Option<Terminal>,
    requests: &mut Requests,
    events: &Events,
) -> io::Result<()> {
    let mut shell = guest.shell()?;
    let (input, forwarder) = match terminal {
        Some(terminal) => {
            let master = attach_terminal(&mut shell, &terminal)?;
            (master.try_clone()?, Forwarder::start(master, events.clone())?)
        }
        None => {
            let (reader, writer) = io::pipe()?;
            shell.stdin(reader).process_group(0);
            (writer.into(), guest.forwarder.clone())
        }
    };
    let mut child = shell.start()?;
    drop(shell);
    let events = events.clone();
    thread::Builder::new().spawn(move || {
        let succeeded = child.wait().is_ok_and(|status| status.success());
        forwarder.catch_up();
        events.send(&Event::ShellEnded { succeeded }, &[])
    })?;

    let mut input = Some(File::from(input));
    loop {
        match (requests.next()?, &mut input) {
            ((Request::Input, typed), _) if typed.is_empty() => input = None,
            // The write fails if the shell has ended, which the other thread reports.
            ((Request::Input, typed), Some(input)) => _ = input.write_all(&typed),
            ((Request::Resize(size), _), Some(input)) => {
                // SAFETY: the descriptor is open, and the size outlives the call.
                unsafe { set_window_size(input.as_raw_fd(), &winsize(size)) }?;
            }
            ((other, _), _) => return Err(unexpected(&other)),
        }
    }
}

/// Gives the shell a new pseudo-terminal as its controlling terminal, and returns the master side.
fn attach_terminal(shell: &mut Command, terminal: &Terminal) -> io::Result<OwnedFd> {
    let pty = openpty(&winsize(terminal.size), None)?;
    for side in [&pty.master, &pty.slave] {
        fcntl(side, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    // The shell of a root may be dash, which has no escapes in its prompt.
    let prompt = if crate::root::is_entered() { "smrlab:$PWD# " } else { r"smrlab:\w# " };
    shell
        .envs([("TERM", &*terminal.kind), ("PS1", prompt)])
        .stdin(pty.slave.try_clone()?)
        .stdout(pty.slave.try_clone()?)
        .stderr(pty.slave);
    // SAFETY: the closure makes two system calls and allocates nothing. Descriptor 0 is the
    // terminal by the time that it runs.
    unsafe {
        shell.pre_exec(|| {
            nix::unistd::setsid()?;
            take_terminal(0, 0)?;
            Ok(())
        })
    };
    Ok(pty.master)
}

fn winsize(size: WindowSize) -> Winsize {
    Winsize { ws_row: size.rows, ws_col: size.columns, ws_xpixel: 0, ws_ypixel: 0 }
}
