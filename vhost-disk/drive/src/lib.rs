//! An emulated shingled hard drive. It knows no virtual machine.
//!
//! A [`DriveSpec`] resolves to a [`DriveConfig`], from which a [`Drive`] is made. A [`DriveSet`] puts
//! drives on one clock, and its [`DriveHandle`]s take SCSI commands.
//!
//! A command takes effect when it arrives. The mechanical model decides only when it is answered.

mod commands;
mod config;
mod counters;
mod crashes;
mod deprecated;
mod drive;
mod drive_set;
mod faults;
mod image;
mod in_place;
mod managed;
mod medium;
mod profile;
mod recording;
mod summary;
mod zones;

pub use config::{
    Clock, ConfigError, DriveConfig, DriveSpec, FaultSpec, Kind, Layout, OnDamage, TailRates,
    WeakRegion, WeakSectors, Zoning,
};
pub use counters::Counters;
pub use crashes::{CrashState, Crashes, LostWrite};
#[allow(deprecated)]
pub use deprecated::*;
pub use drive::Drive;
pub use drive_set::{DriveHandle, DriveMap, DriveSet, History, Maps, Ticket, Traffic};
pub use faults::{Commands, Fault, FaultError, FaultKind, FaultReport};
pub use image::{ImageError, ImageProblem};
pub use in_place::ReadSource;
pub use managed::{Banding, Cleaning, Cliff, TranslationName};
pub use profile::{ProfileInfo, built_in_profiles, profile_text};
pub use recording::{RecordedCommand, Recording, RecordingError, RecordingProblem, Replayed};
pub use summary::{Summary, ZoneCounts};
