//! The names of release 0.1.0 that have since changed. Each module here is re-exported where its
//! names used to be.

use crate::{Cdb, Command, Envelope, ErrorRates, Sense, ZoneCondition, ZoneFilter};

pub(crate) mod root {
    #[deprecated(note = "renamed to `MAX_MARK_BYTES`")]
    pub const MOST_MARK_BYTES: usize = crate::MAX_MARK_BYTES;
}

pub(crate) mod parameters {
    #[deprecated(note = "renamed to `WaitReply`")]
    pub type Waited = crate::parameters::WaitReply;
}

pub(crate) mod port {
    #[deprecated(note = "renamed to `PortRequest`")]
    pub type Request<'a> = crate::port::PortRequest<'a>;

    #[deprecated(note = "renamed to `PortReply`")]
    pub type Answer<'a> = crate::port::PortReply<'a>;
}

impl Envelope {
    #[deprecated(note = "renamed to `encode`")]
    pub fn seal(self, command: &Command) -> Cdb {
        self.encode(command)
    }

    #[deprecated(note = "renamed to `decode`")]
    pub fn open(cdb: &[u8]) -> Result<(Self, &[u8]), Sense> {
        Self::decode(cdb)
    }
}

impl ErrorRates {
    #[deprecated(note = "renamed to `MAX_REGIONS`")]
    pub const MOST_REGIONS: usize = Self::MAX_REGIONS;

    #[deprecated(note = "renamed to `MAX_BYTES`")]
    pub const MOST_BYTES: usize = Self::MAX_BYTES;

    #[deprecated(note = "renamed to `has_signature`")]
    pub fn is_signed(page: &[u8]) -> bool {
        Self::has_signature(page)
    }
}

impl ZoneFilter {
    #[deprecated(note = "renamed to `matches`")]
    pub fn admits(self, condition: ZoneCondition) -> bool {
        self.matches(condition)
    }
}
