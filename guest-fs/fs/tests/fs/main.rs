//! The filesystem on real drives of every kind.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod bursts;
mod classes;
mod damage;
mod dataless;
mod env;
mod erasures;
mod files;
mod full;
mod layers;
mod mistakes;
mod model;
mod mutable;
mod objects;
mod scale;
mod space;
mod strategies;
