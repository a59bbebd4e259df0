//! `smrlab shell`, through a terminal and through a pipe.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use nix::pty::{Winsize, openpty};
use nix::sys::termios::tcgetattr;

use crate::harness::wait_until;
use crate::lab::{Lab, Ran, SMRLAB};

nix::ioctl_write_ptr_bad!(set_window_size, nix::libc::TIOCSWINSZ, Winsize);

fn shell(lab: &Lab) -> Command {
    let scenario = "drives: {main: {kind: conventional, capacity: 64MiB}}\nsteps: [run: 'false']";
    let mut command = lab.file("test.yaml", scenario).command(SMRLAB);
    command.args(["shell", "test.yaml", "--accel", "tcg"]).env("TERM", "xterm");
    command
}

fn size(ws_row: u16, ws_col: u16) -> Winsize {
    Winsize { ws_row, ws_col, ws_xpixel: 0, ws_ypixel: 0 }
}

/// The user's side of a terminal.
struct User {
    keyboard: File,
    screen: Receiver<u8>,
}

impl User {
    fn at(master: File) -> Self {
        let (sender, screen) = mpsc::channel();
        let printed = std::io::BufReader::new(master.try_clone().unwrap());
        thread::spawn(move || {
            printed.bytes().map_while(Result::ok).try_for_each(|b| sender.send(b))
        });
        Self { keyboard: master, screen }
    }

    /// What is typed is echoed, so `answer` must differ from it.
    #[track_caller]
    fn types(&mut self, keys: &str, answer: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        let mut shown = String::new();
        wait_until(answer, || {
            let mut arrived = self.screen.try_iter().map(char::from);
            let mut is_shown = |character| {
                print!("{character}");
                shown.push(character);
                shown.ends_with(answer)
            };
            arrived.any(&mut is_shown).then_some(())
        });
    }
}

#[test]
fn a_terminal_has_its_size_job_control_and_its_settings_back_afterwards() {
    let lab = Lab::new();
    let pty = openpty(&size(31, 97), None).unwrap();
    let settings = tcgetattr(&pty.slave).unwrap();
    let side = || Stdio::from(pty.slave.try_clone().unwrap());
    let mut smrlab = shell(&lab).stdin(side()).stdout(side()).stderr(side()).spawn().unwrap();
    let mut user = User::at(pty.master.into());

    user.types("", "smrlab:~# ");
    user.types("echo $TERM $(stty size) $(blockdev --getsize64 $DRIVE)\r", "xterm 31 97 67108864");
    user.types("sh -c 'echo $((6 * 7))nd; exec sleep 9999'\r", "42nd");
    user.types("\x1a", "Stopped");
    user.types("sh -c 'echo $((6 * 8))th; exec sleep 9999'\r", "48th");
    user.types("\x03", "smrlab:~# ");
    user.types("echo status $?\r", "status 130");
    // SAFETY: the descriptor is open, and the size outlives the call.
    unsafe { set_window_size(user.keyboard.as_raw_fd(), &size(40, 120)) }.unwrap();
    user.types("until [ \"$(stty size)\" != '31 97' ]; do sleep 1; done; stty size\r", "40 120");
    user.keyboard.write_all(b"\x1d").unwrap();

    assert_eq!(wait_until("the end", || smrlab.try_wait().unwrap()).code(), Some(0));
    assert_eq!(tcgetattr(&pty.slave).unwrap(), settings);
    assert_eq!(std::fs::read_dir(lab.temporary.path()).unwrap().count(), 0);
}

#[test]
fn commands_from_a_pipe_run_and_give_their_status() {
    let lab = Lab::new();
    let mut smrlab = shell(&lab).stdin(Stdio::piped()).spawn().unwrap();
    smrlab.stdin.take().unwrap().write_all(b"echo $MNT\ntest ! -b $DRIVE").unwrap();
    assert_eq!(Ran::from(smrlab.wait_with_output().unwrap()).expect(1).stdout, "/mnt\n");
}
