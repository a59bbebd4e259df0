//! Carries out the host's requests, one at a time.

use std::mem::ManuallyDrop;
use std::{fs, io, panic};

use smrlab_initramfs::layout;
use smrlab_steps::{Runner, Step};

use crate::guest::Guest;
use crate::init::{BootFailure, InGuest};
use crate::mirror::{Change, Original, Replica};
use crate::port::{self, Events, Requests};
use crate::protocol::{Event, Request, Start, VERSION};
use crate::{live_out, metrics, reuse, shell};

/// Returns only if the host cannot be reached.
pub(crate) fn serve(in_guest: &InGuest, failure: Option<BootFailure>) -> io::Result<()> {
    let (mut requests, events) = port::open()?;
    events.send(&Event::Hello { version: VERSION }, &[])?;
    report_panics(events.clone());
    let final_event = match failure {
        Some(BootFailure { message, is_bad_input: true }) => Event::BadInput(message),
        Some(BootFailure { message, .. }) => Event::Broke(message),
        None => match first_boot(in_guest, &mut requests) {
            Ok(mut boot) => {
                boot.start.is_reusable &= reuse::is_supported();
                if !boot.start.is_reusable {
                    return serve_requests(&boot, &mut requests, &events);
                }
                match reuse::serve(in_guest, boot, &mut requests, &events) {
                    Ok(agent_exit) => return Err(agent_exit),
                    Err(error) => Event::Broke(error.to_string()),
                }
            }
            Err(error) => Event::Broke(error.to_string()),
        },
    };
    report_and_wait(&final_event, &mut requests, &events)
}

/// `$OUT` is restored before it writes through, or the host would be sent its own files.
fn first_boot(in_guest: &InGuest, requests: &mut Requests) -> io::Result<Boot> {
    let boot = Boot::receive(requests)?;
    live_out::start(in_guest)?;
    Ok(boot)
}

/// Runs steps until the host retires this agent, after which the process must end.
pub(crate) fn serve_requests(
    boot: &Boot,
    requests: &mut Requests,
    events: &Events,
) -> io::Result<()> {
    // The agent is never dropped: that could unmount the filesystem, and so write to a drive that
    // the host is still measuring.
    let agent = Agent::start(boot, events.clone()).map(ManuallyDrop::new);
    match agent.and_then(|mut agent| agent.serve_requests(requests)) {
        Ok(()) => {
            events.close();
            Ok(())
        }
        Err(error) => report_and_wait(&Event::Broke(error.to_string()), requests, events),
    }
}

fn report_and_wait(
    final_event: &Event,
    requests: &mut Requests,
    events: &Events,
) -> io::Result<()> {
    events.send(final_event, &[])?;
    // The host kills the guest once it has read that message.
    loop {
        requests.next()?;
    }
}

/// Reports any thread's panic to the host. Otherwise a step that waits for a panicked FUSE thread
/// would hang until its timeout.
fn report_panics(events: Events) {
    panic::set_hook(Box::new(move |panic| {
        eprintln!("smrlab {panic}");
        let _ = events.send(&Event::Panicked(panic.to_string()), &[]);
    }));
}

/// Raises the console's log level. `quiet` shortens the boot, but afterwards the kernel's messages
/// are needed to explain failures. Among many crash states only warnings and worse are, and printing
/// the rest would take a tenth of their time.
fn end_quiet(is_reused: bool) -> io::Result<()> {
    const PRINTK: &str = "/proc/sys/kernel/printk";
    if !fs::read_to_string("/proc/cmdline")?.contains("loglevel=") {
        fs::write(PRINTK, if is_reused { "5" } else { "7" })?;
    }
    Ok(())
}

/// What the host says to a new agent.
pub(crate) struct Boot {
    pub start: Start,
    /// The serialized oracle from before the power cut. It is empty on the first boot.
    oracle: Vec<u8>,
    /// The names that `smrlab metric` may give.
    metrics: Vec<String>,
}

impl Boot {
    /// Reads requests up to `Start`, and restores `$OUT` from those that come before it.
    pub fn receive(requests: &mut Requests) -> io::Result<Self> {
        let (mut restored, mut metrics) = (Replica::new(layout::OUT.into()), Vec::new());
        loop {
            match requests.next()? {
                (Request::Restore(change), body) => {
                    restored.apply(&change, &body).map_err(io::Error::other)?;
                }
                (Request::DeclareMetrics(names), _) => metrics = names,
                (Request::Start(start), oracle) => return Ok(Self { start, oracle, metrics }),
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
    is_sandboxed: bool,
}

impl Agent {
    fn start(Boot { start, oracle, metrics }: &Boot, events: Events) -> io::Result<Self> {
        let mut out = Original::new(layout::OUT.into());
        if !live_out::catch_up() {
            out.assume_sent();
        }
        let runner = match &oracle[..] {
            [] => Runner::new(start.seed),
            oracle => Runner::after_power_cut(serde_json::from_slice(oracle)?),
        };
        let guest = Guest::set_up(start, events.clone())?;
        // Errors are ignored, because a kernel may be built without Unix sockets or this sysctl.
        let _ = metrics::serve(metrics.clone(), events.clone());
        let _ = end_quiet(start.is_reusable);
        events.send(&Event::Ready, &[])?;
        Ok(Self { events, guest, runner, out, is_sandboxed: start.is_reusable })
    }

    fn serve_requests(&mut self, requests: &mut Requests) -> io::Result<()> {
        loop {
            match requests.next()?.0 {
                Request::Run(step) => self.run(&step)?,
                Request::KeepHistory => self.runner.keep_history(),
                Request::KeepLatencies(max) => self.runner.keep_latencies(max),
                Request::Ledger => {
                    self.events.send(&Event::Ledger, &serde_json::to_vec(self.runner.oracle())?)?;
                }
                Request::Retire if self.is_sandboxed => return Ok(()),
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
        let outcome = self.runner.run(step, &mut self.guest);
        self.guest.forwarder.catch_up();
        if !live_out::catch_up() {
            let keep = |change, body: &[u8]| self.events.send(&Event::Keep(change), body);
            for path in self.out.send_changes(keep)? {
                keep(Change::NotKept(path.into()), &[])?;
            }
        }
        self.events.send(&Event::Finished(Box::new(outcome)), &[])
    }
}

pub(crate) fn unexpected(request: &Request) -> io::Error {
    io::Error::other(format!("the agent did not expect {request:?}"))
}
