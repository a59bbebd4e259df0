//! The drive's SCSI command set and its typed client.
//!
//! Every request to a drive is a [`Command`]. A [`Transport`] carries one to a drive, and a
//! [`Client`] turns typed calls into commands. `docs/command-set.md` specifies the vendor commands.
//!
//! Comments cite the T10 standards SPC (primary commands), SBC (block commands) and ZBC (zoned
//! block commands). Clause numbers differ between versions, so each citation names its version.

mod client;
mod command;
mod deprecated;
mod error_rates;
pub mod field;
pub mod parameters;
pub mod port;
mod sense;
mod transport;
mod zone;

pub use client::{Client, Error};
pub use command::{
    Cdb, CdbForm, Command, Envelope, ModeForm, ModeRequest, OPERATIONS, OpcodeQuery, Operation,
    Operator, PageControl, SelfTestCode, WaitFor,
};
pub use deprecated::root::*;
pub use error_rates::{ErrorRates, SoftRates, ZeroTail};
pub use parameters::{Completion, Shingles, Tag};
pub use sense::{Sense, SenseKey};
pub use transport::{Data, Reply, Transport};
pub use zone::{Zone, ZoneAction, ZoneCondition, ZoneFilter, ZoneReport, ZoneTarget, ZoneType};

/// The most data that an smrlab drive moves in one command, whatever the transport.
pub const MAX_TRANSFER: smrlab_units::Bytes = smrlab_units::Bytes::mib(32);

/// The maximum length of a mark's name, in bytes.
pub const MAX_MARK_BYTES: usize = 255;

/// The vendor name of a drive whose profile sets none. Every drive also uses it in its identifier
/// in VPD page 83h.
pub const VENDOR: &str = "SMRLAB";
