//! `smrlab drive serve`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, anyhow};
use serde_json::json;
use smrlab_drive::{Clock, Drive, DriveSet};
use smrlab_harness::{qemu_release, with_decimal_times};
use smrlab_scenario::shell;
use smrlab_server::control::{ControlSocket, ImageSocket};
use smrlab_server::{Attach, QemuVersion, ServeError, Server, shared_memory_arguments};
use smrlab_units::Bytes;

use super::{blame, info, word};
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::{interrupt, print};

const POLL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// A file made by `drive create`
    image: PathBuf,

    /// The Unix socket to listen on. PATH.control is for `drive inject`, and with `--attach blk`
    /// PATH.port is the command port
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,

    /// `blk` or `scsi`. Linux sees a drive's zones only as `scsi`
    #[arg(long, value_name = "HOW", default_value_t)]
    attach: Attach,

    /// `real` holds each reply until it is due, as a benchmark inside the guest needs. `model` is as
    /// fast as the host allows [default: the image's]
    #[arg(long, value_parser = word::<Clock>)]
    clock: Option<Clock>,

    /// What the drive's serial number is made from [default: the image's name]
    #[arg(long)]
    name: Option<String>,

    /// The guest's memory in the printed QEMU arguments
    #[arg(long, value_name = "SIZE", default_value = "1GiB")]
    memory: Bytes,

    /// Record every command, reply and fault in this new file, for `drive replay`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    /// Print the sockets, the QEMU arguments and the XML as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    // The path is printed for QEMU, and a lossy conversion would turn it into another path.
    if std::path::absolute(&args.socket).is_ok_and(|path| path.to_str().is_none()) {
        return Err(Error::bad_input(anyhow!("--socket: the path must be UTF-8")));
    }
    interrupt::catch()?;
    let drive = Drive::open_with_clock(&args.image, args.clock).map_err(blame)?;
    let headline = info::headline(&args.image, drive.config());
    if drive.config().zoning().is_some() && args.attach == Attach::Blk {
        errln!("note: Linux will take this for an ordinary disk; --attach scsi shows it the zones");
    }
    let stem = args.image.file_stem().unwrap_or_default().to_string_lossy();
    let name = args.name.as_deref().unwrap_or(&stem);
    let (clock, qemu) = (drive.config().clock, installed_qemu(args.attach));

    let drive_set = DriveSet::new(vec![drive]);
    let image_socket = ImageSocket::start(drive_set.drive(0), &args.image).inspect_err(|error| {
        errln!("note: `drive info` will find this server only by its socket: {error}");
    });
    let (server, control) = listen(args, &drive_set, name)?;
    if server.sockets().iter().any(|socket| socket.starts_with("/proc")) {
        errln!("note: the socket's path is too long for QEMU to reconnect after a restart");
    }
    announce(args, &server, &headline, clock, qemu)?;

    let (mut status, mut last_trouble, mut is_off) = (Status::Passed, None, false);
    while !interrupt::requested() {
        thread::sleep(POLL);
        let was_off = std::mem::replace(&mut is_off, drive_set.is_off());
        if is_off && !was_off {
            errln!("A fault has cut the power. It comes back when the next guest connects.");
        }
        if let Some(error) = drive_set.take_host_error() {
            status = Status::HarnessError;
            if last_trouble.replace(error.kind()) != Some(error.kind()) {
                errln!("error: {error}");
            }
        }
    }
    drop((server, control, image_socket));
    drive_set
        .close()
        .with_context(|| format!("cannot save the cache to {}", args.image.display()))?;
    let recording = args.record.as_deref().unwrap_or(&args.image).display();
    drive_set.finish_recording().with_context(|| format!("cannot complete {recording}"))?;
    for sentence in drive_set.drive(0).unfired_faults() {
        errln!("note: {}", with_decimal_times(&sentence));
    }
    errln!("Stopped. Every write is in {}.", args.image.display());
    Ok(status)
}

/// A QEMU that cannot be found is taken to be the newest, since old ones only become rarer.
fn installed_qemu(attach: Attach) -> QemuVersion {
    let found = qemu_release().and_then(|release| QemuVersion::parse(&release));
    found.unwrap_or_else(|| {
        let oldest = if attach == Attach::Scsi { ", and before 8.2 neither" } else { "" };
        errln!(
            "note: found no QEMU (SMRLAB_QEMU can name it), so the arguments are for 9.2 or later; \
             an older one takes reconnect=1 in place of reconnect-ms=1000{oldest}"
        );
        QemuVersion::NEWEST
    })
}

/// Starts the recording and the server. If the server does not start, the recording is removed.
fn listen(args: &Args, drive_set: &DriveSet, name: &str) -> Result<(Server, ControlSocket)> {
    if let Some(path) = &args.record {
        let cannot = || format!("cannot record in {}", path.display());
        drive_set.record(path).with_context(cannot).or_bad_input()?;
    }
    // The control socket is created first, so that a client that waits for the drive's socket finds
    // both.
    let started = ControlSocket::start(drive_set.drive(0), &args.socket).and_then(|control| {
        Ok((Server::start(drive_set.drive(0), name, args.attach, &args.socket)?, control))
    });
    started.map_err(|error| {
        if let Some(path) = &args.record {
            let _ = fs::remove_file(path);
        }
        if matches!(error, ServeError::Thread(_)) { error.into() } else { Error::bad_input(error) }
    })
}

fn announce(
    args: &Args,
    server: &Server,
    headline: &str,
    clock: Clock,
    qemu: QemuVersion,
) -> Result<()> {
    let (attach, xml) = (args.attach, server.libvirt_xml_for(qemu));
    let text = |argument: OsString| argument.to_string_lossy().into_owned();
    let memory: Vec<_> = shared_memory_arguments(args.memory).into_iter().map(text).collect();
    let drive: Vec<_> = server.qemu_arguments_for(qemu).into_iter().map(text).collect();
    if args.json {
        return Ok(print::json(&json!({
            "format": 1,
            "attach": attach,
            "clock": clock,
            "sockets": server.sockets(),
            "qemu_memory_arguments": memory,
            "qemu_drive_arguments": drive,
            "libvirt_xml": xml,
        }))?);
    }
    let lines = memory.chunks(2).chain(drive.chunks(2));
    let lines: Vec<_> =
        lines.map(|pair| format!("{} {}", pair[0], shell::quote(&pair[1]))).collect();
    let clock = match clock {
        Clock::Real => "The clock is real: each reply takes as long as the modelled drive's.",
        Clock::Model => {
            "The clock is model: replies come as fast as the host allows, and the drive counts \
             the time.\nA benchmark inside the guest needs --clock real."
        }
    };
    outln!(
        "Serving {headline}, as {attach}.\n{clock}\n\n\
         Add to QEMU's command line (the first three lines once, for any number of drives):\n\n  \
         {}\n\nOr merge into a libvirt domain:\n\n{xml}\nReady. Ctrl-C or SIGTERM stops it.",
        lines.join(" \\\n  "),
    );
    Ok(())
}
