//! Turns flags into YAML nodes, so that a flag is read exactly as the same key in a scenario is.

use smrlab_yaml::{Map, Node, Origin, Reader, Result, Value};

fn origin() -> Origin {
    Origin::Option("the command line".into())
}

/// `text` as a string, whatever it looks like.
pub fn text(text: &str) -> Node {
    Node::new(Value::text(text), &origin())
}

/// `text` parsed as YAML.
pub fn parse(text: &str) -> Result<Node> {
    Reader::COMMAND_LINE.parse_option(text, &origin())
}

pub fn map(keys: Map) -> Node {
    Node::new(Value::Map(keys), &origin())
}
