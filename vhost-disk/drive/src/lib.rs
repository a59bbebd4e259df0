//! An emulated shingled hard drive. It knows no virtual machine.
//!
//! A [`DriveSpec`] resolves to a [`DriveConfig`], from which a [`Drive`] is made. A [`Rack`] puts
//! drives on one clock, and its [`Bay`]s take SCSI commands.
//!
//! A command takes effect when it arrives. The mechanical model decides only when it is answered.

mod commands;
mod config;
mod counters;
mod crashes;
mod drive;
mod faults;
mod image;
mod in_place;
mod managed;
mod medium;
mod profile;
mod rack;
mod recording;
mod summary;
mod zones;

pub use config::{
    Clock, ConfigError, DriveConfig, DriveSpec, FaultSpec, Kind, Layout, OnDamage, TailRates,
    WeakRegion, WeakSectors, Zoning,
};
pub use counters::Counters;
pub use crashes::{CrashState, Crashes, LostWrite};
pub use drive::Drive;
pub use faults::{Commands, Fault, FaultError, FaultKind, FaultReport};
pub use image::{ImageError, ImageProblem};
pub use in_place::Source;
pub use managed::{Banding, Cleaning, Cliff, TranslationName};
pub use profile::{ProfileInfo, built_in_profiles, profile_text};
pub use rack::{Bay, DriveMap, History, Maps, Rack, Ticket, Traffic};
pub use recording::{RecordedCommand, Recording, RecordingError, RecordingProblem, Replayed};
pub use summary::{Summary, ZoneCounts};
