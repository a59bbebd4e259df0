//! A [`Machine`] that is a QEMU guest.

mod accel;
mod command_line;
mod console;
pub mod qemu;
mod session;
mod shares;
mod shell;

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use smrlab_agent::drive_variable;
use smrlab_agent::mirror::{Original, Replica, ReplicaError};
use smrlab_agent::protocol::{Event, Request, Start};
use smrlab_drive::Rack;
use smrlab_initramfs::{BootImage, Cache, Devices, GuestConfig, ImageError, Kernel};
use smrlab_scenario::{Cell, NamedDrive};
use smrlab_server::{Attach, Server};
use smrlab_steps::{Outcome, Step};
use smrlab_units::Seed;

pub use self::accel::{Accel, Accelerator, cpu_can_virtualise};
use self::command_line::Descriptors;
use self::console::Console;
use self::qemu::Qemu;
use self::session::Session;
use self::shares::Shares;
use crate::machine::{Deadline, Machine, Stop};
use crate::plan::Run;
use crate::scratch::Scratch;

pub struct QemuMachine {
    // First, so that the guest is dead before its sockets' folder goes.
    session: Option<Session>,
    sockets: Scratch,
    guest: GuestConfig,
    /// In the order of the rack's bays.
    drives: Vec<(String, Attach)>,
    rack: Rack,
    seed: Seed,
    pub accelerator: Accelerator,
    pub kernel: Kernel,
    program: PathBuf,
    image: BootImage,
    shares: Shares,
    console: Console,
    kept: Replica,
    /// As the guest sent it before the last power cut. Only the next guest reads it.
    ledger: Vec<u8>,
}

/// The kernel of guests that name none, fetched if this machine has none.
pub fn default_kernel(cache: &Cache) -> Result<Kernel, ImageError> {
    let announce = |packages: &str| {
        errln!("Fetching a guest kernel ({packages}) into {}", cache.folder().display());
    };
    Kernel::find_default(cache)?.map_or_else(|| Kernel::fetch(cache, announce), Ok)
}

fn broke(what: &str, cause: impl Display) -> Stop {
    Stop::RigBroke(format!("{what}: {cause}"))
}

impl QemuMachine {
    /// `folder` gets `console.log` and `out/`.
    pub fn new(run: &Run<'_>, rack: &Rack, accel: Accel, folder: &Path) -> Result<Self, Stop> {
        let Cell { guest: Some(guest), drives, steps, .. } = run.cell else {
            return Err(Stop::RigBroke("a run on the host has no guest".to_owned()));
        };
        check_drive_variables(drives)?;
        let accelerator = accel.choose().map_err(|error| Stop::RigBroke(format!("{error:#}")))?;
        let program = qemu::find()
            .ok_or_else(|| broke("found no QEMU", "`smrlab doctor` says how to get it"))?;
        let shares = Shares::new(&guest.share, steps.iter().map(|listed| &listed.step));
        let (kernel, image) =
            boot_image(guest, drives, &shares).map_err(|error| match error.is_bad_input() {
                true => Stop::BadInput(error.to_string()),
                false => Stop::RigBroke(error.to_string()),
            })?;
        let log = File::create(folder.join("console.log"));
        let sockets = Scratch::new_in(&std::env::temp_dir());
        Ok(Self {
            session: None,
            sockets: sockets.map_err(|error| broke("cannot make a temporary folder", error))?,
            program,
            image,
            shares,
            console: Console::new(log.map_err(|error| broke("cannot write console.log", error))?),
            kept: Replica::new(folder.join("out")),
            ledger: Vec::new(),
            guest: guest.clone(),
            drives: drives.iter().map(|drive| (drive.name.clone(), drive.attach)).collect(),
            rack: rack.clone(),
            seed: Seed(run.seed),
            accelerator,
            kernel,
        })
    }

    /// New servers for each boot, so that stopping them ends all that the last guest had begun.
    fn serve_drives(&self) -> Result<Vec<Server>, Stop> {
        let serve = |(index, (name, attach)): (usize, &(String, Attach))| {
            let socket = self.sockets.path().join(index.to_string());
            Server::start(self.rack.bay(index), name, *attach, &socket)
                .map_err(|error| broke(&format!("cannot serve the drive `{name}`"), error))
        };
        self.drives.iter().enumerate().map(serve).collect()
    }

    fn start_qemu(&self) -> Result<Session, Stop> {
        let failed =
            |error: io::Error| broke(&format!("cannot run {}", self.program.display()), error);
        let servers = self.serve_drives()?;
        let (ours, theirs) = UnixStream::pair().map_err(failed)?;
        let inherited @ [kernel, initramfs, agent] = [
            self.image.kernel().as_raw_fd(),
            self.image.initramfs().as_raw_fd(),
            theirs.as_raw_fd(),
        ];
        let arguments = command_line::arguments(
            &self.guest,
            self.accelerator,
            Descriptors { kernel, initramfs, agent },
            servers.iter().flat_map(Server::qemu_arguments),
            self.shares.0.values().map(PathBuf::as_path),
        )?;
        let qemu = Qemu::start(&self.program, arguments, inherited, self.console.clone());
        Session::new(qemu.map_err(failed)?, servers, self.console.clone(), ours).map_err(failed)
    }
}

fn running(session: &mut Option<Session>) -> Result<&mut Session, Stop> {
    session.as_mut().ok_or_else(|| Stop::RigBroke("the guest is switched off".to_owned()))
}

fn boot_image(
    guest: &GuestConfig,
    drives: &[NamedDrive],
    shares: &Shares,
) -> Result<(Kernel, BootImage), ImageError> {
    let cache = Cache::of_user();
    let kernel = match &guest.kernel {
        Some(path) => Kernel::at(path)?,
        None => default_kernel(&cache)?,
    };
    let has = |wanted| drives.iter().any(|drive| drive.attach == wanted);
    let mut devices = Devices::default();
    devices.blk = has(Attach::Blk);
    devices.scsi = has(Attach::Scsi);
    devices.shares = !shares.0.is_empty();
    let image = BootImage::build(guest, &kernel, devices, &cache)?;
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
    fn power_on(&mut self, deadline: Deadline) -> Result<(), Stop> {
        let names = self.drives.iter().map(|(name, _)| name.clone()).collect();
        let start = Start::new(self.seed, names, self.shares.0.keys().cloned().collect());
        let mut kept = Original::new(self.kept.root().to_owned());
        let ledger = std::mem::take(&mut self.ledger);
        let mut restored = Ok(Vec::new());

        let mut session = self.start_qemu()?;
        session.boot(self.guest.boot_timeout, deadline, |requests| {
            restored = kept.send_changes(|change, body| {
                requests.send(Request::Restore(change), body.to_vec());
                Ok(())
            });
            requests.send(Request::Start(start), ledger);
        })?;
        restored.map_err(|error| broke("cannot put $OUT back in the guest", error))?;
        self.session = Some(session);
        Ok(())
    }

    fn run_step(
        &mut self,
        step: &Step,
        output: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop> {
        let session = running(&mut self.session)?;
        let step = Box::new(self.shares.as_the_guest_sees(step));
        session.requests().send(Request::Run(step), Vec::new());
        loop {
            match session.next(deadline)? {
                (Event::Output, text) => output
                    .write_all(&text)
                    .map_err(|error| broke("cannot keep the step's output", error))?,
                (Event::Keep(change), body) => {
                    self.kept.apply(&change, &body).map_err(|error| match error {
                        ReplicaError::Write(_) => Stop::RigBroke(error.to_string()),
                        _ => Stop::Failed(error.to_string()),
                    })?;
                }
                (Event::Finished(outcome), _) => return Ok(*outcome),
                (other, _) => return Err(session.unexpected(&other)),
            }
        }
    }

    fn cut_power(&mut self, deadline: Deadline) -> Result<(), Stop> {
        let Some(mut session) = self.session.take() else { return Ok(()) };
        session.requests().send(Request::Ledger, Vec::new());
        self.ledger = loop {
            match session.next(deadline)? {
                (Event::Ledger, ledger) => break ledger,
                // From a program in the background.
                (Event::Output, _) => {}
                (other, _) => return Err(session.unexpected(&other)),
            }
        };
        Ok(())
    }
}
