//! The machine of `runs_on: host`: a thread that calls the drives and the filesystem directly.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};

use smrlab_drive::{Bay, Rack};
use smrlab_scsi::{Client, Data, Reply, Transport};
use smrlab_steps::{Host, Ledger, Outcome, Runner, Step};
use smrlab_units::Seed;

use crate::Interrupt;
use crate::machine::{Boot, Deadline, Machine, Stop, describe_panic, switched_off};

pub struct HostMachine {
    rack: Rack,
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
    pub fn new(rack: Rack, names: Vec<String>, seed: Seed, interrupt: Interrupt) -> Self {
        Self { rack, names, seed, interrupt, running: None }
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
            // Leaving drops the power, so a thread still at work fails its next command and ends.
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
        let mut host =
            InProcess { rack: self.rack.clone(), names: self.names.clone(), on: power.0.clone() };
        let (tasks, asked) = mpsc::channel::<Task>();
        let (ledger, seed) = (boot.ledger.clone(), self.seed);
        let span = tracing::Span::current();
        let work = move || {
            let _entered = span.enter();
            let mut runner = ledger.map_or_else(|| Runner::new(seed), Runner::after_power_cut);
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

    fn ledger(&mut self, deadline: Deadline) -> Result<Ledger, Stop> {
        self.perform(deadline, |runner, _| runner.ledger().clone())
    }

    fn cut_power(&mut self) {
        // Waiting keeps one boot's memory from overlapping the next one's.
        let _ = self.running.take().map(Running::switch_off);
        // A thread that timed out may be asleep on a real clock.
        self.rack.release_replies();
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
    rack: Rack,
    names: Vec<String>,
    on: Arc<AtomicBool>,
}

impl Host for InProcess {
    fn drives(&self) -> Vec<String> {
        self.names.clone()
    }

    fn connect(&mut self, drive: usize) -> io::Result<Client> {
        let transport = SwitchedTransport { bay: self.rack.bay(drive), on: Arc::clone(&self.on) };
        Client::connect(transport).map_err(io::Error::other)
    }
}

struct SwitchedTransport {
    bay: Bay,
    on: Arc<AtomicBool>,
}

impl Transport for SwitchedTransport {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        if !self.on.load(Ordering::Acquire) {
            return Err(io::Error::other("the power is off"));
        }
        self.bay.execute(cdb, data)
    }

    fn max_transfer(&self) -> smrlab_units::Bytes {
        self.bay.max_transfer()
    }
}
