//! virtio-blk (VIRTIO 1.2, 5.2), for a drive's disk and for its command port.

use std::mem::offset_of;

use smrlab_scsi::MAX_TRANSFER;
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};
use virtio_bindings::virtio_blk::*;

use crate::chain::{Chain, Malformed, Scratch, little_endian};
use crate::device::{Device, Submitter};
use crate::inflight::DeviceArea;
use crate::rings::MAX_QUEUES;

/// Requests and the configuration count in this, whatever the size of the disk's sectors.
const VIRTIO_SECTOR: Bytes = Bytes(512);
const HEADER: usize = size_of::<virtio_blk_outhdr>();
const RANGE: usize = size_of::<virtio_blk_discard_write_zeroes>();
/// With its header and status, a request then fits QEMU's default ring of 128.
const MAX_SEGMENTS: u32 = 126;
/// For a shorter read, an extra copy costs less than looking up where the data lies.
const MIN_READ_IN_PLACE: Bytes = Bytes::kib(4);
/// The image coalesces shorter writes, for which it needs them in memory.
const MIN_WRITE_IN_PLACE: Bytes = Bytes::kib(64);
const MAX_DISCARD: Bytes = Bytes::gib(1);

/// What a guest is told about a disk.
pub(crate) struct DiskInfo {
    pub serial: String,
    pub sector_size: SectorSize,
    pub physical_exponent: u8,
    pub capacity: Sectors,
    pub read_only: bool,
    pub write_cache: bool,
    pub discards: bool,
    pub writes_zeroes: bool,
}

/// A checked request: its extent is not empty, and lies on the disk.
pub(crate) enum Operation<'a> {
    Read(Extent, &'a mut [u8]),
    Write(Extent, &'a [u8]),
    Flush,
    Discard(Extent),
    WriteZeroes { extent: Extent, unmap: bool },
}

#[derive(Clone, Copy)]
pub(crate) enum Failed {
    Io,
    Unsupported,
}

impl From<Malformed> for Failed {
    fn from(_: Malformed) -> Self {
        Self::Io
    }
}

pub(crate) trait Disk: Send + 'static {
    fn info(&self) -> DiskInfo;

    /// A read fills its whole buffer, even if it fails.
    fn execute(
        &mut self,
        operation: Operation<'_>,
        drive: &mut Submitter<'_>,
    ) -> Result<(), Failed>;

    /// Reads straight into `request` from `offset` on. `None` asks for an ordinary read instead.
    fn read_in_place(
        &mut self,
        _extent: Extent,
        _request: &Chain<'_>,
        _offset: usize,
        _drive: &mut Submitter<'_>,
    ) -> Option<Result<(), Failed>> {
        None
    }

    /// Writes straight from `request` from `offset` on. `None` asks for an ordinary write instead.
    fn write_in_place(
        &mut self,
        _extent: Extent,
        _request: &Chain<'_>,
        _offset: usize,
        _drive: &mut Submitter<'_>,
    ) -> Option<Result<(), Failed>> {
        None
    }

    /// Whether each write has to be durable when it completes.
    fn set_write_through(&mut self, _is_write_through: bool) {}

    /// See [`Device::saved_state_size`].
    fn saved_state_size(&self) -> usize {
        0
    }

    fn attach_saved_state(&mut self, _area: Option<DeviceArea>) {}
}

pub(crate) struct Blk<D> {
    disk: D,
    info: DiskInfo,
    scratch: Scratch,
}

impl<D: Disk> Blk<D> {
    pub fn new(disk: D) -> Self {
        Self { info: disk.info(), disk, scratch: Scratch::default() }
    }

    /// `writable` does not count the status byte.
    fn run(
        &mut self,
        request: &Chain<'_>,
        writable: usize,
        drive: &mut Submitter<'_>,
    ) -> Result<(), Failed> {
        let header: [u8; HEADER] = request.header()?;
        let (kind, start) = (little_endian(&header[..4]) as u32, little_endian(&header[8..]));
        let sent = request.readable_length() - HEADER;
        match kind {
            VIRTIO_BLK_T_IN if sent == 0 => {
                for (extent, offset, length) in self.pieces(start, writable)? {
                    if length >= MIN_READ_IN_PLACE.as_usize()
                        && let Some(outcome) =
                            self.disk.read_in_place(extent, request, offset, drive)
                    {
                        outcome?;
                        continue;
                    }
                    let buffer = self.scratch.take(length);
                    let outcome = self.disk.execute(Operation::Read(extent, buffer), drive);
                    request.write(offset, buffer)?;
                    outcome?;
                }
                Ok(())
            }
            VIRTIO_BLK_T_OUT if writable == 0 => {
                for (extent, offset, length) in self.pieces(start, sent)? {
                    // Zeroes take no space in the image, but only the drive can find them.
                    if length >= MIN_WRITE_IN_PLACE.as_usize()
                        && !starts_with_zeroes(request, HEADER + offset)?
                        && let Some(outcome) =
                            self.disk.write_in_place(extent, request, HEADER + offset, drive)
                    {
                        outcome?;
                        continue;
                    }
                    let buffer = self.scratch.take(length);
                    request.read(HEADER + offset, buffer)?;
                    self.disk.execute(Operation::Write(extent, buffer), drive)?;
                }
                Ok(())
            }
            VIRTIO_BLK_T_IN | VIRTIO_BLK_T_OUT => Err(Failed::Io),
            VIRTIO_BLK_T_FLUSH => self.disk.execute(Operation::Flush, drive),
            VIRTIO_BLK_T_GET_ID => {
                let mut serial = self.info.serial.clone().into_bytes();
                serial.resize(writable.min(VIRTIO_BLK_ID_BYTES as usize), 0);
                Ok(request.write(0, &serial)?)
            }
            VIRTIO_BLK_T_DISCARD if self.info.discards => {
                let (extent, _) = self.range(request, MAX_DISCARD, 0)?;
                extent.map_or(Ok(()), |extent| self.disk.execute(Operation::Discard(extent), drive))
            }
            VIRTIO_BLK_T_WRITE_ZEROES if self.info.writes_zeroes => {
                let (extent, unmap) =
                    self.range(request, MAX_TRANSFER, VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP)?;
                let Some(extent) = extent else { return Ok(()) };
                self.disk.execute(Operation::WriteZeroes { extent, unmap }, drive)
            }
            _ => Err(Failed::Unsupported),
        }
    }

    fn extent(&self, start: u64, length: Bytes) -> Result<Extent, Failed> {
        let sectors = |bytes| self.info.sector_size.sectors_exactly(bytes).ok_or(Failed::Io);
        let extent = Extent::new(Lba(sectors(VIRTIO_SECTOR * start)?.0), sectors(length)?);
        if extent.end() <= Lba(self.info.capacity.0) { Ok(extent) } else { Err(Failed::Io) }
    }

    /// A transfer in pieces that the drive takes, each with its offset and length in bytes.
    fn pieces(
        &self,
        start: u64,
        length: usize,
    ) -> Result<impl Iterator<Item = (Extent, usize, usize)> + use<D>, Failed> {
        let whole = self.extent(start, Bytes(length as u64))?;
        let size = self.info.sector_size;
        Ok(whole.chunks(size.sectors_within(MAX_TRANSFER)).map(move |piece| {
            let offset = size.bytes_in(piece.start - whole.start);
            (piece, offset.as_usize(), size.bytes_in(piece.length).as_usize())
        }))
    }

    /// The one range of a discard or write-zeroes unless it is empty, and whether it has a flag.
    fn range(
        &self,
        request: &Chain<'_>,
        max_length: Bytes,
        known_flags: u32,
    ) -> Result<(Option<Extent>, bool), Failed> {
        let mut range = [0; RANGE];
        request.read(HEADER, &mut range)?;
        let length = VIRTIO_SECTOR * little_endian(&range[8..12]);
        let flags = little_endian(&range[12..]) as u32;
        if flags & !known_flags != 0 || request.readable_length() > HEADER + RANGE {
            return Err(Failed::Unsupported);
        }
        if length > max_length {
            return Err(Failed::Io);
        }
        let extent = self.extent(little_endian(&range[..8]), length)?;
        Ok(((!extent.is_empty()).then_some(extent), flags != 0))
    }
}

fn starts_with_zeroes(request: &Chain<'_>, offset: usize) -> Result<bool, Malformed> {
    let mut start = [0; 64];
    request.read(offset, &mut start).map(|()| start == [0; 64])
}

impl<D: Disk> Device for Blk<D> {
    fn features(&self) -> u64 {
        let offered = [
            (VIRTIO_BLK_F_SEG_MAX, true),
            (VIRTIO_BLK_F_BLK_SIZE, true),
            (VIRTIO_BLK_F_MQ, true),
            (VIRTIO_BLK_F_TOPOLOGY, self.info.physical_exponent > 0),
            (VIRTIO_BLK_F_FLUSH, self.info.write_cache),
            (VIRTIO_BLK_F_RO, self.info.read_only),
            (VIRTIO_BLK_F_DISCARD, self.info.discards),
            (VIRTIO_BLK_F_WRITE_ZEROES, self.info.writes_zeroes),
        ];
        offered.into_iter().map(|(bit, is_offered)| u64::from(is_offered) << bit).sum()
    }

    fn negotiate(&mut self, features: u64) {
        self.disk
            .set_write_through(self.info.write_cache && features >> VIRTIO_BLK_F_FLUSH & 1 == 0);
    }

    fn saved_state_size(&self) -> usize {
        self.disk.saved_state_size()
    }

    fn attach_saved_state(&mut self, area: Option<DeviceArea>) {
        self.disk.attach_saved_state(area);
    }

    fn config(&self) -> Option<Vec<u8>> {
        let mut config = vec![0; size_of::<virtio_blk_config>()];
        macro_rules! set {
            ($($field:ident: $value:expr,)*) => {$(
                let bytes = $value.to_le_bytes();
                config[offset_of!(virtio_blk_config, $field)..][..bytes.len()]
                    .copy_from_slice(&bytes);
            )*};
        }
        let counted = |bytes: Bytes| bytes.0 / VIRTIO_SECTOR.0;
        let sector = self.info.sector_size.bytes();
        set! {
            capacity: counted(sector * self.info.capacity.0),
            seg_max: MAX_SEGMENTS,
            blk_size: sector.0 as u32,
            physical_block_exp: self.info.physical_exponent,
            wce: u8::from(self.info.write_cache),
            num_queues: MAX_QUEUES as u16,
            max_discard_sectors: counted(MAX_DISCARD) as u32,
            max_discard_seg: 1_u32,
            discard_sector_alignment: counted(sector) as u32,
            max_write_zeroes_sectors: counted(MAX_TRANSFER) as u32,
            max_write_zeroes_seg: 1_u32,
            write_zeroes_may_unmap: u8::from(self.info.discards),
        }
        Some(config)
    }

    fn execute(&mut self, _queue: usize, request: &Chain<'_>, drive: &mut Submitter<'_>) -> usize {
        // With nowhere to put a status, the guest could not learn what became of the request.
        let Some(writable) = request.writable_length().checked_sub(1) else {
            tracing::warn!("dropped a virtio-blk request: it has no status byte");
            return 0;
        };
        let status = match self.run(request, writable, drive) {
            Ok(()) => VIRTIO_BLK_S_OK,
            Err(Failed::Io) => VIRTIO_BLK_S_IOERR,
            Err(Failed::Unsupported) => VIRTIO_BLK_S_UNSUPP,
        };
        if status != VIRTIO_BLK_S_OK {
            tracing::debug!(disk = self.info.serial, status, "a virtio-blk request failed");
        }
        if request.write(writable, &[status as u8]).is_err() {
            tracing::warn!("dropped a virtio-blk request: its status byte is outside guest memory");
            return 0;
        }
        writable + 1
    }
}
