//! Widens derived schemas to what the reader accepts: `${{ key }}` for any value or key, `100_000`
//! for a count, `yes` for a switch, `2024` for text, and a blank for a key that has a default.
//!
//! Where it can, it adds a type and a pattern in place. Wrapping each schema in an `anyOf` would
//! make validators say only that no alternative matched.

use schemars::Schema;
use schemars::transform::{Transform, transform_subschemas};
use serde_json::{Map, Value as Json, json};

const PLACEHOLDER: &str = r"\$\{\{";

/// The strings that are read as a value of another type.
const STRING_FORMS: [(&str, &str); 3] = [
    ("integer", r"^\+?([0-9_]+|[0-9_.]+[eE][-+]?[0-9]+)$"),
    ("number", r"^[-+]?[0-9.]+([eE][-+]?[0-9]+)?$"),
    ("boolean", "^([Tt]rue|TRUE|[Ff]alse|FALSE|[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF)$"),
];

type Keywords = Map<String, Json>;

pub struct Spellings {
    pub allows_placeholders: bool,
}

impl Transform for Spellings {
    fn transform(&mut self, schema: &mut Schema) {
        transform_subschemas(self, schema);
        let Some(keywords) = schema.as_object_mut() else { return };
        clean_annotations(keywords);
        admit_blank_values(keywords);
        // A name is one alternative of a choice, which admits a placeholder for all of them.
        if !keywords.contains_key("const") {
            self.widen_type(keywords);
            self.widen_choice(keywords);
        }
        if self.allows_placeholders && keywords.get("additionalProperties") == Some(&json!(false)) {
            keywords.insert("patternProperties".to_owned(), json!({PLACEHOLDER: true}));
        }
    }
}

impl Spellings {
    pub fn admit_in(&mut self, schema: &mut Json) {
        if let Ok(schema) = schema.try_into() {
            self.transform(schema);
        }
    }

    fn widen_type(&self, keywords: &mut Keywords) {
        let types = types_of(keywords);
        if types.iter().all(|name| name == "null") {
            return;
        }
        let has = |name: &str| types.iter().any(|other| other == name);
        let mut patterns = Vec::new();
        if let Some(own) = keywords.get("pattern").and_then(Json::as_str) {
            patterns.push(own);
        } else if has("string") {
            return add_types(keywords, &["number", "boolean"]);
        } else {
            patterns.extend(STRING_FORMS.iter().filter(|(name, _)| has(name)).map(|&(_, it)| it));
        }
        patterns.extend(self.allows_placeholders.then_some(PLACEHOLDER));
        if !patterns.is_empty() {
            keywords.insert("pattern".to_owned(), patterns.join("|").into());
            add_types(keywords, &["string"]);
        }
        // A blank is read as a map with no keys.
        if has("object")
            && !keywords.contains_key("required")
            && !keywords.contains_key("minProperties")
        {
            add_types(keywords, &["null"]);
        }
    }

    /// Turns `oneOf` and `enum` into `anyOf`, since widened alternatives may overlap.
    fn widen_choice(&self, keywords: &mut Keywords) {
        let listed = keywords.shift_remove("enum").map(|names| json!([{"enum": names}]));
        let choice = listed.or(keywords.shift_remove("oneOf")).or(keywords.shift_remove("anyOf"));
        let Some(Json::Array(mut alternatives)) = choice else { return };
        let is_name = |it: &Json| it.get("const").or(it.get("enum")).is_some();
        if self.allows_placeholders && alternatives.iter().any(is_name) {
            alternatives.push(json!({"type": "string", "pattern": PLACEHOLDER}));
        }
        keywords.insert("anyOf".to_owned(), alternatives.into());
    }
}

/// Removes what only means something in Rust: integer formats, and the line breaks of doc comments.
fn clean_annotations(keywords: &mut Keywords) {
    keywords
        .retain(|keyword, value| keyword != "format" && !(keyword == "default" && value.is_null()));
    if let Some(Json::String(description)) = keywords.get_mut("description") {
        *description = description.split_whitespace().collect::<Vec<_>>().join(" ");
    }
}

/// A key that is left blank gets its default, so every property that has one admits null.
fn admit_blank_values(keywords: &mut Keywords) {
    let properties = keywords.get_mut("properties").and_then(Json::as_object_mut);
    let all = properties.into_iter().flatten().filter_map(|(_, it)| it.as_object_mut());
    for property in all.filter(|property| property.contains_key("default")) {
        if let Some(Json::Array(alternatives)) = property.get_mut("anyOf") {
            alternatives.push(json!({"type": "null"}));
        } else if let Some(parts) = property.shift_remove("allOf") {
            property.insert("anyOf".to_owned(), json!([{"allOf": parts}, {"type": "null"}]));
        }
        if property.contains_key("type") {
            add_types(property, &["null"]);
        }
    }
}

fn types_of(keywords: &Keywords) -> Vec<Json> {
    match keywords.get("type") {
        Some(Json::Array(names)) => names.clone(),
        name => name.cloned().into_iter().collect(),
    }
}

fn add_types(keywords: &mut Keywords, names: &[&str]) {
    let mut types = types_of(keywords);
    for &name in names {
        if !types.contains(&name.into()) {
            types.push(name.into());
        }
    }
    keywords.insert("type".to_owned(), types.into());
}
