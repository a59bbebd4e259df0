//! A distribution of sizes.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Error as _, IntoDeserializer, MapAccess, SeqAccess};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_units::Bytes;

use crate::OptionError;
use crate::rng::Rng;
use crate::spreadsheet::{decimal_mark, plain_number};

const MAX_TABLE_SIZE: Bytes = Bytes::mib(64);

#[derive(Debug, Clone, PartialEq)]
pub enum Sizes {
    /// Each size with its weight.
    Weighted(Vec<(Bytes, f64)>),
    /// A uniform distribution between two sizes, both included.
    Between(Bytes, Bytes),
    /// A table that [`Sizes::resolve`] has yet to read.
    File { path: PathBuf, profile: Option<String> },
}

impl Sizes {
    pub(crate) fn exactly(size: Bytes) -> Self {
        Self::Weighted(vec![(size, 1.0)])
    }

    /// Reads the table, if one is named, and checks that something can be drawn.
    pub(crate) fn resolve(&mut self, key: &'static str, folder: &Path) -> Result<(), OptionError> {
        if let Self::File { path, profile } = self {
            let path = folder.join(path);
            let problem = |why| OptionError::at(key, format!("{}: {why}", path.display()));
            *self = Self::Weighted(read_table(&path, profile.as_deref()).map_err(problem)?);
        }
        let problem = match self {
            Self::Between(min, max) if *min > *max => "`from` is more than `to`",
            Self::Weighted(table) if table.iter().any(|(_, weight)| *weight < 0.0) => {
                "a weight cannot be negative"
            }
            Self::Weighted(table) if !total_weight(table).is_normal() => {
                "the weights must add up to a number above 0"
            }
            Self::Weighted(table) => {
                // A size may be listed twice, and the order of a table should change no draw.
                let mut merged = BTreeMap::new();
                for &(size, weight) in &*table {
                    *merged.entry(size).or_insert(0.0) += weight;
                }
                *table = merged.into_iter().collect();
                return Ok(());
            }
            _ => return Ok(()),
        };
        Err(OptionError::at(key, problem))
    }

    /// Without the sizes above `limit`, or `None` if that leaves none.
    pub(crate) fn up_to(&self, limit: Bytes) -> Option<Self> {
        match self {
            Self::Weighted(table) => {
                let fits = |&(size, weight): &(Bytes, f64)| size <= limit && weight > 0.0;
                let table: Vec<_> = table.iter().copied().filter(fits).collect();
                (!table.is_empty()).then_some(Self::Weighted(table))
            }
            &Self::Between(min, max) => {
                (min <= limit).then_some(Self::Between(min, max.min(limit)))
            }
            Self::File { .. } => None,
        }
    }

    pub(crate) fn largest(&self) -> Bytes {
        match self {
            Self::Weighted(table) => table.iter().map(|&(size, _)| size).max().unwrap_or_default(),
            &Self::Between(_, max) => max,
            Self::File { .. } => unreachable!("a step is resolved before it runs"),
        }
    }

    pub(crate) fn draw(&self, rng: &mut Rng) -> Bytes {
        match self {
            Self::Weighted(table) => {
                let mut rest = rng.fraction() * total_weight(table);
                let is_drawn = |(_, weight): &&(Bytes, f64)| {
                    rest -= weight;
                    rest < 0.0
                };
                table.iter().find(is_drawn).or(table.last()).map_or(Bytes(0), |&(size, _)| size)
            }
            &Self::Between(min, max) => min + Bytes(rng.below((max - min + Bytes(1)).0)),
            Self::File { .. } => unreachable!("a step is resolved before it runs"),
        }
    }
}

fn total_weight(table: &[(Bytes, f64)]) -> f64 {
    table.iter().map(|(_, weight)| weight).sum()
}

const NO_HEADER: &str = "no line names the columns `size_bytes` and `weight`";

/// Reads a CSV file with the columns `size_bytes` (or `size`), `weight` and optionally `profile`.
fn read_table(path: &Path, profile: Option<&str>) -> Result<Vec<(Bytes, f64)>, String> {
    let text = smrlab_text::read(path, MAX_TABLE_SIZE).map_err(|error| error.to_string())?;
    let is_comment = |line: &str| line.trim().is_empty() || line.trim_start().starts_with('#');
    // Any lines above the header are taken for a title, and skipped.
    let is_header = |line: &str| {
        let line = line.to_lowercase();
        let has_columns = line.contains([',', ';', '\t']);
        has_columns && !is_comment(&line) && line.contains("size") && line.contains("weight")
    };
    let (above, header) =
        text.lines().enumerate().find(|(_, it)| is_header(it)).ok_or(NO_HEADER)?;
    let text: String = text.split_inclusive('\n').skip(above).collect();
    let delimiter = [b';', b'\t'].into_iter().find(|it| header.as_bytes().contains(it));
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter.unwrap_or(b',')).trim(csv::Trim::All);
    let mut reader = reader.has_headers(false).flexible(true).from_reader(text.as_bytes());
    let rows: Vec<_> = reader.records().collect::<Result<_, _>>().map_err(|it| it.to_string())?;
    let mut rows = rows.iter().filter(|row| !is_comment(row.as_slice()));
    let header = rows.next().ok_or(NO_HEADER)?;
    let column = |name: &str| {
        header.iter().position(|title| title.replace(' ', "_").eq_ignore_ascii_case(name))
    };
    let (Some(size), Some(weight)) = (column("size_bytes").or(column("size")), column("weight"))
    else {
        return Err(NO_HEADER.to_owned());
    };
    let mark =
        decimal_mark(rows.clone().flat_map(|row| [row.get(size), row.get(weight)]).flatten());
    let (mut table, mut profiles) = (Vec::new(), Vec::new());
    for row in rows {
        let line = above as u64 + row.position().map_or(0, csv::Position::line);
        if row.iter().skip(header.len()).any(|cell| !cell.is_empty()) {
            return Err(format!("line {line} has more columns than the header"));
        }
        let cell = |index| row.get(index).unwrap_or_default();
        let wrong = |what, index| format!("line {line}: `{}` is not a {what}", cell(index));
        let number =
            |index| plain_number(cell(index), mark).map_err(|why| format!("line {line}: {why}"));
        let bytes = number(size)?;
        let bytes = bytes.parse().or_else(|_| format!("{bytes}B").parse());
        let share = number(weight)?;
        let share = match share.strip_suffix('%') {
            Some(percent) => percent.trim_end().parse().map(|percent: f64| percent / 100.0),
            None => share.parse(),
        };
        let entry = (
            bytes.map_err(|_| wrong("size", size))?,
            share.ok().filter(|share| share.is_finite()).ok_or_else(|| wrong("weight", weight))?,
        );
        let own = column("profile").map(cell);
        profiles.extend(own.filter(|own| !profiles.contains(own)));
        let is_wanted = |name: &str| own.is_some_and(|own| own.eq_ignore_ascii_case(name));
        table.extend(profile.is_none_or(is_wanted).then_some(entry));
    }
    let known = profiles.join(", ");
    match profile {
        None if profiles.len() > 1 => Err(format!("choose a `profile`: {known}")),
        Some(_) if profiles.is_empty() => Err("it has no column `profile`".to_owned()),
        Some(name) if table.is_empty() => Err(format!("no profile `{name}`; it has {known}")),
        _ => Ok(table),
    }
}

impl JsonSchema for Sizes {
    fn schema_name() -> Cow<'static, str> {
        "Sizes".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let size = generator.subschema_for::<Bytes>();
        let described = |text: &str| json_schema!({"description": text, "allOf": [size]});
        json_schema!({
            "description": "A distribution of sizes.",
            "anyOf": [
                described("Always this size."),
                {
                    "description": "A CSV file with the columns `size_bytes` and `weight`.",
                    "type": "string",
                    "pattern": r"\.[cC][sS][vV]$",
                },
                {
                    "description": "Sizes that are equally likely.",
                    "type": "array",
                    "items": size,
                    "minItems": 1,
                },
                {
                    "description": "Sizes with their weights, such as `{4KiB: 90, 1MiB: 10}`.",
                    "type": "object",
                    "propertyNames": {"pattern": "^[^A-Za-z]"},
                    "additionalProperties": {"type": "number", "minimum": 0},
                    "minProperties": 1,
                },
                {
                    "description": "Any size between two limits, with equal probability.",
                    "type": "object",
                    "properties": {
                        "from": described("The smallest size."),
                        "to": described("The largest size."),
                    },
                    "required": ["from", "to"],
                    "additionalProperties": false,
                },
                {
                    "description": "Sizes with their weights, from a CSV file.",
                    "type": "object",
                    "properties": {
                        "file": {
                            "description": "The file, relative to the scenario's folder.",
                            "type": "string",
                        },
                        "profile": {
                            "description": "Uses only the rows with this `profile` column.",
                            "type": ["string", "null"],
                        },
                    },
                    "required": ["file"],
                    "additionalProperties": false,
                },
            ],
        })
    }
}

impl Serialize for Sizes {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Weighted(table) => sink.collect_map(table.iter().copied()),
            Self::Between(min, max) => sink.collect_map([("from", min), ("to", max)]),
            Self::File { path, profile } => {
                let mut map = sink.serialize_map(Some(2))?;
                map.serialize_entry("file", path)?;
                map.serialize_entry("profile", profile)?;
                map.end()
            }
        }
    }
}

impl<'de> Deserialize<'de> for Sizes {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(SizesVisitor)
    }
}

struct SizesVisitor;

const FORMS: &str = "a size, a list of sizes, {SIZE: WEIGHT, ...}, {from: SIZE, to: SIZE} or \
                     {file: PATH, profile: NAME}";

impl<'de> de::Visitor<'de> for SizesVisitor {
    type Value = Sizes;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(FORMS)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Sizes, E> {
        Bytes::deserialize(number.into_deserializer()).map(Sizes::exactly)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Sizes, E> {
        if text.to_lowercase().ends_with(".csv") {
            return Ok(Sizes::File { path: text.into(), profile: None });
        }
        text.parse().map(Sizes::exactly).map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Sizes, A::Error> {
        let mut table = Vec::new();
        while let Some(size) = items.next_element()? {
            table.push((size, 1.0));
        }
        Ok(Sizes::Weighted(table))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Sizes, A::Error> {
        let (mut from, mut to, mut path, mut profile) = (None, None, None, None);
        let mut table = Vec::new();
        while let Some(key) = entries.next_key::<String>()? {
            match key.as_str() {
                "from" => from = Some(entries.next_value()?),
                "to" => to = Some(entries.next_value()?),
                "file" => path = Some(entries.next_value()?),
                "profile" => profile = entries.next_value()?,
                word if word.starts_with(char::is_alphabetic) => {
                    return Err(A::Error::unknown_field(word, &["from", "to", "file", "profile"]));
                }
                size => {
                    table.push((size.parse().map_err(A::Error::custom)?, entries.next_value()?))
                }
            }
        }
        match (from, to, path, profile, table.is_empty()) {
            (None, None, None, None, false) => Ok(Sizes::Weighted(table)),
            (Some(min), Some(max), None, None, true) => Ok(Sizes::Between(min, max)),
            (None, None, Some(path), profile, true) => Ok(Sizes::File { path, profile }),
            _ => Err(A::Error::custom(format!("expected {FORMS}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_with_decimal_commas_is_read_like_one_with_points() {
        for text in [
            "size,weight\n8192,12.25\n1.5MiB,87.75\n",
            "size;weight\n8192;12,25\n1,5MiB;87,75\n",
            "size\tweight\n8.192\t12,25\n1.572.864\t87,750\n",
            "size,weight\n\"8192\",\"12,25\"\n\"1572864\",\"87,75\"\n",
        ] {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            let expected = [(Bytes(8192), 12.25), (Bytes::kib(1536), 87.75)];
            assert_eq!(read_table(file.path(), None).unwrap(), expected, "{text}");
        }
    }
}
