//! What a recording holds. `docs/recordings.md` describes it.

use serde::{Deserialize, Serialize};
use smrlab_scsi::Data;
use smrlab_units::{Seed, Time};

use crate::crashes::Choice;
use crate::drive_set::Arrival;
use crate::timing_model::TimingModel;
use crate::{DriveConfig, Fault};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Frame {
    Drives(Vec<DriveStart>),
    /// The next part of the image file that a drive started from.
    Image {
        drive: usize,
    },
    Event(Event),
    /// A checksum of each drive.
    End {
        contents: Vec<u32>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct DriveStart {
    pub seed: Seed,
    pub serial: String,
    pub config: DriveConfig,
    #[serde(default = "TimingModel::first")]
    pub timing_model: TimingModel,
    /// Whether a write that is lost heals nothing. Releases up to 0.1.1 lack this field.
    #[serde(default)]
    pub heals_in_cache: bool,
    /// Whether the drive has that log page. Versions up to 3 lack this field.
    #[serde(default)]
    pub zoned_statistics: bool,
}

/// One thing that was asked of the drive set, and all that came of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Event {
    pub at: Time,
    pub request: Input,
    #[serde(default, skip_serializing_if = "is_default")]
    pub response: Response,
    /// The commands whose replies were timed meanwhile, by id.
    #[serde(default, skip_serializing_if = "is_default")]
    pub served: Vec<(u64, Time)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Input {
    /// `data_in_length` is the size of the buffer for a command that reads. The frame has the data sent.
    Command {
        drive: usize,
        cdb: Vec<u8>,
        #[serde(default, skip_serializing_if = "is_default")]
        #[serde(rename = "room")]
        data_in_length: Option<usize>,
        /// It completes in an `Advance` or a `Drain`, and not in a `Finish`.
        #[serde(default, skip_serializing_if = "is_default")]
        submitted: bool,
    },
    /// The host waits for a command's reply.
    Finish {
        drive: usize,
        id: u64,
    },
    /// A command arrives, and other events overtake it. The drive's next `Command` is that command.
    Dispatch {
        drive: usize,
    },
    /// The clock moves on to the next completion of a submitted command.
    Advance,
    /// All of a drive's submitted commands complete.
    Drain {
        drive: usize,
    },
    Control(Control),
}

/// What is done to a drive set other than by commands.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Control {
    Inject { drive: usize, fault: Box<Fault> },
    Serial { drive: usize, serial: String },
    PowerCut,
    ShutDown,
    Watch,
    Explore,
    Load(Choice),
    Resume,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Response {
    #[serde(skip_serializing_if = "is_default")]
    pub transferred: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub sense: Vec<u8>,
    /// The checksum of the data read.
    #[serde(skip_serializing_if = "is_default")]
    pub checksum: u32,
    /// For WAIT: when it was due, and the tag that it reported.
    #[serde(skip_serializing_if = "is_default")]
    pub waited: Option<(Time, Option<u64>)>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Input {
    pub fn drive(&self) -> Option<usize> {
        match *self {
            Self::Command { drive, .. }
            | Self::Finish { drive, .. }
            | Self::Dispatch { drive }
            | Self::Drain { drive }
            | Self::Control(Control::Inject { drive, .. } | Control::Serial { drive, .. }) => {
                Some(drive)
            }
            Self::Advance | Self::Control(_) => None,
        }
    }
}

impl Response {
    pub fn to(arrival: &Arrival, data: &Data<'_>) -> Self {
        match *arrival {
            Arrival::Command { reply, .. } => Self {
                transferred: reply.transferred,
                sense: reply.sense.map(smrlab_scsi::Sense::encode).unwrap_or_default(),
                checksum: match data {
                    Data::FromDrive(buffer) => crc32c::crc32c(&buffer[..reply.transferred]),
                    _ => 0,
                },
                waited: None,
            },
            Arrival::Wait { due, completion } => {
                Self { waited: Some((due, completion.map(|it| it.tag.0))), ..Self::default() }
            }
        }
    }
}
