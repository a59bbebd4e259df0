//! The drive as its users see it: through commands.
#![allow(clippy::unwrap_used)]

mod bench;
mod cache;
mod combine;
mod damage;
mod hostile;
mod image;
mod keys;
mod pages;
mod queue;
mod weak_sectors;
mod zones;
