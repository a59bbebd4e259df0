//! File operations for workloads: each is timed, entered in the ledger, and checked if it reads.

mod kernel;
mod library;
mod meter;
mod mounted;
mod volume;

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::path::Path;

use smrlab_scsi::Client;
use smrlab_units::Bytes;

pub(crate) use self::kernel::{Kernel, is_mount_point};
use self::meter::Meter;
pub(crate) use self::mounted::Mounted;
use self::volume::OpenFile;
pub(crate) use self::volume::{Opening, Volume};
use crate::choices::Syncing;
use crate::figures::Work;
use crate::ledger::{Change, File, FileChange, FileId, Written};
use crate::occupancy::{Film, Picture};
use crate::{Ledger, StepError};

/// The most that one call reads or writes.
const PIECE: u64 = 4 << 20;
/// What files are taken to be stored in.
pub(crate) const BLOCK: Bytes = Bytes::kib(4);

pub(crate) struct Files<'a> {
    volume: Box<dyn Volume + 'a>,
    meter: Meter,
    ledger: &'a mut Ledger,
    made_folders: HashSet<String>,
    /// Operations since the last sync.
    unsynced: u64,
    film: Film,
}

/// An open file.
pub(crate) struct Handle<'a> {
    id: FileId,
    file: Box<dyn OpenFile + 'a>,
    meter: &'a mut Meter,
    ledger: &'a mut Ledger,
}

fn failure(verb: &str, path: &Path, error: &io::Error) -> StepError {
    let message = format!("cannot {verb} {}: {error}", path.display());
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(cause) => StepError { blame: crate::error::blame_for(cause), message },
        None => StepError::subject(message),
    }
}

fn pieces(bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    bytes.clone().step_by(PIECE as usize).map(move |at| at..bytes.end.min(at + PIECE))
}

impl<'a> Files<'a> {
    pub fn new(
        volume: Box<dyn Volume + 'a>,
        clock: Client,
        ledger: &'a mut Ledger,
    ) -> Result<Self, StepError> {
        let meter = Meter::start(clock)?;
        let (made_folders, unsynced, film) = Default::default();
        Ok(Self { volume, meter, ledger, made_folders, unsynced, film })
    }

    pub fn into_measurements(self) -> (Work, Vec<Picture>) {
        (self.meter.work, self.film.pictures)
    }

    pub fn get(&self, id: FileId) -> &File {
        self.ledger.files().get(id)
    }

    /// The files that `wanted` picks, oldest first.
    pub fn select(&self, wanted: impl Fn(&File) -> bool) -> Vec<FileId> {
        self.ledger.files().iter().filter(|(_, file)| wanted(file)).map(|(id, _)| id).collect()
    }

    /// The files within `folder`, or all, that must exist. It is a mistake if there are none.
    pub fn existing(&self, folder: Option<&str>) -> Result<Vec<FileId>, StepError> {
        let ids = self.select(|file| file.must_exist && folder.is_none_or(|it| file.is_within(it)));
        if ids.is_empty() {
            let place = folder.map(|it| format!(" in `{it}`")).unwrap_or_default();
            let message = format!("no workload has left a file{place}: put `write_files` first");
            return Err(StepError::input(message));
        }
        Ok(ids)
    }

    /// Writes back what earlier steps left waiting, and starts the step's figures afresh.
    pub fn settle(&mut self) -> Result<(), StepError> {
        self.volume
            .write_back()
            .map_err(|error| failure("write back", "files".as_ref(), &error))?;
        self.meter.restart()
    }

    /// Opens a file, works on it and closes it.
    pub fn with_file(
        &mut self,
        id: FileId,
        opening: Opening,
        work: impl FnOnce(&mut Handle) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let known = self.get(id);
        let (path, must_exist) = (known.path(id), known.must_exist);
        let verb = if opening == Opening::Create { "create" } else { "open" };
        let file = match self.volume.open(&path, opening) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !must_exist => return Ok(()),
            opened => opened.map_err(|error| failure(verb, &path, &error))?,
        };
        let mut handle = Handle { id, file, meter: &mut self.meter, ledger: self.ledger };
        work(&mut handle)?;
        handle.file.close().map_err(|error| failure("close", &path, &error))
    }

    /// Makes a file, and has `work` write it.
    pub fn create_with(
        &mut self,
        folder: &str,
        work: impl FnOnce(&mut Handle) -> Result<(), StepError>,
    ) -> Result<FileId, StepError> {
        if self.made_folders.insert(folder.to_owned()) {
            let path = Path::new(File::ROOT).join(folder);
            self.volume.make_folders(&path).map_err(|error| failure("create", &path, &error))?;
        }
        let id = self.ledger.files().next_id();
        self.ledger.record(
            self.meter.last_reading(),
            Change::File(id, FileChange::Created { folder: folder.to_owned() }),
        );
        self.with_file(id, Opening::Create, work).map(|()| id)
    }

    pub fn create(&mut self, folder: &str, size: Bytes) -> Result<FileId, StepError> {
        self.create_with(folder, |file| file.append(size))
    }

    /// Reads and checks all that a file must hold.
    pub fn read(&mut self, id: FileId, opening: Opening) -> Result<(), StepError> {
        self.with_file(id, opening, |file| {
            file.check_size()?;
            file.read(0..file.known().kept.0)
        })
    }

    pub fn delete(&mut self, id: FileId) -> Result<(), StepError> {
        let known = self.get(id);
        let (path, must_exist) = (known.path(id), known.must_exist);
        self.ledger.record(self.meter.last_reading(), Change::File(id, FileChange::Deleted));
        match self.volume.remove(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !must_exist => Ok(()),
            removed => removed.map_err(|error| failure("delete", &path, &error)),
        }
    }

    /// Deletes the files in `folder` that a power cut has left in doubt.
    pub fn delete_doubtful(&mut self, folder: &str) -> Result<(), StepError> {
        let doubtful = self.select(|file| file.is_within(folder) && !file.must_exist);
        doubtful.into_iter().try_for_each(|id| self.delete(id))
    }

    pub fn sync(&mut self) -> Result<(), StepError> {
        self.volume.sync().map_err(|error| failure("sync", "the filesystem".as_ref(), &error))?;
        self.unsynced = 0;
        self.ledger.record(self.meter.clock.now()?, Change::FilesPromised);
        Ok(())
    }

    /// Ends an operation that owes no sync.
    pub fn end_operation(&mut self) -> Result<(), StepError> {
        self.meter.end_operation()
    }

    /// Ends an operation that changed something. If a sync is due, it waits for that.
    pub fn end_change(&mut self, syncing: Syncing) -> Result<(), StepError> {
        self.unsynced += 1;
        if syncing.is_due_after(self.unsynced) {
            self.sync()?;
        }
        self.meter.end_operation()?;
        self.film.after_operation(|| Some((self.meter.last_reading(), self.volume.occupancy()?)));
        Ok(())
    }

    /// Ends a workload. Its last sync counts in its time, but is no operation.
    pub fn finish(&mut self, syncing: Syncing) -> Result<(), StepError> {
        if syncing != Syncing::Never {
            self.sync()?;
        }
        self.meter.lap().map(drop)
    }
}

impl Handle<'_> {
    pub fn known(&self) -> &File {
        self.ledger.files().get(self.id)
    }

    fn failure(&self, verb: &str, error: &io::Error) -> StepError {
        failure(verb, &self.known().path(self.id), error)
    }

    fn holds(&self, what: &str) -> StepError {
        StepError::subject(format!("{} holds {what}", self.known().path(self.id).display()))
    }

    fn check_size(&mut self) -> Result<(), StepError> {
        let found = self.file.size().map_err(|error| self.failure("look at", &error))?;
        match *self.known() {
            File { kept, .. } if found < kept => {
                Err(self.holds(&format!("only {} of its {} bytes", found.0, kept.0)))
            }
            File { size, .. } if found > size => {
                Err(self.holds(&format!("{} bytes, where {} were written", found.0, size.0)))
            }
            _ => Ok(()),
        }
    }

    /// Reads and checks `bytes`, which start at a sector.
    pub fn read(&mut self, bytes: Range<u64>) -> Result<(), StepError> {
        let (content, mut buffer) = (self.ledger.file_content(self.id), Vec::new());
        for piece in pieces(bytes) {
            buffer.resize((piece.end - piece.start) as usize, 0);
            self.file.read_at(piece.start, &mut buffer).map_err(|it| self.failure("read", &it))?;
            self.known().check(content, piece.start, &buffer).map_err(|it| self.holds(&it))?;
            self.meter.work.bytes_read += Bytes::of(&buffer);
        }
        Ok(())
    }

    pub fn append(&mut self, length: Bytes) -> Result<(), StepError> {
        let end = self.known().size;
        self.ledger
            .record(self.meter.last_reading(), Change::File(self.id, FileChange::Appended(length)));
        self.write(File::ORIGINAL, end.0..(end + length).0)
    }

    /// `bytes` are whole sectors, within the file.
    pub fn overwrite(&mut self, bytes: Range<u64>) -> Result<(), StepError> {
        let stamp = self.known().overwrites.next_stamp(&bytes);
        let written = Written { bytes: bytes.clone(), stamp: Some(stamp) };
        self.ledger.record(
            self.meter.last_reading(),
            Change::File(self.id, FileChange::Overwritten(written)),
        );
        self.write(stamp, bytes)
    }

    fn write(&mut self, stamp: u64, bytes: Range<u64>) -> Result<(), StepError> {
        let (content, mut buffer) = (self.ledger.file_content(self.id), Vec::new());
        for piece in pieces(bytes) {
            buffer.resize((piece.end - piece.start) as usize, 0);
            content.fill(stamp, piece.start, &mut buffer);
            self.file.write_at(piece.start, &buffer).map_err(|it| self.failure("write", &it))?;
            self.meter.work.bytes_written += Bytes::of(&buffer);
        }
        Ok(())
    }

    /// For a workload whose operations are requests to one open file.
    pub fn end_operation(&mut self) -> Result<(), StepError> {
        self.meter.end_operation()
    }
}
