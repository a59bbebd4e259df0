//! The machine of `runs_on: host`: a thread that calls the drives and the filesystem directly.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};

use smrlab_drive::{Bay, Rack};
use smrlab_scsi::{Client, Data, Reply, Transport};
use smrlab_steps::{Host, Ledger, Outcome, Runner, Step};
use smrlab_units::Seed;

use crate::machine::{Deadline, Machine, Stop};

pub struct HostMachine {
    rack: Rack,
    names: Vec<String>,
    seed: Seed,
    /// From before the last power cut.
    ledger: Option<Ledger>,
    running: Option<Running>,
}

/// Steps run on a thread of their own, so that one that hangs or panics ends only its run.
struct Running {
    steps: Sender<Step>,
    outcomes: Receiver<Outcome>,
    thread: JoinHandle<Ledger>,
    power: Power,
}

impl HostMachine {
    pub fn new(rack: Rack, names: Vec<String>, seed: Seed) -> Self {
        Self { rack, names, seed, ledger: None, running: None }
    }
}

impl Machine for HostMachine {
    fn power_on(&mut self, _: Deadline) -> Result<(), Stop> {
        let power = Power(Arc::new(AtomicBool::new(true)));
        let mut host =
            InProcess { rack: self.rack.clone(), names: self.names.clone(), on: power.0.clone() };
        let (steps, asked) = mpsc::channel();
        let (answers, outcomes) = mpsc::channel();
        let (ledger, seed) = (self.ledger.take(), self.seed);
        let work = move || {
            let mut runner = ledger.map_or_else(|| Runner::new(seed), Runner::after_power_cut);
            for step in asked {
                let _ = answers.send(runner.run(&step, &mut host));
            }
            runner.ledger().clone()
        };
        let thread = thread::Builder::new().name("steps".to_owned()).spawn(work);
        let thread = thread.map_err(|error| Stop::RigBroke(format!("no thread: {error}")))?;
        self.running = Some(Running { steps, outcomes, thread, power });
        Ok(())
    }

    fn run_step(
        &mut self,
        step: &Step,
        _: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop> {
        let running = self.running.take().ok_or_else(switched_off)?;
        let _ = running.steps.send(step.clone());
        loop {
            // Leaving drops the power, so a thread still at work fails its next command and ends.
            deadline.check()?;
            match running.outcomes.recv_timeout(Deadline::POLL) {
                Ok(outcome) => {
                    self.running = Some(running);
                    return Ok(outcome);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return running.switch_off().and_then(|_| Err(switched_off()));
                }
            }
        }
    }

    fn cut_power(&mut self, _: Deadline) -> Result<(), Stop> {
        self.ledger = Some(self.running.take().ok_or_else(switched_off)?.switch_off()?);
        Ok(())
    }
}

impl Drop for HostMachine {
    fn drop(&mut self) {
        // Waiting keeps one run's memory from overlapping the next one's.
        let _ = self.running.take().map(Running::switch_off);
        // A thread that timed out may be asleep on a real clock.
        self.rack.release_replies();
    }
}

impl Running {
    fn switch_off(self) -> Result<Ledger, Stop> {
        drop(self.power);
        drop(self.steps);
        self.thread.join().map_err(|panic| Stop::Failed(crate::exit::describe_panic(&*panic)))
    }
}

fn switched_off() -> Stop {
    Stop::RigBroke("the machine is switched off".to_owned())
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
        let cable = Cable { bay: self.rack.bay(drive), on: Arc::clone(&self.on) };
        Client::connect(cable).map_err(io::Error::other)
    }
}

struct Cable {
    bay: Bay,
    on: Arc<AtomicBool>,
}

impl Transport for Cable {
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
