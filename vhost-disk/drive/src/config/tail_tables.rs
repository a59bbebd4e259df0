//! The built-in values of `zero_tail_table`. A name becomes its rows as it is read, so an image
//! keeps its rates even if a later release measures them again.

use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

use super::{DriveSpec, TailRates};

const NAMES: [&str; 2] = ["fit", "ldpc"];
/// The output of `smrlab plan ldpc --table --max-sectors 300000`.
const LDPC: &str = include_str!("ldpc_table.yaml");

/// The rows of a table, written out or named.
#[derive(Debug)]
pub(super) struct TailTable(Vec<TailRates>);

pub(super) fn deserialize<'de, D: Deserializer<'de>>(
    source: D,
) -> Result<Option<Vec<TailRates>>, D::Error> {
    Ok(Option::<TailTable>::deserialize(source)?.map(|table| table.0))
}

fn ldpc() -> Option<Vec<TailRates>> {
    let keys = smrlab_yaml::Reader::COMMAND_LINE.parse(LDPC).ok()?.to::<DriveSpec>().ok()?;
    keys.faults?.zero_tail_table
}

impl<'de> Deserialize<'de> for TailTable {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(NameOrRows).map(Self)
    }
}

struct NameOrRows;

impl<'de> Visitor<'de> for NameOrRows {
    type Value = Vec<TailRates>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("`fit`, `ldpc` or a list of rows")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Self::Value, E> {
        match name {
            "fit" => Ok(Vec::new()),
            "ldpc" => Ok(ldpc().expect("the built-in table is valid")),
            _ => Err(E::unknown_variant(name, &NAMES)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, rows: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(rows))
    }
}

impl JsonSchema for TailTable {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "ZeroTailTable".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let [fit, ldpc] = NAMES;
        json_schema!({
            "description": "The name of a built-in table, or rows of failure rates.",
            "anyOf": [
                {"const": fit, "description": "The formula that is fitted to the paper's values."},
                {"const": ldpc, "description": "The rates that the LDPC decoder was measured at."},
                generator.subschema_for::<Vec<TailRates>>(),
            ],
        })
    }
}
