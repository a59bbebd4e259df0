//! A recording's commands, in the formats of other tools.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use smrlab_drive::{DriveConfig, RecordedCommand};
use smrlab_scsi::parameters::unmap_list;
use smrlab_scsi::{Command, ZoneAction, ZoneTarget};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};
use tempfile::NamedTempFile;

/// fio reads a length into 32 bits.
const MAX_IOLOG_REQUEST: Bytes = Bytes::gib(1);

pub trait Export {
    fn add(&mut self, command: &RecordedCommand) -> io::Result<()>;
    fn finish(self: Box<Self>) -> anyhow::Result<()>;
}

pub fn drive_name(drive: usize) -> String {
    format!("drive{drive}")
}

/// A new file, which is renamed to its final name only once it is complete.
struct StagedFile {
    path: PathBuf,
    file: BufWriter<NamedTempFile>,
}

impl StagedFile {
    fn begin(path: &Path) -> anyhow::Result<Self> {
        if path.symlink_metadata().is_ok() {
            bail!("{} exists already", path.display());
        }
        let folder =
            path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path));
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned(), file: BufWriter::new(file) })
    }

    fn publish(self) -> anyhow::Result<()> {
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error);
        let kept = file.and_then(|file| Ok(file.persist_noclobber(&self.path)?));
        kept.map(drop).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// A command's name, and the sectors that it concerns.
fn describe(recorded: &RecordedCommand) -> (&'static str, Vec<Extent>) {
    let Some(command) = recorded.command else { return ("invalid", Vec::new()) };
    let (name, extent) = match command {
        Command::Read { extent, .. } => ("read", extent),
        Command::ReadNoRetry { extent } => ("read-no-retry", extent),
        Command::Verify { extent, .. } => ("verify", extent),
        Command::Write { extent, force_unit_access: false } => ("write", extent),
        Command::Write { extent, .. } => ("write-fua", extent),
        Command::WriteSame { extent, .. } => ("write-same", extent),
        Command::Composite { extent, .. } => ("composite", extent),
        Command::XdWrite { extent, .. } => ("xdwrite", extent),
        Command::XdRead { extent } => ("xdread", extent),
        Command::XpWrite { extent, .. } => ("xpwrite", extent),
        Command::SetWritePointer { pointer } => {
            ("set-write-pointer", Extent::new(pointer, Sectors(0)))
        }
        Command::Unmap { .. } => {
            return ("unmap", unmap_list::decode(&recorded.parameters).unwrap_or_default());
        }
        Command::ManageZones { action, target } => {
            let name = match action {
                ZoneAction::Close => "close-zone",
                ZoneAction::Finish => "finish-zone",
                ZoneAction::Open => "open-zone",
                ZoneAction::Reset => "reset-zone",
            };
            let ZoneTarget::Zones { start, .. } = target else { return (name, Vec::new()) };
            (name, Extent::new(start, Sectors(0)))
        }
        Command::Flush { .. } => return ("flush", Vec::new()),
        Command::Mark { .. } => return ("mark", Vec::new()),
        _ => return ("other", Vec::new()),
    };
    (name, vec![extent])
}

/// One row for each command, and for each further extent of an UNMAP.
pub struct Csv(csv::Writer<StagedFile>);

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Csv {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let mut writer = csv::Writer::from_writer(StagedFile::begin(path)?);
        let times = ["drive", "arrived_ns", "replied_ns"];
        writer.write_record(times.iter().chain(&["command", "lba", "sectors", "note", "cdb"]))?;
        Ok(Self(writer))
    }
}

impl Export for Csv {
    fn add(&mut self, recorded: &RecordedCommand) -> io::Result<()> {
        let note = match (recorded.command, recorded.sense) {
            // This command only advances the clock, which the other rows' times already show.
            (Some(Command::Wait(_)), _) => return Ok(()),
            (_, Some(sense)) => sense.to_string(),
            (Some(Command::Mark { .. }), _) => String::from_utf8_lossy(&recorded.parameters).into(),
            _ => String::new(),
        };
        let (name, extents) = describe(recorded);
        let cdb: String = recorded.cdb.iter().map(|byte| format!("{byte:02x}")).collect();
        let (arrived, replied) = (recorded.arrived.0, recorded.replied.map(|time| time.0));
        for index in 0..extents.len().max(1) {
            let (lba, sectors) = extents.get(index).map(|it| (it.start.0, it.length.0)).unzip();
            self.0.serialize((
                recorded.drive,
                arrived,
                replied,
                name,
                lba,
                sectors,
                &note,
                &cdb,
            ))?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> anyhow::Result<()> {
        self.0.into_inner().map_err(csv::IntoInnerError::into_error)?.publish()
    }
}

/// The commands that succeeded, as far as fio has an action for them.
pub struct Iolog {
    file: StagedFile,
    drives: Vec<DriveConfig>,
    /// The model's clock goes back after a crash state, but the times in fio's log must never
    /// decrease.
    latest: Time,
}

impl Iolog {
    pub fn create(path: &Path, drives: &[DriveConfig]) -> anyhow::Result<Self> {
        let mut log =
            Self { file: StagedFile::begin(path)?, drives: drives.to_vec(), latest: Time::ZERO };
        writeln!(log.file, "fio version 3 iolog")?;
        for action in ["add", "open"] {
            (0..drives.len()).try_for_each(|drive| log.line(drive, action))?;
        }
        Ok(log)
    }

    fn line(&mut self, drive: usize, action: &str) -> io::Result<()> {
        let micros = self.latest.0 / Time::micros(1).0;
        writeln!(self.file, "{micros} {} {action}", drive_name(drive))
    }
}

/// fio resets a zone by trimming it.
fn zones_of(drive: &DriveConfig, target: ZoneTarget) -> Option<Extent> {
    let zoning = drive.zoning()?;
    let zones = match target {
        ZoneTarget::Zones { start, count } => Extent::new(start, zoning.zone_size * count.into()),
        ZoneTarget::All => Extent::new(
            Lba(0) + zoning.zone_size * zoning.conventional_zones.into(),
            drive.capacity,
        ),
    };
    zones.intersection(Extent::new(Lba(0), drive.capacity))
}

impl Export for Iolog {
    fn add(&mut self, recorded: &RecordedCommand) -> io::Result<()> {
        let (Some(command), None) = (recorded.command, recorded.sense) else { return Ok(()) };
        let Some(drive) = self.drives.get(recorded.drive) else { return Ok(()) };
        self.latest = self.latest.max(recorded.arrived);
        let (size, mut extents) = (drive.sector_size, describe(recorded).1);
        let action = match command {
            Command::Read { .. }
            | Command::ReadNoRetry { .. }
            | Command::Verify { .. }
            | Command::XdWrite { disable_write: true, .. } => "read",
            Command::Write { .. }
            | Command::WriteSame { .. }
            | Command::Composite { .. }
            | Command::XdWrite { .. }
            | Command::XpWrite { .. } => "write",
            Command::Unmap { .. } => "trim",
            Command::ManageZones { action: ZoneAction::Reset, target } => {
                extents = Vec::from_iter(zones_of(drive, target));
                "trim"
            }
            Command::Flush { .. } => return self.line(recorded.drive, "sync 0 0"),
            _ => return Ok(()),
        };
        let longest = size.sectors_within(MAX_IOLOG_REQUEST);
        extents.into_iter().flat_map(|extent| extent.chunks(longest)).try_for_each(|piece| {
            let (offset, length) = (size.offset_of(piece.start).0, size.bytes_in(piece.length).0);
            self.line(recorded.drive, &format!("{action} {offset} {length}"))
        })
    }

    fn finish(mut self: Box<Self>) -> anyhow::Result<()> {
        (0..self.drives.len()).try_for_each(|drive| self.line(drive, "close"))?;
        self.file.publish()
    }
}
