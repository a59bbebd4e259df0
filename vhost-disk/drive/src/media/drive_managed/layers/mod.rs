//! The translation layers, and what one has to do.

mod band_rewrite;
mod log;
mod media_cache;

use std::borrow::Cow;
use std::{fmt, io};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_mechanics::Step;
use smrlab_units::{Extent, Sectors};

use super::geometry::{BandGeometry, Surface};
use super::platters::{Piece, Platters};
use super::table::Table;
use super::{CacheFill, Cleaning};

/// The first is the default.
const LAYERS: &[Layer] = &[media_cache::LAYER, band_rewrite::LAYER, log::LAYER];

pub(super) struct Layer {
    pub name: &'static str,
    pub about: &'static str,
    /// The default of the `cleaning` key.
    pub cleaning: Cleaning,
    pub surface: fn(&BandGeometry) -> Surface,
    /// Starts the layer from what the medium holds, which is nothing on a new drive.
    pub power_on: fn(&Platters<'_>) -> io::Result<Box<dyn Translation>>,
}

/// A translation layer. The power may fail after any call to [`Platters`] or [`Table`], and each
/// sector must then still have its old data or its new.
pub(super) trait Translation: Send {
    /// Where those of `sectors` lie that hold data, in order. The others read as zeroes.
    fn locate(&self, sectors: Extent) -> Vec<Piece>;

    fn write(&mut self, platters: &mut Platters<'_>, write: HostWrite) -> io::Result<()>;

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()>;

    /// Does one small step of idle cleaning. Returns whether there was anything to clean.
    fn clean_when_idle(&mut self, platters: &mut Platters<'_>) -> io::Result<bool>;

    fn table(&self) -> &Table;

    /// What the firmware does after a write or a flush, before it replies.
    fn end_command(&mut self, _durability: Durability) -> Vec<Step> {
        Vec::new()
    }

    /// Removes the next part of any cleaning that writes have begun and not yet waited for.
    fn take_unfinished_cleaning(&mut self) -> Option<Vec<Step>> {
        None
    }

    /// `None` for a layer without a persistent cache. The caller keeps the peak.
    fn cache_fill(&self) -> Option<CacheFill> {
        None
    }
}

/// What a command promises about the writes so far.
#[derive(Debug, Clone, Copy)]
pub(super) enum Durability {
    Cached,
    /// They are on the medium. `queued_writes` others were waiting when the command came.
    Synchronous {
        queued_writes: usize,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct HostWrite {
    pub data: Piece,
    /// The length of the run of consecutive writes that this one ends.
    pub run: Sectors,
    /// The host has marked the data as filesystem metadata.
    pub is_metadata: bool,
}

/// Names one of the translation layers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct TranslationName(usize);

impl TranslationName {
    const NAMES: &[&str] = &{
        let (mut names, mut done) = ([""; LAYERS.len()], 0);
        while done < LAYERS.len() {
            (names[done], done) = (LAYERS[done].name, done + 1);
        }
        names
    };

    pub fn all() -> impl Iterator<Item = Self> {
        (0..LAYERS.len()).map(Self)
    }

    pub fn name(self) -> &'static str {
        self.layer().name
    }

    /// A line for a listing.
    pub fn about(self) -> &'static str {
        self.layer().about
    }

    pub(super) fn layer(self) -> &'static Layer {
        &LAYERS[self.0]
    }
}

impl fmt::Debug for TranslationName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl JsonSchema for TranslationName {
    fn schema_name() -> Cow<'static, str> {
        "TranslationName".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let choice =
            |layer: &Layer| json_schema!({"const": layer.name, "description": layer.about});
        json_schema!({"type": "string", "oneOf": LAYERS.iter().map(choice).collect::<Vec<_>>()})
    }
}

impl Serialize for TranslationName {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        sink.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for TranslationName {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let name = String::deserialize(source)?;
        let found = Self::all().find(|known| known.name() == name);
        found.ok_or_else(|| de::Error::unknown_variant(&name, Self::NAMES))
    }
}
