//! A descriptor chain as one readable and one writable buffer, however the guest has split them.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::libc::{UIO_MAXIOV, iovec, preadv, pwritev};
use smallvec::SmallVec;
use smrlab_drive::ReadSource;
use virtio_queue::desc::split::Descriptor;
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap, VolatileSlice};

const DESCRIPTOR: u64 = size_of::<Descriptor>() as u64;

/// The guest's request is too short for what it claims, or points outside its memory.
#[derive(Debug)]
pub(crate) struct Malformed;

impl From<Malformed> for io::Error {
    fn from(_: Malformed) -> Self {
        io::ErrorKind::InvalidInput.into()
    }
}

/// A virtqueue's table of descriptors, or an indirect one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DescriptorTable {
    pub address: GuestAddress,
    pub size: u16,
}

#[derive(Default)]
struct Segments<'a> {
    /// Each with its length. One that lies outside guest memory has no slice.
    parts: SmallVec<[(Option<VolatileSlice<'a>>, usize); 4]>,
    length: usize,
}

impl<'a> Segments<'a> {
    /// Returns whether the whole buffer lies in guest memory.
    fn push(&mut self, memory: &'a GuestMemoryMmap, address: GuestAddress, length: usize) -> bool {
        let mut mapped = 0;
        for slice in memory.get_slices(address, length).map_while(Result::ok) {
            mapped += slice.len();
            self.parts.push((Some(slice), slice.len()));
        }
        if mapped < length {
            self.parts.push((None, length - mapped));
        }
        self.length += length;
        mapped == length
    }

    /// Calls `visit` with each piece of the `length` bytes from `offset`, and its offset in them.
    fn for_each_piece(
        &self,
        mut offset: usize,
        length: usize,
        mut visit: impl FnMut(VolatileSlice<'a>, usize),
    ) -> Result<(), Malformed> {
        let mut done = 0;
        for &(slice, size) in &self.parts {
            if done == length {
                break;
            }
            if offset >= size {
                offset -= size;
                continue;
            }
            let count = (length - done).min(size - offset);
            visit(slice.and_then(|it| it.subslice(offset, count).ok()).ok_or(Malformed)?, done);
            (offset, done) = (0, done + count);
        }
        if done == length { Ok(()) } else { Err(Malformed) }
    }

    /// Has `call`, which is `preadv` or `pwritev`, move `length` bytes between these buffers from
    /// `offset` on and a file from `position` on.
    fn transfer(
        &self,
        (offset, length): (usize, usize),
        mut position: u64,
        call: impl Fn(&[iovec], i64) -> isize,
    ) -> io::Result<()> {
        let mut done = 0;
        while done < length {
            let mut pieces = SmallVec::<[_; 4]>::new();
            self.for_each_piece(offset + done, length - done, |slice, _| {
                let iov_base = slice.ptr_guard_mut().as_ptr().cast();
                pieces.push(iovec { iov_base, iov_len: slice.len() });
            })?;
            pieces.truncate(UIO_MAXIOV as usize);
            match Errno::result(call(&pieces, position.cast_signed())) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(moved) => (done, position) = (done + moved as usize, position + moved as u64),
                Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

pub(crate) struct Chain<'a> {
    readable: Segments<'a>,
    writable: Segments<'a>,
    in_memory: bool,
}

impl<'a> Chain<'a> {
    /// Follows the chain from `head`. It fails at a loop or a bad link, since the status byte then
    /// cannot be found.
    ///
    /// `virtio-queue` gives a chain only as it takes it off the ring, and a request that an earlier
    /// server took is known by its head alone.
    pub fn load(
        memory: &'a GuestMemoryMmap,
        mut table: DescriptorTable,
        head: u16,
    ) -> Result<Self, Malformed> {
        let (readable, writable) = Default::default();
        let mut chain = Self { readable, writable, in_memory: true };
        let (mut index, mut links_left, mut is_indirect) = (head, table.size, false);
        while index < table.size && links_left > 0 {
            let at = table.address.0.checked_add(DESCRIPTOR * u64::from(index)).ok_or(Malformed)?;
            let descriptor: Descriptor =
                memory.read_obj(GuestAddress(at)).map_err(|_| Malformed)?;
            let length = u64::from(descriptor.len());
            if descriptor.refers_to_indirect_table() {
                let size = u16::try_from(length / DESCRIPTOR).ok();
                let size = size.filter(|_| !is_indirect && length.is_multiple_of(DESCRIPTOR));
                table =
                    DescriptorTable { address: descriptor.addr(), size: size.ok_or(Malformed)? };
                (index, links_left, is_indirect) = (0, table.size, true);
                continue;
            }
            let segments =
                if descriptor.is_write_only() { &mut chain.writable } else { &mut chain.readable };
            chain.in_memory &= segments.push(memory, descriptor.addr(), length as usize);
            if !descriptor.has_next() {
                return Ok(chain);
            }
            (index, links_left) = (descriptor.next(), links_left - 1);
        }
        Err(Malformed)
    }

    pub fn readable_length(&self) -> usize {
        self.readable.length
    }

    pub fn writable_length(&self) -> usize {
        self.writable.length
    }

    /// The first bytes. It fails unless the whole chain is in guest memory, so that no request is
    /// left half done.
    pub fn header<const LENGTH: usize>(&self) -> Result<[u8; LENGTH], Malformed> {
        let mut header = [0; LENGTH];
        self.read(0, &mut header)?;
        if self.in_memory { Ok(header) } else { Err(Malformed) }
    }

    pub fn read(&self, offset: usize, buffer: &mut [u8]) -> Result<(), Malformed> {
        let length = buffer.len();
        self.readable
            .for_each_piece(offset, length, |slice, at| _ = slice.copy_to(&mut buffer[at..]))
    }

    pub fn write(&self, offset: usize, data: &[u8]) -> Result<(), Malformed> {
        self.writable.for_each_piece(offset, data.len(), |slice, at| slice.copy_from(&data[at..]))
    }

    /// Like [`Chain::write`], with `length` bytes from `source`. The kernel copies those of a file.
    pub fn write_from(
        &self,
        offset: usize,
        length: usize,
        source: ReadSource<'_>,
    ) -> io::Result<()> {
        static ZEROES: [u8; 4096] = [0; 4096];
        match source {
            ReadSource::Memory(data) => Ok(self.write(offset, data)?),
            ReadSource::Zeroes => {
                let zero = |at| self.write(offset + at, &ZEROES[..ZEROES.len().min(length - at)]);
                Ok((0..length).step_by(ZEROES.len()).try_for_each(zero)?)
            }
            ReadSource::File { file, offset: position } => {
                self.writable.transfer((offset, length), position.0, |pieces, at| {
                    // SAFETY: each piece lies in guest memory, which stays mapped while the chain
                    // borrows it, and to which no Rust reference exists.
                    unsafe { preadv(file.as_raw_fd(), pieces.as_ptr(), pieces.len() as i32, at) }
                })
            }
        }
    }

    /// Has the kernel copy `length` readable bytes from `offset` on to `position` in `file`.
    pub fn read_into(
        &self,
        offset: usize,
        length: usize,
        file: &File,
        position: u64,
    ) -> io::Result<()> {
        self.readable.transfer((offset, length), position, |pieces, at| {
            // SAFETY: each piece lies in guest memory, which stays mapped while the chain borrows
            // it. The kernel only reads it.
            unsafe { pwritev(file.as_raw_fd(), pieces.as_ptr(), pieces.len() as i32, at) }
        })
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
