//! Carries out the host's requests, one at a time.

use std::mem::ManuallyDrop;
use std::{fs, io, panic};

use smrlab_initramfs::layout;
use smrlab_steps::{Runner, Step};

use crate::guest::Guest;
use crate::init::{InGuest, ModuleFailure};
use crate::mirror::{Original, Replica};
use crate::port::{self, Events, Requests};
use crate::protocol::{Event, Request, Start, VERSION};
use crate::{reuse, shell};

/// Returns only if the host cannot be reached.
pub(crate) fn serve(in_guest: &InGuest, module_failure: Option<ModuleFailure>) -> io::Result<()> {
    let (mut requests, events) = port::open()?;
    events.send(&Event::Hello { version: VERSION }, &[])?;
    report_panics(events.clone());
    let last_words = match module_failure {
        Some(ModuleFailure { message, had_parameters: true }) => Event::BadInput(message),
        Some(ModuleFailure { message, .. }) => Event::Broke(message),
        None => match Boot::receive(&mut requests) {
            Ok(mut boot) => {
                boot.start.is_reusable &= reuse::is_supported();
                if !boot.start.is_reusable {
                    return obey(&boot, &mut requests, &events);
                }
                match reuse::serve(in_guest, boot, &mut requests, &events) {
                    Ok(agents_death) => return Err(agents_death),
                    Err(error) => Event::Broke(error.to_string()),
                }
            }
            Err(error) => Event::Broke(error.to_string()),
        },
    };
    give_up(&last_words, &mut requests, &events)
}

/// Runs steps until the host retires this agent, after which the process must end.
pub(crate) fn obey(boot: &Boot, requests: &mut Requests, events: &Events) -> io::Result<()> {
    // Dropping the runner could unmount, and write to a drive that the host still measures.
    let agent = Agent::start(boot, events.clone()).map(ManuallyDrop::new);
    match agent.and_then(|mut agent| agent.obey(requests)) {
        Ok(()) => {
            events.close();
            Ok(())
        }
        Err(error) => give_up(&Event::Broke(error.to_string()), requests, events),
    }
}

fn give_up(last_words: &Event, requests: &mut Requests, events: &Events) -> io::Result<()> {
    events.send(last_words, &[])?;
    // The host ends the guest once it has read that.
    loop {
        requests.next()?;
    }
}

/// A step that waits for a FUSE thread which has panicked would wait until its timeout.
fn report_panics(events: Events) {
    panic::set_hook(Box::new(move |panic| {
        eprintln!("smrlab {panic}");
        let _ = events.send(&Event::Panicked(panic.to_string()), &[]);
    }));
}

/// `quiet` shortens the boot. After it, the kernel's messages are what explains a failure.
fn end_quiet() -> io::Result<()> {
    const PRINTK: &str = "/proc/sys/kernel/printk";
    if !fs::read_to_string("/proc/cmdline")?.contains("loglevel=") {
        fs::write(PRINTK, "7")?;
    }
    Ok(())
}

/// What the host says to a new agent.
pub(crate) struct Boot {
    pub start: Start,
    /// From before the power cut, if there was one.
    ledger: Vec<u8>,
}

impl Boot {
    /// Puts `$OUT` back on the way.
    pub fn receive(requests: &mut Requests) -> io::Result<Self> {
        let mut restored = Replica::new(layout::OUT.into());
        loop {
            match requests.next()? {
                (Request::Restore(change), body) => {
                    restored.apply(&change, &body).map_err(io::Error::other)?;
                }
                (Request::Start(start), ledger) => return Ok(Self { start, ledger }),
                (other, _) => return Err(unexpected(&other)),
            }
        }
    }
}

struct Agent {
    events: Events,
    guest: Guest,
    runner: Runner,
    out: Original,
    is_enclosed: bool,
}

impl Agent {
    fn start(Boot { start, ledger }: &Boot, events: Events) -> io::Result<Self> {
        let mut out = Original::new(layout::OUT.into());
        out.assume_sent();
        let runner = match &ledger[..] {
            [] => Runner::new(start.seed),
            ledger => Runner::after_power_cut(serde_json::from_slice(ledger)?),
        };
        let guest = Guest::set_up(start, events.clone())?;
        // A kernel may be built without the setting.
        let _ = end_quiet();
        events.send(&Event::Ready, &[])?;
        Ok(Self { events, guest, runner, out, is_enclosed: start.is_reusable })
    }

    fn obey(&mut self, requests: &mut Requests) -> io::Result<()> {
        loop {
            match requests.next()?.0 {
                Request::Run(step) => self.run(&step)?,
                Request::KeepHistory => self.runner.keep_history(),
                Request::Ledger => {
                    self.events.send(&Event::Ledger, &serde_json::to_vec(self.runner.ledger())?)?;
                }
                Request::Retire if self.is_enclosed => return Ok(()),
                Request::Retire => {
                    let obstacle = Some("its kernel lacks PID_NS, IPC_NS or TMPFS".to_owned());
                    self.events.send(&Event::Retired { obstacle }, &[])?;
                }
                Request::Shell(terminal) => {
                    shell::run(&self.guest, terminal, requests, &self.events)?;
                }
                other => return Err(unexpected(&other)),
            }
        }
    }

    fn run(&mut self, step: &Step) -> io::Result<()> {
        let mut outcome = self.runner.run(step, &mut self.guest);
        self.guest.forwarder.catch_up();
        let skipped =
            self.out.send_changes(|change, body| self.events.send(&Event::Keep(change), body))?;
        let note = |path| format!("$OUT/{path} is not kept: it is neither a file nor a folder");
        outcome.notes.extend(skipped.iter().map(|path| note(path.display())));
        self.events.send(&Event::Finished(Box::new(outcome)), &[])
    }
}

pub(crate) fn unexpected(request: &Request) -> io::Error {
    io::Error::other(format!("the agent did not expect {request:?}"))
}
