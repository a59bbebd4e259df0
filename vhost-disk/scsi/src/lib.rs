//! The drive's SCSI command set and its typed client.
//!
//! Everything that a drive can be asked is a [`Command`]. A [`Transport`] carries one to a drive,
//! and a [`Client`] turns calls into commands. `docs/command-set.md` gives the bytes.

mod client;
mod command;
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
    Operator, PageControl, WaitFor,
};
pub use error_rates::{ErrorRates, SoftRates, ZeroTail};
pub use parameters::{Completion, Shingles, Tag};
pub use sense::{Sense, SenseKey};
pub use transport::{Data, Reply, Transport};
pub use zone::{Zone, ZoneAction, ZoneCondition, ZoneFilter, ZoneReport, ZoneTarget, ZoneType};

/// The most data that an smrlab drive moves in one command, whatever the transport.
pub const MAX_TRANSFER: smrlab_units::Bytes = smrlab_units::Bytes::mib(32);

/// The longest name of a mark.
pub const MOST_MARK_BYTES: usize = 255;

/// The vendor of a drive whose profile names none, and of every drive's identifier in VPD page 83h.
pub const VENDOR: &str = "SMRLAB";
