//! Sense data, which says why a command failed (SPC-4, 4.5).

use std::fmt;

use smrlab_units::Lba;

use crate::field;

/// The broad class of a failure (SPC-4, 4.5.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SenseKey(pub u8);

impl SenseKey {
    pub const NO_SENSE: Self = Self(0x0);
    pub const NOT_READY: Self = Self(0x2);
    pub const MEDIUM_ERROR: Self = Self(0x3);
    pub const HARDWARE_ERROR: Self = Self(0x4);
    pub const ILLEGAL_REQUEST: Self = Self(0x5);
    pub const DATA_PROTECT: Self = Self(0x7);
    pub const ABORTED_COMMAND: Self = Self(0xb);
    pub const MISCOMPARE: Self = Self(0xe);
}

/// Sense data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sense {
    pub key: SenseKey,
    /// The additional sense code, ASC.
    pub code: u8,
    /// The additional sense code qualifier, ASCQ.
    pub qualifier: u8,
    /// The INFORMATION field. It holds the first bad sector after a medium error, and the zone's
    /// write pointer after an unaligned write.
    pub information: Option<u64>,
}

macro_rules! senses {
    ($($name:ident = $key:ident $code:literal $qualifier:literal $text:literal;)*) => {
        impl Sense {
            $(pub const $name: Self = Self::new(SenseKey::$key, $code, $qualifier);)*
        }

        const DESCRIPTIONS: &[(Sense, &str)] = &[$((Sense::$name, $text)),*];
    };
}

senses! {
    NONE = NO_SENSE 0x00 0x00 "no error";
    NO_POWER = NOT_READY 0x04 0x03 "the drive has no power";
    SELF_TEST_IN_PROGRESS = NOT_READY 0x04 0x09 "a self-test is in progress";
    WRITE_ERROR = MEDIUM_ERROR 0x0c 0x00 "write error";
    UNRECOVERED_READ = MEDIUM_ERROR 0x11 0x00 "unrecovered read error";
    RETRIES_EXHAUSTED = MEDIUM_ERROR 0x11 0x01 "read retries exhausted";
    UNIT_FAILURE = HARDWARE_ERROR 0x3e 0x01 "the drive has failed";
    SELF_TEST_FAILED = HARDWARE_ERROR 0x3e 0x03 "the drive failed its self-test";
    INTERNAL_FAILURE = HARDWARE_ERROR 0x44 0x00 "internal target failure";
    DATA_LENGTH_MISMATCH = ILLEGAL_REQUEST 0x0e 0x03 "the data does not fit the command";
    PARAMETER_LIST_LENGTH = ILLEGAL_REQUEST 0x1a 0x00 "parameter list length error";
    INVALID_OPCODE = ILLEGAL_REQUEST 0x20 0x00 "invalid command operation code";
    OUT_OF_RANGE = ILLEGAL_REQUEST 0x21 0x00 "logical block address out of range";
    UNALIGNED_WRITE = ILLEGAL_REQUEST 0x21 0x04 "unaligned write command";
    WRITE_BOUNDARY = ILLEGAL_REQUEST 0x21 0x05 "write boundary violation";
    READ_INVALID_DATA = ILLEGAL_REQUEST 0x21 0x06 "attempt to read invalid data";
    READ_BOUNDARY = ILLEGAL_REQUEST 0x21 0x07 "read boundary violation";
    INVALID_FIELD = ILLEGAL_REQUEST 0x24 0x00 "invalid field in CDB";
    UNIT_NOT_SUPPORTED = ILLEGAL_REQUEST 0x25 0x00 "logical unit not supported";
    INVALID_PARAMETER = ILLEGAL_REQUEST 0x26 0x00 "invalid field in parameter list";
    SAVING_NOT_SUPPORTED = ILLEGAL_REQUEST 0x39 0x00 "saving parameters not supported";
    INSUFFICIENT_RESOURCES = ILLEGAL_REQUEST 0x55 0x03 "insufficient resources";
    WRITE_PROTECTED = DATA_PROTECT 0x27 0x00 "write protected";
    ZONE_READ_ONLY = DATA_PROTECT 0x27 0x08 "zone is read only";
    ZONE_OFFLINE = DATA_PROTECT 0x2c 0x0e "zone is offline";
    ZONE_RESOURCES = DATA_PROTECT 0x55 0x0e "insufficient zone resources";
    TIMED_OUT = ABORTED_COMMAND 0x2e 0x02 "the command timed out";
    MISCOMPARE = MISCOMPARE 0x1d 0x00 "miscompare during verify operation";
}

const FIXED_FORMAT: u8 = 0x70;
const DESCRIPTOR_FORMAT: u8 = 0x72;
const VALID: u8 = 0x80;
const INFORMATION_DESCRIPTOR: u8 = 0x00;

impl Sense {
    pub const fn new(key: SenseKey, code: u8, qualifier: u8) -> Self {
        Self { key, code, qualifier, information: None }
    }

    /// Returns the same failure with `sector` in its INFORMATION field.
    #[must_use]
    pub const fn at(self, sector: Lba) -> Self {
        Self { information: Some(sector.0), ..self }
    }

    /// Whether both have the same key, ASC and ASCQ. The INFORMATION field is ignored.
    pub fn is(self, other: Self) -> bool {
        (self.key, self.code, self.qualifier) == (other.key, other.code, other.qualifier)
    }

    /// Encodes in fixed format (SPC-4, 4.5.3), or in descriptor format if the INFORMATION field
    /// needs more than 32 bits.
    pub fn encode(self) -> Vec<u8> {
        if self.information.is_some_and(|value| value > u32::MAX.into()) {
            return self.encode_descriptors();
        }
        let mut bytes = vec![0; 18];
        bytes[0] = FIXED_FORMAT | field::flag(self.information.is_some(), VALID);
        bytes[2] = self.key.0;
        field::put(&mut bytes, 3..=6, self.information.unwrap_or(0));
        bytes[7] = 10;
        bytes[12] = self.code;
        bytes[13] = self.qualifier;
        bytes
    }

    /// Encodes in descriptor format (SPC-4, 4.5.2).
    pub fn encode_descriptors(self) -> Vec<u8> {
        let mut bytes = vec![DESCRIPTOR_FORMAT, self.key.0, self.code, self.qualifier, 0, 0, 0, 0];
        if let Some(information) = self.information {
            bytes.extend([INFORMATION_DESCRIPTOR, 10, VALID, 0]);
            bytes.extend(information.to_be_bytes());
            bytes[7] = 12;
        }
        bytes
    }

    /// Decodes either format, for a current or a deferred error.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let byte = |at| field::get(bytes, at..=at) as u8;
        match bytes.first()? & 0x7e {
            FIXED_FORMAT => Some(Self {
                information: (byte(0) & VALID != 0).then(|| field::get(bytes, 3..=6)),
                ..Self::new(SenseKey(bytes.get(2)? & 0x0f), byte(12), byte(13))
            }),
            DESCRIPTOR_FORMAT => Some(Self {
                information: bytes.get(8..).and_then(find_information),
                ..Self::new(SenseKey(bytes.get(1)? & 0x0f), byte(2), byte(3))
            }),
            _ => None,
        }
    }
}

fn find_information(mut descriptors: &[u8]) -> Option<u64> {
    loop {
        let length = 2 + usize::from(*descriptors.get(1)?);
        let (descriptor, rest) = descriptors.split_at_checked(length)?;
        if let [INFORMATION_DESCRIPTOR, 10, VALID, ..] = descriptor {
            return Some(field::get(descriptor, 4..=11));
        }
        descriptors = rest;
    }
}

impl fmt::Display for Sense {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = DESCRIPTIONS.iter().find(|(sense, _)| self.is(*sense));
        formatter.write_str(known.map_or("check condition", |(_, text)| text))?;
        if let Some(information) = self.information {
            write!(formatter, " at {information}")?;
        }
        write!(formatter, " (sense {:X}/{:02X}/{:02X})", self.key.0, self.code, self.qualifier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_low_sector_is_named_in_fixed_format() {
        let sense = Sense::UNRECOVERED_READ.at(Lba(0x0102_0304));
        let bytes = [0xf0, 0, 3, 1, 2, 3, 4, 10, 0, 0, 0, 0, 0x11, 0, 0, 0, 0, 0];
        assert_eq!(sense.encode(), bytes);
        assert_eq!(Sense::decode(&bytes), Some(sense));
    }

    #[test]
    fn a_high_sector_is_named_in_descriptor_format() {
        let sense = Sense::UNALIGNED_WRITE.at(Lba(1 << 32));
        let bytes = [0x72, 5, 0x21, 4, 0, 0, 0, 12, 0, 10, 0x80, 0, 0, 0, 0, 1, 0, 0, 0, 0];
        assert_eq!(sense.encode(), bytes);
        assert_eq!(Sense::decode(&bytes), Some(sense));
    }

    #[test]
    fn no_two_failures_share_a_code() {
        for (index, (sense, _)) in DESCRIPTIONS.iter().enumerate() {
            assert!(!DESCRIPTIONS[..index].iter().any(|(other, _)| sense.is(*other)), "{sense}");
        }
    }
}
