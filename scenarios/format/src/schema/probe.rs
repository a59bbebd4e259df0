//! Learns a type's keys and names by pretending to deserialize it, so that they are listed nowhere
//! but in the type.

use std::iter::once;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

/// What a type asks for. It travels back as the error that ends the pretence.
#[derive(Debug, thiserror::Error)]
#[error("{self:?}")]
pub enum Shape {
    Keys(&'static [&'static str]),
    Names(&'static [&'static str]),
    List,
    Other,
}

impl de::Error for Shape {
    fn custom<T>(_: T) -> Self {
        Self::Other
    }

    fn unknown_variant(_: &str, names: &'static [&'static str]) -> Self {
        Self::Names(names)
    }
}

/// Of the value within `T` that `path` leads to. Any key leads into a list.
pub fn shape_of<T: DeserializeOwned>(path: &[&str]) -> Shape {
    T::deserialize(Probe(path)).err().unwrap_or(Shape::Other)
}

struct Probe<'a>(&'a [&'a str]);

impl<'a> Probe<'a> {
    /// The next key and what lies behind it. At the path's end, `here` is the answer.
    fn descend(self, here: Shape) -> Result<(&'a str, Self), Shape> {
        self.0.split_first().map(|(key, rest)| (*key, Self(rest))).ok_or(here)
    }
}

impl IntoDeserializer<'_, Shape> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Shape;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Shape> {
        Err(Shape::Other)
    }

    /// A strategy's name is read as a text, and lists the valid ones when it meets another.
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Shape> {
        visitor.visit_str("").and(Err(Shape::Other))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Shape> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Shape> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Shape> {
        visitor.visit_seq(SeqDeserializer::new(once(self.descend(Shape::List)?.1)))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Shape> {
        visitor.visit_map(MapDeserializer::new(once(self.descend(Shape::Keys(keys))?)))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Shape> {
        let variant = MapDeserializer::new(once(self.descend(Shape::Names(names))?));
        visitor.visit_enum(MapAccessDeserializer::new(variant))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char string bytes byte_buf unit unit_struct
        tuple tuple_struct map identifier ignored_any
    }
}
