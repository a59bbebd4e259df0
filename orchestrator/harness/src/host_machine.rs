//! The machine of `runs_on: host`: a thread that calls the drives and the filesystem directly.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};

use smrlab_drive::{DriveHandle, DriveSet};
use smrlab_scsi::parameters::WaitReply;
use smrlab_scsi::{Client, Command, Data, Envelope, Reply, Sense, Transport, WaitFor};
use smrlab_steps::{Host, Oracle, Outcome, Runner, Step};
use smrlab_units::Seed;

use crate::Interrupt;
use crate::machine::{Boot, Deadline, Machine, Stop, describe_panic, switched_off};

/// The latencies of one step then take 160 MB.
const MAX_LATENCIES: usize = 10_000_000;

pub struct HostMachine {
    drive_set: DriveSet,
    names: Vec<String>,
    seed: Seed,
    interrupt: Interrupt,
    running: Option<Running>,
}

type Task = Box<dyn FnOnce(&mut Runner, &mut InProcess) + Send>;

/// Steps run on a thread of their own, so that one that hangs or panics ends only its run.
struct Running {
    tasks: Sender<Task>,
    thread: JoinHandle<()>,
    power: Power,
}

impl HostMachine {
    pub fn new(drive_set: DriveSet, names: Vec<String>, seed: Seed, interrupt: Interrupt) -> Self {
        Self { drive_set, names, seed, interrupt, running: None }
    }

    fn perform<T: Send + 'static>(
        &mut self,
        deadline: Deadline,
        task: impl FnOnce(&mut Runner, &mut InProcess) -> T + Send + 'static,
    ) -> Result<T, Stop> {
        let running = self.running.take().ok_or_else(switched_off)?;
        let (answer, answered) = mpsc::channel();
        let _ = running.tasks.send(Box::new(move |runner, host| {
            let _ = answer.send(task(runner, host));
        }));
        loop {
            // An early return drops `running` and with it the power, so a thread that is still
            // working fails its next command and ends.
            deadline.check(&self.interrupt)?;
            match answered.recv_timeout(Deadline::POLL) {
                Ok(result) => {
                    self.running = Some(running);
                    return Ok(result);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return running.switch_off().and_then(|()| Err(switched_off()));
                }
            }
        }
    }
}

impl Machine for HostMachine {
    fn power_on(&mut self, boot: &Boot, _: Deadline) -> Result<(), Stop> {
        let power = Power(Arc::new(AtomicBool::new(true)));
        let mut host = InProcess {
            drive_set: self.drive_set.clone(),
            names: self.names.clone(),
            on: power.0.clone(),
        };
        let (tasks, asked) = mpsc::channel::<Task>();
        let (oracle, seed) = (boot.oracle.clone(), self.seed);
        let span = tracing::Span::current();
        let work = move || {
            let _entered = span.enter();
            let mut runner = oracle.map_or_else(|| Runner::new(seed), Runner::after_power_cut);
            asked.into_iter().for_each(|task| task(&mut runner, &mut host));
        };
        let thread = thread::Builder::new().name("steps".to_owned()).spawn(work);
        let thread = thread.map_err(|error| Stop::HarnessError(format!("no thread: {error}")))?;
        self.running = Some(Running { tasks, thread, power });
        Ok(())
    }

    fn run_step(
        &mut self,
        step: &Step,
        _: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop> {
        let step = step.clone();
        self.perform(deadline, move |runner, host| runner.run(&step, host))
    }

    fn keep_history(&mut self, deadline: Deadline) -> Result<(), Stop> {
        self.perform(deadline, |runner, _| runner.keep_history())
    }

    fn keep_latencies(&mut self, deadline: Deadline) -> Result<(), Stop> {
        self.perform(deadline, |runner, _| runner.keep_latencies(MAX_LATENCIES))
    }

    fn oracle(&mut self, deadline: Deadline) -> Result<Oracle, Stop> {
        self.perform(deadline, |runner, _| runner.oracle().clone())
    }

    fn cut_power(&mut self) {
        // Join the thread, so that its memory is freed before the next boot allocates its own.
        let _ = self.running.take().map(Running::switch_off);
        // A thread that timed out may be waiting for a reply on a drive with `clock: real`.
        self.drive_set.release_replies();
    }
}

impl Drop for HostMachine {
    fn drop(&mut self) {
        self.cut_power();
    }
}

impl Running {
    fn switch_off(self) -> Result<(), Stop> {
        drop(self.power);
        drop(self.tasks);
        self.thread.join().map_err(|panic| Stop::Failed(describe_panic(&*panic)))
    }
}

/// Commands reach the drives until this is dropped.
struct Power(Arc<AtomicBool>);

impl Drop for Power {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

struct InProcess {
    drive_set: DriveSet,
    names: Vec<String>,
    on: Arc<AtomicBool>,
}

impl Host for InProcess {
    fn drives(&self) -> Vec<String> {
        self.names.clone()
    }

    fn connect(&mut self, drive: usize) -> io::Result<Client> {
        let transport =
            SwitchedTransport { handle: self.drive_set.drive(drive), on: Arc::clone(&self.on) };
        Client::connect(transport).map_err(io::Error::other)
    }
}

struct SwitchedTransport {
    handle: DriveHandle,
    on: Arc<AtomicBool>,
}

impl SwitchedTransport {
    fn is_on(&self) -> bool {
        self.on.load(Ordering::Acquire)
    }
}

impl Transport for SwitchedTransport {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        if !self.is_on() {
            return Err(io::Error::other("the power is off"));
        }
        self.handle.execute(cdb, data)
    }

    fn max_transfer(&self) -> smrlab_units::Bytes {
        self.handle.max_transfer()
    }

    fn execute_decoded(&mut self, envelope: Envelope, command: Command) -> Option<Reply> {
        self.is_on().then(|| self.handle.execute_decoded(envelope, command))?
    }

    fn wait_decoded(&mut self, until: WaitFor) -> Option<Result<WaitReply, Sense>> {
        self.is_on().then(|| self.handle.wait_decoded(until))?
    }
}
