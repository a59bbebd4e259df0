//! A drive attached as a SCSI disk.

use std::ffi::{c_int, c_uint, c_void};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::ptr;

use smrlab_scsi::{Data, Reply, Sense, Transport};

use crate::direct::open_device;

/// `sg_io_hdr` of Linux's `scsi/sg.h`.
#[repr(C)]
struct Header {
    interface: c_int,
    direction: c_int,
    cdb_length: u8,
    max_sense_length: u8,
    vectors: u16,
    data_length: c_uint,
    data: *mut c_void,
    cdb: *const u8,
    sense: *mut u8,
    timeout_ms: c_uint,
    flags: c_uint,
    pack_id: c_int,
    user: *mut c_void,
    status: u8,
    masked_status: u8,
    message_status: u8,
    sense_length: u8,
    host_status: u16,
    driver_status: u16,
    residual: c_int,
    duration_ms: c_uint,
    info: c_uint,
}

mod ioctl {
    nix::ioctl_readwrite_bad!(sg_io, 0x2285, super::Header);
}

const NO_DATA: c_int = -1;
const TO_DEVICE: c_int = -2;
const FROM_DEVICE: c_int = -3;
const GOOD: u8 = 0x00;
const CHECK_CONDITION: u8 = 0x02;
const FIRST_VENDOR_OPCODE: u8 = 0xc0;
/// With `clock: real`, a command may legitimately take minutes.
const TIMEOUT_MS: c_uint = 3_600_000;

/// The kernel passes an SG_IO command on whole, and never repeats it.
pub(crate) struct SgIo {
    file: File,
    knows_our_commands: bool,
}

impl SgIo {
    pub fn ours(path: &Path) -> io::Result<Self> {
        Ok(Self { file: open_device(path, 0)?.0, knows_our_commands: true })
    }

    /// Opens another vendor's drive, where our vendor opcodes could mean anything.
    pub fn foreign(path: &Path) -> io::Result<Self> {
        Ok(Self { knows_our_commands: false, ..Self::ours(path)? })
    }
}

impl Transport for SgIo {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        if !self.knows_our_commands && cdb.first() >= Some(&FIRST_VENDOR_OPCODE) {
            return Ok(Reply::refused(Sense::INVALID_OPCODE));
        }
        let (direction, pointer, length) = match data {
            Data::FromDrive(buffer @ [_, ..]) => (FROM_DEVICE, buffer.as_mut_ptr(), buffer.len()),
            Data::ToDrive(data @ [_, ..]) => (TO_DEVICE, data.as_ptr().cast_mut(), data.len()),
            _ => (NO_DATA, ptr::null_mut(), 0),
        };
        let mut sense = [0; 96];
        let mut header = Header {
            interface: b'S'.into(),
            direction,
            cdb_length: cdb.len().try_into().map_err(io::Error::other)?,
            max_sense_length: sense.len() as u8,
            data_length: length.try_into().map_err(io::Error::other)?,
            data: pointer.cast(),
            cdb: cdb.as_ptr(),
            sense: sense.as_mut_ptr(),
            timeout_ms: TIMEOUT_MS,
            // SAFETY: every field is an integer or a raw pointer, for which zero is valid.
            ..unsafe { std::mem::zeroed() }
        };
        // SAFETY: each pointer is to a buffer of the length beside it that outlives the call, and
        // the kernel writes only to the sense buffer and to the buffer of `Data::FromDrive`.
        unsafe { ioctl::sg_io(self.file.as_raw_fd(), &mut header) }?;

        let transferred = length.saturating_sub(header.residual.try_into().unwrap_or(0));
        let sense = sense.get(..header.sense_length.into()).and_then(Sense::decode);
        match (header.status, header.host_status, sense) {
            (GOOD, 0, _) => Ok(Reply::good(transferred)),
            (CHECK_CONDITION, _, Some(_)) => Ok(Reply { transferred, sense }),
            (status, host, _) => Err(io::Error::other(format!(
                "SG_IO ended with status {status:#04x} and host status {host:#04x}"
            ))),
        }
    }
}
