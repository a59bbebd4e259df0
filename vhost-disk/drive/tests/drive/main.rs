//! The drive as its users see it: through commands.
#![allow(clippy::unwrap_used)]

mod bench;
mod cache;
mod cache_fill;
mod combine;
mod crashes;
mod damage;
mod faults;
mod healing;
mod history;
mod hostile;
mod image;
mod keys;
mod load;
mod managed_model;
mod managed_speed;
mod media_cache;
mod pages;
mod physical_sectors;
mod queue;
mod real_drives;
mod recordings;
mod self_tests;
mod submit;
mod weak_sectors;
mod zones;
