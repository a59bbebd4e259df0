//! An emulated shingled hard drive. It knows no virtual machine.
//!
//! A [`DriveSpec`] resolves to a [`DriveConfig`], from which a [`Drive`] is made. A [`DriveSet`]
//! puts drives on one clock, and each of its [`DriveHandle`]s takes SCSI commands for one of them.
//!
//! A command takes effect when it arrives. The mechanical model decides only when it is answered.
//! It travels one way through these modules, each of which owns its state: `drive_set`, `faults`,
//! `commands`, `store`, `media`, `cache` and `image`. `docs/architecture.md` follows a write.

mod cache;
mod commands;
mod config;
mod counters;
mod crashes;
mod deprecated;
mod drive;
mod drive_set;
mod faults;
mod image;
mod latencies;
mod media;
mod profile;
mod recording;
mod run_map;
mod state;
mod store;
mod summary;
mod timing_model;
mod zone_geometry;

pub use config::{
    Clock, ConfigError, DriveConfig, DriveSpec, FaultSpec, Kind, MediaLayout, OnDamage, TailRates,
    WeakRegion, WeakSectors, Zoning,
};
pub use counters::Counters;
pub use crashes::{CrashState, Crashes, LostWrite};
#[allow(deprecated)]
pub use deprecated::*;
pub use drive::Drive;
pub use drive_set::{
    CacheSample, DriveHandle, DriveMap, DriveSet, History, HungCommand, Maps, Submitted, Ticket,
    Token, Traffic, UsedPart,
};
pub use faults::{Commands, Fault, FaultError, FaultKind, FaultReport};
pub use image::{ImageError, ImageProblem, ReadSource};
pub use latencies::DriveLatencies;
pub use media::drive_managed::{Banding, CacheFill, Cleaning, Cliff, TranslationName};
pub use profile::{ProfileInfo, built_in_profiles, profile_text};
pub use recording::{RecordedCommand, Recording, RecordingError, RecordingProblem, Replayed};
pub use summary::{Summary, ZoneCounts};
pub use timing_model::TIMING_MODEL;
