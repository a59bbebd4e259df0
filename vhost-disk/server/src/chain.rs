//! A descriptor chain as one readable and one writable buffer, however the guest has split them.

use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::libc::{UIO_MAXIOV, iovec, preadv};
use smallvec::SmallVec;
use smrlab_drive::ReadSource;
use virtio_queue::desc::split::Descriptor;
use vm_memory::{Address, Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

/// The guest's request is too short for what it claims, or points outside its memory.
#[derive(Debug)]
pub(crate) struct Malformed;

#[derive(Default)]
struct Segments {
    segments: Vec<(GuestAddress, usize)>,
    length: usize,
}

impl Segments {
    fn clear(&mut self) {
        self.segments.clear();
        self.length = 0;
    }

    /// Calls `copy` with each piece of guest memory that holds the `length` bytes from `offset`,
    /// and with that piece's place among those bytes.
    fn for_each_piece(
        &self,
        mut offset: usize,
        length: usize,
        mut copy: impl FnMut(GuestAddress, Range<usize>) -> Option<()>,
    ) -> Result<(), Malformed> {
        let mut done = 0;
        for &(address, size) in &self.segments {
            if done == length {
                break;
            }
            if offset >= size {
                offset -= size;
                continue;
            }
            let end = length.min(done + size - offset);
            copy(address.checked_add(offset as u64).ok_or(Malformed)?, done..end)
                .ok_or(Malformed)?;
            (offset, done) = (0, end);
        }
        if done == length { Ok(()) } else { Err(Malformed) }
    }
}

/// Holds the descriptors of one chain. It is reused for each request.
#[derive(Default)]
pub(crate) struct Descriptors {
    readable: Segments,
    writable: Segments,
}

impl Descriptors {
    pub fn load<'a>(
        &'a mut self,
        chain: impl Iterator<Item = Descriptor>,
        memory: &'a GuestMemoryMmap,
    ) -> Result<Chain<'a>, Malformed> {
        self.readable.clear();
        self.writable.clear();
        let (mut ended, mut in_memory) = (false, true);
        for descriptor in chain {
            let run =
                if descriptor.is_write_only() { &mut self.writable } else { &mut self.readable };
            let length = descriptor.len() as usize;
            run.segments.push((descriptor.addr(), length));
            run.length += length;
            in_memory &= length == 0 || memory.check_range(descriptor.addr(), length);
            ended = !descriptor.has_next();
        }
        // The iterator stops silently at a loop or a bad link. The status byte then cannot be found.
        if ended { Ok(Chain { descriptors: self, memory, in_memory }) } else { Err(Malformed) }
    }
}

pub(crate) struct Chain<'a> {
    descriptors: &'a Descriptors,
    memory: &'a GuestMemoryMmap,
    in_memory: bool,
}

impl Chain<'_> {
    pub fn readable_length(&self) -> usize {
        self.descriptors.readable.length
    }

    pub fn writable_length(&self) -> usize {
        self.descriptors.writable.length
    }

    /// The first bytes. It fails unless the whole chain is in guest memory, so that no request is
    /// left half done.
    pub fn header<const LENGTH: usize>(&self) -> Result<[u8; LENGTH], Malformed> {
        let mut header = [0; LENGTH];
        self.read(0, &mut header)?;
        if self.in_memory { Ok(header) } else { Err(Malformed) }
    }

    pub fn read(&self, offset: usize, buffer: &mut [u8]) -> Result<(), Malformed> {
        self.descriptors.readable.for_each_piece(offset, buffer.len(), |address, part| {
            self.memory.read_slice(&mut buffer[part], address).ok()
        })
    }

    pub fn write(&self, offset: usize, data: &[u8]) -> Result<(), Malformed> {
        self.descriptors.writable.for_each_piece(offset, data.len(), |address, part| {
            self.memory.write_slice(&data[part], address).ok()
        })
    }

    /// Like [`Chain::write`], with `length` bytes that the kernel copies from `source`.
    pub fn write_from(
        &self,
        offset: usize,
        length: usize,
        source: ReadSource<'_>,
    ) -> io::Result<()> {
        static ZEROES: [u8; 4096] = [0; 4096];
        let unreachable = |Malformed| io::Error::from(io::ErrorKind::InvalidInput);
        let (file, mut position) = match source {
            ReadSource::File { file, offset } => (file, offset),
            ReadSource::Memory(data) => return self.write(offset, data).map_err(unreachable),
            ReadSource::Zeroes => {
                let zero = |at| self.write(offset + at, &ZEROES[..ZEROES.len().min(length - at)]);
                return (0..length).step_by(ZEROES.len()).try_for_each(zero).map_err(unreachable);
            }
        };
        let mut pieces = SmallVec::<[_; 4]>::new();
        let listed = self.descriptors.writable.for_each_piece(offset, length, |address, part| {
            self.memory.get_slices(address, part.len()).try_for_each(|slice| {
                let slice = slice.ok()?;
                let iov_base = slice.ptr_guard_mut().as_ptr().cast();
                pieces.push(iovec { iov_base, iov_len: slice.len() });
                Some(())
            })
        });
        listed.map_err(unreachable)?;
        for pieces in pieces.chunks(UIO_MAXIOV as usize) {
            let wanted: usize = pieces.iter().map(|piece| piece.iov_len).sum();
            let (count, at) = (pieces.len() as i32, position.0.cast_signed());
            // SAFETY: each piece lies in guest memory, which stays mapped while `self.memory` is
            // borrowed, and to which no Rust reference exists.
            let read = unsafe { preadv(file.as_raw_fd(), pieces.as_ptr(), count, at) };
            if Errno::result(read)? as usize != wanted {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            position.0 += wanted as u64;
        }
        Ok(())
    }
}

/// A bounce buffer, since the guest can change its memory at any moment.
#[derive(Default)]
pub(crate) struct Scratch(Vec<u8>);

impl Scratch {
    /// The bytes are stale data from an earlier request of the same device.
    pub fn take(&mut self, length: usize) -> &mut [u8] {
        if self.0.len() < length {
            self.0.resize(length, 0);
        }
        &mut self.0[..length]
    }
}

/// Decodes a field of up to eight bytes.
pub(crate) fn little_endian(field: &[u8]) -> u64 {
    field.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
