//! From text to a tree.

use std::collections::HashMap;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, Visitor};
use serde_json::Value as Json;
use smrlab_units::text::{line_of_deep_brackets, yaml_mistake_in};

use super::{Entry, Map, Node, Value};
use crate::limits;
use crate::problem::{Origin, Problem, Result};

/// Unicode keeps these two for a program's own use. They stand in for the braces of `${{ key }}`
/// while YAML is parsed, since braces would end a value inside `{...}` or `[...]`.
const HIDDEN_OPEN: &str = "$\u{fdd0}\u{fdd0}";
const HIDDEN_CLOSE: &str = "\u{fdd1}\u{fdd1}";

pub(crate) fn parse_file(text: &str) -> Result<Node> {
    parse(text, None)
}

/// Parses a value from the command line. Every part of it is blamed on `origin`.
pub(crate) fn parse_option(text: &str, origin: &Origin) -> Result<Node> {
    parse(text, Some(origin)).map_err(|problem| Problem { origin: Some(origin.clone()), ..problem })
}

/// The line of a file's nth node. The parser tells positions only in errors, so this makes one.
pub(crate) fn line_of(text: &str, node: usize) -> Option<usize> {
    let mut pass = Pass { fail_at: Some(node), ..Pass::default() };
    Some(pass.run(&hide_braces(text)).err()?.location()?.line())
}

fn parse(text: &str, origin: Option<&Origin>) -> Result<Node> {
    if let Some(line) = line_of_deep_brackets(text) {
        return Err(Problem::new(too_deep()).at(&Origin::Line(line)));
    }
    let hidden = hide_braces(text);
    // The parser gives a scalar's meaning or its spelling, so it takes two passes to have both.
    let mut first = Pass::default();
    first.run(&hidden).map_err(|error| explain(&error, text, first.complaint.take()))?;
    let mut second = Pass { meanings: first.meanings, origin: origin.cloned(), ..Pass::default() };
    second.run(&hidden).map_err(|error| explain(&error, text, second.complaint.take()))
}

fn too_deep() -> String {
    format!("values are nested more than {} deep", limits::NESTING)
}

fn hide_braces(text: &str) -> String {
    let mut pieces = text.split("${{");
    let mut hidden = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.split_once("}}").filter(|(inside, _)| !inside.contains('\n')) {
            Some((inside, rest)) => hidden.extend([HIDDEN_OPEN, inside, HIDDEN_CLOSE, rest]),
            None => hidden.extend(["${{", piece]),
        }
    }
    hidden
}

fn explain(error: &serde_yaml::Error, text: &str, complaint: Option<String>) -> Problem {
    let line = error.location().map(|location| location.line());
    let message = complaint.unwrap_or_else(|| syntax_message(&error.to_string(), text, line));
    Problem { origin: line.map(Origin::Line), ..Problem::new(message) }
}

fn syntax_message(said: &str, text: &str, line: Option<usize>) -> String {
    if let Some(mistake) = line.and_then(|line| yaml_mistake_in(text, line)) {
        mistake.to_owned()
    } else if said.contains("more than one document") {
        "there is more than one YAML document (`---`); give each scenario a file".to_owned()
    } else if said.contains("repetition limit") {
        too_many_aliases()
    } else if said.contains("mapping values are not allowed") {
        format!("this is not YAML: {said}; check the indentation, and quote text that holds `: `")
    } else {
        format!("this is not YAML: {said}")
    }
}

fn too_many_aliases() -> String {
    format!("aliases expand too far (the limit is {})", limits::EXPANDED)
}

/// One reading of the text. Nodes are numbered in the order in which they are met.
#[derive(Default)]
struct Pass {
    nodes: usize,
    depth: usize,
    weight: usize,
    /// Of the scalars that are not text. Those already known are read for their spelling.
    meanings: HashMap<usize, Json>,
    origin: Option<Origin>,
    fail_at: Option<usize>,
    /// Our own reason for failing, without what the parser adds to it.
    complaint: Option<String>,
}

impl Pass {
    fn run(&mut self, text: &str) -> std::result::Result<Node, serde_yaml::Error> {
        Next { pass: self, siblings: None }.deserialize(serde_yaml::Deserializer::from_str(text))
    }

    fn complain<E: de::Error>(&mut self, message: impl fmt::Display) -> E {
        self.complaint = Some(message.to_string());
        E::custom(message)
    }

    /// Counts a node that holds `bytes` of text, and gives its number.
    fn admit<E: de::Error>(&mut self, bytes: usize) -> std::result::Result<usize, E> {
        let number = self.nodes;
        self.nodes += 1;
        self.weight += size_of::<Node>() + bytes;
        if self.fail_at == Some(number) {
            Err(self.complain("found"))
        } else if self.depth > limits::NESTING {
            Err(self.complain(too_deep()))
        } else if self.weight > limits::EXPANDED.as_usize() {
            Err(self.complain(too_many_aliases()))
        } else {
            Ok(number)
        }
    }

    fn node(&self, number: usize, value: Value) -> Node {
        Node { value, origin: self.origin.clone().unwrap_or(Origin::Node(number)) }
    }
}

/// Reads the next node.
struct Next<'a> {
    pass: &'a mut Pass,
    /// If the node is a key: the keys before it.
    siblings: Option<&'a Map>,
}

type Read<E> = std::result::Result<Node, E>;

impl Next<'_> {
    fn not_text<E: de::Error>(self, meaning: Json) -> Read<E> {
        let number = self.pass.admit(0)?;
        self.pass.meanings.insert(number, meaning);
        Ok(self.pass.node(number, Value::NULL))
    }
}

impl<'de> DeserializeSeed<'de> for Next<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, source: D) -> Read<D::Error> {
        let meaning = self.pass.meanings.get(&self.pass.nodes);
        if self.siblings.is_some() || meaning.is_some_and(|meaning| !meaning.is_null()) {
            source.deserialize_str(self)
        } else {
            source.deserialize_any(self)
        }
    }
}

impl<'de> Visitor<'de> for Next<'_> {
    type Value = Node;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if self.siblings.is_some() { "a name as the key" } else { "a value" })
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Read<E> {
        let number = self.pass.admit(text.len())?;
        let spelling = text.replace(HIDDEN_OPEN, "${{").replace(HIDDEN_CLOSE, "}}");
        if self.siblings.is_some_and(|siblings| siblings.contains_key(&spelling)) {
            return Err(self.pass.complain(format!("the key `{spelling}` is repeated")));
        }
        let value = match self.pass.meanings.remove(&number) {
            Some(meaning) => Value::Scalar { spelling, meaning },
            None => Value::text(spelling),
        };
        Ok(self.pass.node(number, value))
    }

    fn visit_unit<E: de::Error>(self) -> Read<E> {
        self.not_text(Json::Null)
    }

    fn visit_none<E: de::Error>(self) -> Read<E> {
        self.not_text(Json::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Read<E> {
        self.not_text(value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Read<E> {
        self.not_text(value.into())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Read<E> {
        self.not_text(value.into())
    }

    fn visit_u128<E: de::Error>(self, value: u128) -> Read<E> {
        self.not_text(value.to_string().into())
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Read<E> {
        self.not_text(value.to_string().into())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Read<E> {
        self.not_text(if value.is_finite() { value.into() } else { value.to_string().into() })
    }

    fn visit_enum<A: de::EnumAccess<'de>>(self, tagged: A) -> Read<A::Error> {
        let (tag, _) = tagged.variant::<String>()?;
        let message = format!("`!{tag}` is a YAML tag; put text that starts with `!` in quotes");
        Err(self.pass.complain(message))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut source: A) -> Read<A::Error> {
        let pass = self.pass;
        let number = pass.admit(0)?;
        let mut items = Vec::new();
        pass.depth += 1;
        while let Some(item) = source.next_element_seed(Next { pass, siblings: None })? {
            items.push(item);
        }
        pass.depth -= 1;
        Ok(pass.node(number, Value::List(items)))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut source: A) -> Read<A::Error> {
        let pass = self.pass;
        let number = pass.admit(0)?;
        let mut map = Map::new();
        pass.depth += 1;
        while let Some(key) = source.next_key_seed(Next { pass, siblings: Some(&map) })? {
            let node = source.next_value_seed(Next { pass, siblings: None })?;
            let name = key.spelling().unwrap_or_default().to_owned();
            map.insert(name, Entry { origin: key.origin, node });
        }
        pass.depth -= 1;
        let map = merge(map).ok_or_else(|| pass.complain("`<<` needs an alias of a map"))?;
        Ok(pass.node(number, Value::Map(map)))
    }
}

/// Applies a merge key. The map's own keys win, and then those of the earlier alias.
fn merge(mut own: Map) -> Option<Map> {
    let Some((mut position, _, merged)) = own.shift_remove_full("<<") else { return Some(own) };
    for source in merged.node.items() {
        for (key, entry) in source.as_map()? {
            if !own.contains_key(key) {
                own.shift_insert(position, key.clone(), entry.clone());
                position += 1;
            }
        }
    }
    Some(own)
}
