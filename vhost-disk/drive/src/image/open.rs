//! Opening and locking image files, and checking what they hold.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use smrlab_units::{Bytes, Extent};
use tempfile::NamedTempFile;

use super::format::{self, HEADER_BLOCK, Header, Identity, UnsyncedHeader};
use super::host::BootId;
use super::short_sectors::ShortSectors;
use super::space::{Space, Span};
use super::{Image, ImageError, ImageProblem, Log, with_path};
use crate::DriveConfig;
use crate::state::{Content, Edit, MediumState, Slot};
use crate::zone_geometry::ZoneGeometry;

/// Many may read an image at once, or one may write it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(crate) struct Opened {
    pub image: Image,
    pub identity: Identity,
    pub state: MediumState,
}

impl Image {
    pub fn open(path: &Path, access: Access) -> Result<Opened, ImageError> {
        with_path(path, || {
            let file = open_locked(path, access)?;
            let (header, log) = read_log(&file)?;
            let mut records = &log[..];
            let identity = Identity::decode(&mut records)?;
            let preamble = log[..log.len() - records.len()].to_vec();
            let (state, short) = replay(records, &identity.config)?;
            let space = free_space(&file, header, &state, &identity.config)?;
            // A killed writer may have left either header unsynced, and the space that it freed
            // must not be reused before it is durable.
            let mut log = Log::new(header, (access == Access::Read).then_some(header), preamble);
            log.commit_synced(&file)?;
            let mut image = Self::new(file, identity.config.sector_size, Some(log));
            image.keeps_sectors_short = !short.is_unused();
            (image.space, image.data.short) = (space, short);
            Ok(Opened { image, identity, state })
        })
    }

    pub fn stored_config(path: &Path) -> Result<DriveConfig, ImageError> {
        with_path(path, || {
            let (_, log) = read_log(&open_locked(path, Access::Read)?)?;
            Ok(Identity::decode(&mut &log[..])?.config)
        })
    }
}

fn open_locked(path: &Path, access: Access) -> Result<File, ImageProblem> {
    // This is checked first, because opening a pipe would wait for its other end.
    if !fs::metadata(path)?.is_file() {
        return Err(ImageProblem::NotAFile);
    }
    let file = File::options().read(true).write(access == Access::Write).open(path)?;
    lock(&file, access)?;
    Ok(file)
}

fn lock(file: &File, access: Access) -> Result<(), ImageProblem> {
    // A killed holder takes a moment to let go, and so does a child between fork and exec.
    for _ in 0..25 {
        match if access == Access::Write { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
    }
    Err(ImageProblem::InUse)
}

fn cut_short() -> ImageProblem {
    ImageProblem::damaged("the file is cut short")
}

fn read_log(file: &File) -> Result<(Header, Vec<u8>), ImageProblem> {
    let mut bytes = Vec::new();
    file.take(UnsyncedHeader::END as u64).read_to_end(&mut bytes)?;
    let synced = Header::decode(&bytes)?;
    let unsynced = UnsyncedHeader::decode(&bytes)
        .filter(|unsynced| unsynced.base == synced && Some(unsynced.boot) == BootId::current());
    // The synced state is whole by itself, so it serves if the newer log has been lost.
    match unsynced.map(|unsynced| read_log_at(file, unsynced.header)) {
        None | Some(Err(ImageProblem::Damaged(_))) => read_log_at(file, synced),
        Some(log) => log,
    }
}

fn read_log_at(file: &File, header: Header) -> Result<(Header, Vec<u8>), ImageProblem> {
    if header.log_offset + header.log_length > Bytes(file.metadata()?.len()) {
        return Err(cut_short());
    }
    let mut log = Vec::new();
    log.try_reserve_exact(header.log_length.as_usize()).map_err(io::Error::from)?;
    log.resize(header.log_length.as_usize(), 0);
    file.read_exact_at(&mut log, header.log_offset.0)?;
    if crc32c::crc32c(&log) != header.log_checksum {
        return Err(ImageProblem::damaged("its map of sectors fails its checksum"));
    }
    Ok((header, log))
}

fn replay(
    mut records: &[u8],
    config: &DriveConfig,
) -> Result<(MediumState, ShortSectors), ImageProblem> {
    let geometry = ZoneGeometry::of(config);
    let on_drive = |extent: Extent| extent.end() <= config.whole().end();
    let medium = config.medium_extent();
    let fits = |edit: &Edit| match *edit {
        Edit::Fill(extent, _) => extent.end() <= medium.end(),
        Edit::Wear(extent, _) | Edit::Defect(extent, _) => on_drive(extent),
        Edit::Pointer(zone, written) => geometry.is_some_and(|geometry| {
            geometry.is_sequential(zone) && written <= geometry.extent(zone).length
        }),
        Edit::FailZone(zone, _) => config.zone_numbers().contains(&zone.0),
        Edit::WriteProtect | Edit::FailDrive => true,
    };
    let (mut state, mut short) = (MediumState::default(), ShortSectors::default());
    while !records.is_empty() {
        let edit = format::decode_record(&mut records, &mut short, config.sector_size).filter(fits);
        let edit = edit.ok_or_else(|| ImageProblem::damaged("a record does not fit the drive"))?;
        if let Edit::Fill(extent, _) = edit
            && !short.is_unused()
        {
            let replaced = stored_spans(&state, extent).filter(|span| span.start.is_short());
            replaced.for_each(|span| short.remove(span.start, span.length));
        }
        state.apply(edit);
    }
    Ok((state, short))
}

fn stored_spans(state: &MediumState, extent: Extent) -> impl Iterator<Item = Span> {
    state.contents(extent).filter_map(|(run, content)| match content {
        Content::Stored(at) => Some(Span { start: at.slot(run.start), length: run.length }),
        _ => None,
    })
}

fn free_space(
    file: &File,
    header: Header,
    state: &MediumState,
    config: &DriveConfig,
) -> Result<Space, ImageProblem> {
    let size = config.sector_size;
    let stored = stored_spans(state, config.medium_extent());
    let mut used: Vec<_> = stored.filter(|span| !span.start.is_short()).collect();
    used.push(header.log_span(size));
    let aligned = size.sectors_exactly(header.log_offset).is_some();
    let space = Space::around(Slot(size.sectors_holding(HEADER_BLOCK).0), used)
        .filter(|_| aligned && header.log_length <= header.log_capacity)
        .ok_or_else(|| ImageProblem::damaged("two records claim the same part of the file"))?;
    if space.end().0 > size.sectors_within(Bytes(file.metadata()?.len())).0 {
        return Err(cut_short());
    }
    Ok(space)
}

/// An image being made. It gets its name only once it is whole.
pub(crate) struct NewImage {
    file: NamedTempFile,
    path: PathBuf,
    /// The file to be replaced, locked until then.
    replaced: Option<File>,
}

impl NewImage {
    pub fn begin(path: &Path, replace: bool) -> Result<Self, ImageProblem> {
        let (path, replaced) = match path.symlink_metadata() {
            Err(_) => (std::path::absolute(path)?, None),
            Ok(_) if !replace => return Err(ImageProblem::Exists),
            Ok(_) => (path.canonicalize()?, Some(open_locked(path, Access::Write)?)),
        };
        let folder = path.parent().ok_or(ImageProblem::NotAFile)?;
        // The error of a missing folder would otherwise name the temporary file.
        fs::metadata(folder)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(".smrlab-").permissions(Permissions::from_mode(0o666));
        let file = builder.tempfile_in(folder)?;
        lock(file.as_file(), Access::Write)?;
        Ok(Self { file, path, replaced })
    }

    pub fn image(&self, identity: &Identity) -> io::Result<Image> {
        let log = Log::new(Header::default(), None, identity.encode()?);
        Ok(Image::new(self.file.as_file().try_clone()?, identity.config.sector_size, Some(log)))
    }

    pub fn publish(self) -> Result<(), ImageProblem> {
        let named = match self.replaced {
            Some(_) => self.file.persist(&self.path),
            None => self.file.persist_noclobber(&self.path),
        };
        named.map_err(|failure| match failure.error.kind() {
            io::ErrorKind::AlreadyExists => ImageProblem::Exists,
            _ => failure.error.into(),
        })?;
        Ok(self.path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?)
    }
}
