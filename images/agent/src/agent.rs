//! Carries out the host's requests, one at a time.

use std::{fs, io, panic};

use smrlab_initramfs::layout;
use smrlab_steps::{Runner, Step};

use crate::guest::Guest;
use crate::init::ModuleFailure;
use crate::mirror::{Original, Replica};
use crate::port::{self, Events, Requests};
use crate::protocol::{Event, Request, VERSION};
use crate::shell;

/// Returns only if the host cannot be reached.
pub(crate) fn serve(module_failure: Option<ModuleFailure>) -> io::Result<()> {
    let (mut requests, events) = port::open()?;
    events.send(&Event::Hello { version: VERSION }, &[])?;
    report_panics(events.clone());
    let last_words = match module_failure {
        Some(ModuleFailure { message, had_parameters: true }) => Event::BadInput(message),
        Some(ModuleFailure { message, .. }) => Event::Broke(message),
        None => {
            let Err(error) = Agent::start(&mut requests, events.clone())
                .and_then(|agent| agent.obey(&mut requests));
            Event::Broke(error.to_string())
        }
    };
    events.send(&last_words, &[])?;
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

struct Agent {
    events: Events,
    guest: Guest,
    runner: Runner,
    out: Original,
}

impl Agent {
    fn start(requests: &mut Requests, events: Events) -> io::Result<Self> {
        let mut restored = Replica::new(layout::OUT.into());
        let (start, ledger) = loop {
            match requests.next()? {
                (Request::Restore(change), body) => {
                    restored.apply(&change, &body).map_err(io::Error::other)?;
                }
                (Request::Start(start), ledger) => break (start, ledger),
                (other, _) => return Err(unexpected(&other)),
            }
        };
        let mut out = Original::new(layout::OUT.into());
        out.assume_sent();
        let runner = match &ledger[..] {
            [] => Runner::new(start.seed),
            ledger => Runner::after_power_cut(serde_json::from_slice(ledger)?),
        };
        let guest = Guest::set_up(&start, events.clone())?;
        // A kernel may be built without the setting.
        let _ = end_quiet();
        events.send(&Event::Ready, &[])?;
        Ok(Self { events, guest, runner, out })
    }

    fn obey(mut self, requests: &mut Requests) -> io::Result<std::convert::Infallible> {
        let failure = loop {
            let handled = requests.next().and_then(|(request, _)| match request {
                Request::Run(step) => self.run(&step),
                Request::Ledger => {
                    self.events.send(&Event::Ledger, &serde_json::to_vec(self.runner.ledger())?)
                }
                Request::Shell(terminal) => {
                    shell::run(&self.guest, terminal, requests, &self.events)
                }
                other => Err(unexpected(&other)),
            });
            if let Err(failure) = handled {
                break failure;
            }
        };
        // Dropping the runner could unmount, and write to a drive that the host still measures.
        std::mem::forget(self);
        Err(failure)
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
