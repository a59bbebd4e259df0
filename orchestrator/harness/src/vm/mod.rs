//! A [`Machine`] that is a QEMU guest.

mod accel;
mod command_line;
mod console;
mod fitting;
mod gdb;
mod inbox;
mod launch;
pub mod qemu;
mod session;
mod shares;
mod shell;

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::IndexMap;
use smrlab_agent::drive_variable;
use smrlab_agent::mirror::{Original, Replica};
use smrlab_agent::protocol::{Event, Request, Start};
use smrlab_drive::DriveSet;
use smrlab_initramfs::{BootImage, Cache, Devices, GuestConfig, ImageError, Kernel};
use smrlab_scenario::{Cell, ListedStep, NamedDrive};
use smrlab_server::{Attach, ClockWatch};
use smrlab_steps::{Oracle, Outcome, Step};
use smrlab_units::Seed;

use self::accel::Choice;
pub use self::accel::{Accel, Accelerator, cpu_can_virtualise};
use self::console::Console;
pub use self::gdb::{GdbAddress, GdbAddressError};
use self::inbox::Inbox;
use self::session::Session;
use self::shares::Shares;
pub use self::shell::open_shell;
use crate::machine::{Boot, Deadline, Machine, Stop, switched_off};
use crate::plan::Run;
use crate::scratch::Scratch;
use crate::{Harness, kept_crash};

/// How long a guest gets to end its programs and unmount. One that takes longer is replaced by a
/// new one.
const RETIRE_TIMEOUT: Duration = Duration::from_mins(1);
/// The latencies of one step must fit into one message from the guest.
const MAX_LATENCIES: usize = 400_000;

pub struct QemuMachine {
    // This field is dropped first, so that the guest is dead before its sockets' folder is removed.
    session: Option<Session>,
    sockets: Scratch,
    guest: GuestConfig,
    /// Each drive's name and attachment, in the order of the drive set.
    drives: Vec<(String, Attach)>,
    drive_set: DriveSet,
    clock: ClockWatch,
    seed: Seed,
    accelerator: Choice,
    pub kernel: Kernel,
    program: PathBuf,
    image: BootImage,
    shares: Shares,
    console: Console,
    /// The host's copy of `$OUT`.
    out: PathBuf,
    inbox: Inbox,
    harness: Harness,
    warnings: Vec<String>,
}

/// The kernel for guests that name none. It is fetched if this machine has none.
pub fn default_kernel(harness: &Harness, cache: &Cache) -> Result<Kernel, ImageError> {
    let announce = |packages: &str| {
        harness.emit(crate::Event::FetchingKernel { packages, cache: cache.folder() });
    };
    let fetch =
        || Kernel::fetch(cache, announce).or_else(|it| Kernel::find_last_resort().ok_or(it));
    Kernel::find_default(cache)?.map_or_else(fetch, Ok)
}

fn harness_error(what: &str, cause: impl Display) -> Stop {
    Stop::HarnessError(format!("{what}: {cause}"))
}

impl QemuMachine {
    /// Prepares a guest without starting it. `console.log` and `out/` are written to `folder`.
    pub fn new(
        harness: &Harness,
        run: &Run<'_>,
        drive_set: &DriveSet,
        folder: &Path,
    ) -> Result<Self, Stop> {
        let Cell { guest: Some(guest), drives, steps, .. } = run.cell else {
            return Err(Stop::BadInput("a run on the host has no guest".to_owned()));
        };
        check_drive_variables(drives)?;
        let accelerator =
            Choice::new(harness.accel()).map_err(|error| Stop::HarnessError(error.to_string()))?;
        let init = harness.program().map_err(|error| Stop::BadInput(error.to_string()))?;
        let program = qemu::find()
            .ok_or_else(|| harness_error("found no QEMU", "`smrlab doctor` says how to get it"))?;
        let steps = steps.iter().flat_map(ListedStep::with_inner);
        let shares = Shares::new(&guest.share, steps.filter_map(|listed| listed.action.as_step()));
        let (kernel, image) = boot_image(harness, init, guest, drives, &shares)?;
        let (guest, warnings) = fitting::fit(guest, &image)?;
        let log = File::create(folder.join("console.log"));
        let sockets = Scratch::new_in(&std::env::temp_dir());
        let mut kept = Replica::new(kept_crash::out(folder));
        if let Some(crash) = &run.cell.crash {
            let copied = kept.copy_from(&kept_crash::out(crash));
            copied.map_err(|error| harness_error("cannot copy the crash state's $OUT", error))?;
        }
        Ok(Self {
            session: None,
            sockets: sockets
                .map_err(|error| harness_error("cannot make a temporary folder", error))?,
            program,
            image,
            shares,
            console: Console::new(
                log.map_err(|error| harness_error("cannot write console.log", error))?,
            ),
            out: kept.root().to_owned(),
            inbox: Inbox::new(kept, run.cell.metrics.keys().cloned()),
            harness: harness.clone(),
            warnings,
            guest,
            drives: drives.iter().map(|drive| (drive.name.clone(), drive.attach)).collect(),
            drive_set: drive_set.clone(),
            clock: ClockWatch::start(drive_set)
                .map_err(|error| harness_error("cannot start a thread", error))?,
            seed: Seed(run.seed),
            accelerator,
            kernel,
        })
    }
}

fn running(session: &mut Option<Session>) -> Result<&mut Session, Stop> {
    session.as_mut().ok_or_else(switched_off)
}

fn boot_image(
    harness: &Harness,
    init: &Path,
    guest: &GuestConfig,
    drives: &[NamedDrive],
    shares: &Shares,
) -> Result<(Kernel, BootImage), Stop> {
    let stop = |error: ImageError| match error.is_bad_input() {
        true => Stop::BadInput(error.to_string()),
        false => Stop::HarnessError(error.to_string()),
    };
    let cache = Cache::of_user();
    let kernel = match &guest.kernel {
        Some(path) => Kernel::at(path).map_err(stop)?,
        None => default_kernel(harness, &cache).map_err(stop)?,
    };
    let has = |wanted| drives.iter().any(|drive| drive.attach == wanted);
    let mut devices = Devices::default();
    devices.blk = has(Attach::Blk);
    devices.scsi = has(Attach::Scsi);
    devices.shares = !shares.0.is_empty();
    if devices.shares || guest.root.is_some() {
        fitting::check_9p(&kernel)?;
    }
    tracing::debug!(release = kernel.release(), image = ?kernel.image(), "using a guest kernel");
    let image = BootImage::build_with_init(init, guest, &kernel, devices, &cache).map_err(stop)?;
    Ok((kernel, image))
}

fn check_drive_variables(drives: &[NamedDrive]) -> Result<(), Stop> {
    let mut owners = HashMap::new();
    for NamedDrive { name, .. } in drives {
        let variable = drive_variable(name);
        if let Some(other) = owners.insert(variable.clone(), name) {
            return Err(Stop::BadInput(format!(
                "the drives `{other}` and `{name}` would both be ${variable}; rename one"
            )));
        }
    }
    Ok(())
}

impl Machine for QemuMachine {
    fn power_on(&mut self, boot: &Boot, deadline: Deadline) -> Result<(), Stop> {
        self.clock.set_untimed(boot.is_untimed);
        let start = Start {
            seed: self.seed,
            drives: self.drives.iter().map(|(name, _)| name.clone()).collect(),
            shares: self.shares.0.keys().cloned().collect(),
            marks: boot.marks.clone(),
            is_reusable: boot.is_reusable,
        };
        let oracle = boot.oracle.as_ref().map(serde_json::to_vec).transpose();
        let oracle = oracle.map_err(|error| harness_error("cannot send the oracle", error))?;
        let limit = self.guest.boot_timeout;
        // A retired guest still has its `$OUT`, so only a new one needs it restored.
        let (mut session, kept) = match self.session.take() {
            Some(retired) => (retired, None),
            None => (self.boot(deadline)?, Some(Original::new(self.out.clone()))),
        };
        let (mut restored, metrics) = (None, self.inbox.metric_names());
        session.start_agent(limit, deadline, |requests| {
            restored = kept.map(|mut kept| {
                kept.send_changes(|change, body| {
                    requests.send(Request::Restore(change), body.to_vec());
                    Ok(())
                })
            });
            requests.send(Request::DeclareMetrics(metrics), Vec::new());
            requests.send(Request::Start(start), oracle.unwrap_or_default());
        })?;
        restored
            .transpose()
            .map_err(|error| harness_error("cannot put $OUT back in the guest", error))?;
        self.session = Some(session);
        Ok(())
    }

    fn run_step(
        &mut self,
        step: &Step,
        output: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop> {
        // The session is taken out, so that an early return leaves the machine off.
        let mut session = self.session.take().ok_or_else(switched_off)?;
        let seen = Box::new(self.shares.as_the_guest_sees(step));
        session.requests().send(Request::Run(seen), Vec::new());
        // A power failure ends the wait only for a script. A built-in step ends by itself at its
        // first I/O error, and the guest must stay up to send its oracle.
        while !(matches!(step, Step::Run(_)) && self.drive_set.is_off()) {
            match session.poll(deadline)? {
                Some((Event::Output, text)) => output
                    .write_all(&text)
                    .map_err(|error| harness_error("cannot keep the step's output", error))?,
                Some((Event::Keep(change), body)) => _ = self.inbox.keep(&change, &body),
                Some((Event::Finished(mut outcome), _)) => {
                    self.inbox.check()?;
                    outcome.notes.extend(self.inbox.take_notes());
                    self.session = Some(session);
                    return Ok(*outcome);
                }
                Some((other, _)) => return Err(session.unexpected(&other)),
                None => {}
            }
            self.inbox.check()?;
        }
        Ok(Outcome::default())
    }

    fn keep_history(&mut self, _: Deadline) -> Result<(), Stop> {
        running(&mut self.session)?.requests().send(Request::KeepHistory, Vec::new());
        Ok(())
    }

    fn keep_latencies(&mut self, _: Deadline) -> Result<(), Stop> {
        let request = Request::KeepLatencies(MAX_LATENCIES);
        running(&mut self.session)?.requests().send(request, Vec::new());
        Ok(())
    }

    fn oracle(&mut self, deadline: Deadline) -> Result<Oracle, Stop> {
        let session = running(&mut self.session)?;
        match session.ask(Request::Ledger, deadline)? {
            (Event::Ledger, oracle) => serde_json::from_slice(&oracle)
                .map_err(|error| harness_error("the guest's oracle is malformed", error)),
            (other, _) => Err(session.unexpected(&other)),
        }
    }

    fn take_user_metrics(&mut self) -> IndexMap<String, f64> {
        self.inbox.take_metrics()
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().chain(self.clock.steps().warning()).collect()
    }

    fn accelerator(&self) -> Option<String> {
        Some(self.accelerator.accelerator.to_string())
    }

    fn cut_power(&mut self) {
        self.session = None;
    }

    fn retire(&mut self, deadline: Deadline) -> Result<Option<String>, Stop> {
        let Some(mut session) = self.session.take() else { return Ok(None) };
        match session.ask(Request::Retire, deadline.min(Deadline::after(RETIRE_TIMEOUT)))? {
            (Event::Retired { obstacle }, _) => {
                self.session = obstacle.is_none().then_some(session);
                Ok(obstacle)
            }
            (other, _) => Err(session.unexpected(&other)),
        }
    }
}
