//! The JSON Schema of scenarios, for editors.
//!
//! `schemars` derives it from the types that scenarios are read into, and their doc comments become
//! its descriptions. `keys` adds the keys that this crate reads by hand, and `spellings` then admits
//! what the reader accepts beyond each plain type, such as `${{ key }}`.

mod keys;
mod spellings;

use schemars::generate::SchemaSettings;
use schemars::transform::transform_subschemas;
use serde_json::Value as Json;

use self::spellings::Spellings;
use crate::scenario::SHARED_KEYS;

/// The schema is of draft 7, the latest that editors support in full.
pub fn json_schema() -> Json {
    let generator = SchemaSettings::draft07().into_generator();
    let mut root = generator.into_root_schema_for::<keys::ScenarioKeys>();
    let mut properties = root.remove("properties").unwrap_or_default();
    transform_subschemas(&mut Spellings { allows_placeholders: true }, &mut root);
    for (key, schema) in properties.as_object_mut().into_iter().flatten() {
        Spellings { allows_placeholders: !SHARED_KEYS.contains(&key.as_str()) }.admit_in(schema);
    }
    root.insert("properties".to_owned(), properties);
    root.to_value()
}
