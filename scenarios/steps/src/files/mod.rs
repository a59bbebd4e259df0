//! File operations for workloads. Each is timed and recorded in the oracle, and each read is
//! checked.

mod kernel;
mod library;
mod mounted;
mod stopwatch;
mod volume;

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::path::Path;

use smrlab_scsi::Client;
use smrlab_units::{Bytes, Time};

pub(crate) use self::kernel::{Kernel, is_mount_point};
pub(crate) use self::mounted::Mounted;
pub(crate) use self::stopwatch::Stopwatch;
use self::volume::OpenFile;
pub(crate) use self::volume::{OpenMode, Volume};
use crate::figures::Work;
use crate::occupancy::{OccupancySample, OccupancySampler};
use crate::options::SyncPolicy;
use crate::oracle::{Change, File, FileChange, FileId, Heat, Written};
use crate::{Oracle, StepError};

/// The maximum number of bytes that one call reads or writes.
const MAX_IO_BYTES: u64 = 4 << 20;
/// The block size that workloads assume, whichever filesystem is mounted.
pub(crate) const BLOCK: Bytes = Bytes::kib(4);

pub(crate) struct Files<'a> {
    volume: Box<dyn Volume + 'a>,
    stopwatch: Stopwatch,
    oracle: &'a mut Oracle,
    made_folders: HashSet<String>,
    /// Operations since the last sync.
    unsynced: u64,
    sampler: OccupancySampler,
}

/// An open file.
pub(crate) struct FileHandle<'a> {
    id: FileId,
    file: Box<dyn OpenFile + 'a>,
    stopwatch: &'a mut Stopwatch,
    oracle: &'a mut Oracle,
}

pub(crate) fn failure(verb: &str, path: &Path, error: &io::Error) -> StepError {
    let message = format!("cannot {verb} {}: {error}", path.display());
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(cause) => StepError { blame: crate::error::blame_for(cause), message },
        None => StepError::subject(message),
    }
}

fn pieces(bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    bytes.clone().step_by(MAX_IO_BYTES as usize).map(move |at| at..bytes.end.min(at + MAX_IO_BYTES))
}

impl<'a> Files<'a> {
    pub fn new(
        volume: Box<dyn Volume + 'a>,
        clock: Client,
        oracle: &'a mut Oracle,
    ) -> Result<Self, StepError> {
        let mut stopwatch = Stopwatch::start(clock)?;
        stopwatch.sample(volume.statistics());
        let (made_folders, unsynced, sampler) = Default::default();
        Ok(Self { volume, stopwatch, oracle, made_folders, unsynced, sampler })
    }

    pub fn keep_latencies(&mut self, max: usize) {
        self.stopwatch.work.series.keep_latencies(max);
    }

    pub fn into_measurements(mut self) -> (Work, Vec<OccupancySample>) {
        self.stopwatch.sample(self.volume.statistics());
        (self.stopwatch.work, self.sampler.samples)
    }

    pub fn get(&self, id: FileId) -> &File {
        self.oracle.files().get(id)
    }

    /// The files that `wanted` picks, oldest first.
    pub fn select(&self, wanted: impl Fn(&File) -> bool) -> Vec<FileId> {
        self.oracle.files().iter().filter(|(_, file)| wanted(file)).map(|(id, _)| id).collect()
    }

    /// The newest file in `folder` that is certain to hold all of its `size` bytes.
    pub fn find_whole(&self, folder: &str, size: Bytes) -> Option<FileId> {
        let is_whole = |file: &File| file.must_exist && file.size == size && file.kept == size;
        self.select(|file| file.folder == folder && is_whole(file)).pop()
    }

    pub fn heat(&self) -> &Heat {
        &self.oracle.files().heat
    }

    pub fn set_heat(&mut self, heat: Heat) {
        self.oracle.record(self.stopwatch.last_reading(), Change::Heat(heat));
    }

    /// The space that files can take in all.
    pub fn space(&mut self) -> Result<Bytes, StepError> {
        self.volume.space().map_err(|error| failure("look at", "the filesystem".as_ref(), &error))
    }

    /// The model time at the end of the last operation.
    pub fn last_reading(&self) -> Time {
        self.stopwatch.last_reading()
    }

    /// The files in `folder`, or in any folder, that must exist. Finding none is an error in the
    /// scenario.
    pub fn existing(&self, folder: Option<&str>) -> Result<Vec<FileId>, StepError> {
        let ids = self.select(|file| file.must_exist && folder.is_none_or(|it| file.is_within(it)));
        if ids.is_empty() {
            let place = folder.map(|it| format!(" in `{it}`")).unwrap_or_default();
            let message = format!("no workload has left a file{place}: put `write_files` first");
            return Err(StepError::input(message));
        }
        Ok(ids)
    }

    /// Writes back the dirty data of earlier steps, so that it is not charged to this one, and
    /// resets this step's measurements.
    pub fn start_measuring(&mut self) -> Result<(), StepError> {
        self.volume
            .write_back()
            .map_err(|error| failure("write back", "files".as_ref(), &error))?;
        self.stopwatch.restart()?;
        self.stopwatch.sample(self.volume.statistics());
        Ok(())
    }

    /// Opens a file, works on it and closes it.
    pub fn with_file(
        &mut self,
        id: FileId,
        mode: OpenMode,
        work: impl FnOnce(&mut FileHandle) -> Result<(), StepError>,
    ) -> Result<(), StepError> {
        let known = self.get(id);
        let (path, must_exist) = (known.path(id), known.must_exist);
        let verb = if mode == OpenMode::Create { "create" } else { "open" };
        let file = match self.volume.open(&path, mode) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !must_exist => return Ok(()),
            opened => opened.map_err(|error| failure(verb, &path, &error))?,
        };
        let mut handle =
            FileHandle { id, file, stopwatch: &mut self.stopwatch, oracle: self.oracle };
        work(&mut handle)?;
        handle.file.close().map_err(|error| failure("close", &path, &error))
    }

    /// Makes a file, and has `work` write it.
    pub fn create_with(
        &mut self,
        folder: &str,
        work: impl FnOnce(&mut FileHandle) -> Result<(), StepError>,
    ) -> Result<FileId, StepError> {
        if self.made_folders.insert(folder.to_owned()) {
            let path = Path::new(File::ROOT).join(folder);
            self.volume.make_folders(&path).map_err(|error| failure("create", &path, &error))?;
        }
        let id = self.oracle.files().next_id();
        self.oracle.record(
            self.stopwatch.last_reading(),
            Change::File(id, FileChange::Created { folder: folder.to_owned() }),
        );
        self.with_file(id, OpenMode::Create, work).map(|()| id)
    }

    pub fn create(&mut self, folder: &str, size: Bytes) -> Result<FileId, StepError> {
        self.create_with(folder, |file| file.append(size))
    }

    /// Reads and checks all that a file must hold.
    pub fn read(&mut self, id: FileId, mode: OpenMode) -> Result<(), StepError> {
        self.with_file(id, mode, |file| {
            file.check_size()?;
            file.read(0..file.expected().kept.0)
        })
    }

    pub fn delete(&mut self, id: FileId) -> Result<(), StepError> {
        let known = self.get(id);
        let (path, must_exist) = (known.path(id), known.must_exist);
        self.oracle.record(self.stopwatch.last_reading(), Change::File(id, FileChange::Deleted));
        match self.volume.remove(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !must_exist => Ok(()),
            removed => removed.map_err(|error| failure("delete", &path, &error)),
        }
    }

    /// Deletes the files in `folder` that may or may not exist after a power cut.
    pub fn delete_uncertain(&mut self, folder: &str) -> Result<(), StepError> {
        let uncertain = self.select(|file| file.is_within(folder) && !file.must_exist);
        uncertain.into_iter().try_for_each(|id| self.delete(id))
    }

    pub fn sync(&mut self) -> Result<(), StepError> {
        self.volume.sync().map_err(|error| failure("sync", "the filesystem".as_ref(), &error))?;
        self.unsynced = 0;
        self.oracle.record(self.stopwatch.clock.now()?, Change::FilesSynced);
        Ok(())
    }

    /// Ends an operation without counting it toward the next sync.
    pub fn end_operation(&mut self) -> Result<(), StepError> {
        self.stopwatch.end_operation(|| self.volume.statistics())
    }

    /// Ends an operation that changed something. If a sync is due, it runs now and counts in the
    /// operation's latency.
    pub fn end_change(&mut self, policy: SyncPolicy) -> Result<(), StepError> {
        self.unsynced += 1;
        if policy.is_due_after(self.unsynced) {
            self.sync()?;
        }
        self.end_operation()?;
        self.sampler
            .after_operation(|| Some((self.stopwatch.last_reading(), self.volume.occupancy()?)));
        Ok(())
    }

    /// Ends a workload. The final sync counts in the step's time, but not as an operation.
    pub fn finish(&mut self, policy: SyncPolicy) -> Result<(), StepError> {
        if policy != SyncPolicy::Never {
            self.sync()?;
        }
        self.stopwatch.lap().map(drop)
    }
}

impl FileHandle<'_> {
    pub fn expected(&self) -> &File {
        self.oracle.files().get(self.id)
    }

    fn failure(&self, verb: &str, error: &io::Error) -> StepError {
        failure(verb, &self.expected().path(self.id), error)
    }

    fn mismatch(&self, what: &str) -> StepError {
        StepError::subject(format!("{} holds {what}", self.expected().path(self.id).display()))
    }

    fn check_size(&mut self) -> Result<(), StepError> {
        let found = self.file.size().map_err(|error| self.failure("look at", &error))?;
        match *self.expected() {
            File { kept, .. } if found < kept => {
                Err(self.mismatch(&format!("only {} of its {} bytes", found.0, kept.0)))
            }
            File { size, .. } if found > size => {
                Err(self.mismatch(&format!("{} bytes, where {} were written", found.0, size.0)))
            }
            _ => Ok(()),
        }
    }

    /// Reads and checks `bytes`, which start at a sector.
    pub fn read(&mut self, bytes: Range<u64>) -> Result<(), StepError> {
        let (content, mut buffer) = (self.oracle.file_content(self.id), Vec::new());
        for piece in pieces(bytes) {
            let length = Bytes(piece.end - piece.start);
            if let Some(file) = self.file.dataless() {
                file.read(piece).map_err(|it| self.failure("read", &it))?;
            } else {
                buffer.resize(length.as_usize(), 0);
                self.file
                    .read_at(piece.start, &mut buffer)
                    .map_err(|it| self.failure("read", &it))?;
                self.expected()
                    .check(content, piece.start, &buffer)
                    .map_err(|it| self.mismatch(&it))?;
            }
            self.stopwatch.work.bytes_read += length;
        }
        Ok(())
    }

    pub fn append(&mut self, length: Bytes) -> Result<(), StepError> {
        let end = self.expected().size;
        self.oracle.record(
            self.stopwatch.last_reading(),
            Change::File(self.id, FileChange::Appended(length)),
        );
        self.write(File::ORIGINAL, end.0..(end + length).0)
    }

    /// Overwrites `bytes`, which must be whole sectors within the file.
    pub fn overwrite(&mut self, bytes: Range<u64>) -> Result<(), StepError> {
        // No read can ever check this data, so the oracle need not grow with each write.
        if self.file.dataless().is_some() {
            return self.write(File::ORIGINAL, bytes);
        }
        let stamp = self.expected().overwrites.next_stamp(&bytes);
        let written = Written { bytes: bytes.clone(), stamp: Some(stamp) };
        self.oracle.record(
            self.stopwatch.last_reading(),
            Change::File(self.id, FileChange::Overwritten(written)),
        );
        self.write(stamp, bytes)
    }

    fn write(&mut self, stamp: u64, bytes: Range<u64>) -> Result<(), StepError> {
        let (content, mut buffer) = (self.oracle.file_content(self.id), Vec::new());
        for piece in pieces(bytes) {
            let length = Bytes(piece.end - piece.start);
            let written = if let Some(file) = self.file.dataless() {
                file.write(piece)
            } else {
                buffer.resize(length.as_usize(), 0);
                content.fill(stamp, piece.start, &mut buffer);
                self.file.write_at(piece.start, &buffer)
            };
            written.map_err(|it| self.failure("write", &it))?;
            self.stopwatch.work.bytes_written += length;
        }
        Ok(())
    }

    /// The model time at the end of the last operation.
    pub fn last_reading(&self) -> Time {
        self.stopwatch.last_reading()
    }

    /// Lets model time pass until a request arrives.
    pub fn wait_until(&mut self, arrival: Time) -> Result<(), StepError> {
        self.stopwatch.wait_until(arrival)
    }

    /// Ends an operation whose latency counts from its `arrival`.
    pub fn end_request(&mut self, arrival: Time) -> Result<(), StepError> {
        self.stopwatch.end_request(arrival, || self.file.statistics())
    }

    /// Ends an operation, in a workload whose operations are requests to one open file.
    pub fn end_operation(&mut self) -> Result<(), StepError> {
        self.stopwatch.end_operation(|| self.file.statistics())
    }
}
