//! Replacing `${{ key }}` with a cell's values.

use smrlab_units::Bytes;
use smrlab_yaml::{Entry, Map, Node, Origin, Problem, Result, Value};

use crate::matrix::Choice;
use crate::{limits, shell};

pub(crate) struct Substitution<'a> {
    choice: &'a Choice<'a>,
    /// The size of all values that have been substituted so far.
    added: Bytes,
}

impl<'a> Substitution<'a> {
    pub fn apply(node: &Node, choice: &'a Choice<'a>) -> Result<Node> {
        Self { choice, added: Bytes(0) }.node(node, false)
    }

    fn node(&mut self, node: &Node, is_script: bool) -> Result<Node> {
        let value = match &node.value {
            Value::Scalar { spelling, .. } if spelling.contains("${{") => {
                if let ("", Some(key), "") = split(spelling.trim_end_matches('\n'), &node.origin)? {
                    return self.look_up(key, &node.origin).cloned();
                }
                Value::text(self.text(spelling, is_script, &node.origin)?)
            }
            Value::Scalar { .. } => node.value.clone(),
            Value::List(items) => {
                Value::List(items.iter().map(|item| self.node(item, false)).collect::<Result<_>>()?)
            }
            Value::Map(map) => Value::Map(self.map(map)?),
        };
        Ok(Node { value, origin: node.origin.clone() })
    }

    fn map(&mut self, map: &Map) -> Result<Map> {
        let mut replaced = Map::with_capacity(map.len());
        for (key, Entry { origin, node }) in map {
            let key = self.text(key, false, origin)?;
            if replaced.contains_key(&key) {
                return Err(Problem::new(format!("the key `{key}` is repeated")).at(origin));
            }
            let node = self.node(node, key == "run")?;
            replaced.insert(key, Entry { origin: origin.clone(), node });
        }
        Ok(replaced)
    }

    fn text(&mut self, mut rest: &str, is_script: bool, origin: &Origin) -> Result<String> {
        let mut text = String::new();
        loop {
            let (before, key, after) = split(rest, origin)?;
            text += before;
            let Some(key) = key else { return Ok(text) };
            let value = self.look_up(key, origin)?;
            let word = value.spelling().or(value.is_null().then_some("")).ok_or_else(|| {
                let message = format!(
                    "`{key}` is a list or a map, which cannot be part of a text; \
                     name one field, as in `${{{{ {key}.field }}}}`"
                );
                Problem::new(message).at(origin)
            })?;
            if is_script {
                shell::push_word(&mut text, word);
            } else {
                text += word;
            }
            rest = after;
        }
    }

    fn look_up(&mut self, key: &str, origin: &Origin) -> Result<&'a Node> {
        let value = self.choice.value(key).map_err(|problem| problem.at(origin))?;
        self.added += value.size();
        if self.added > limits::MAX_EXPANDED_SIZE {
            let message =
                format!("`${{{{ }}}}` expands to more than {}", limits::MAX_EXPANDED_SIZE);
            return Err(Problem::new(message).at(origin));
        }
        Ok(value)
    }
}

/// The text before the first `${{ key }}`, its key, and the text after it.
fn split<'t>(text: &'t str, origin: &Origin) -> Result<(&'t str, Option<&'t str>, &'t str)> {
    let Some((before, rest)) = text.split_once("${{") else { return Ok((text, None, "")) };
    let (key, after) = rest
        .split_once("}}")
        .ok_or_else(|| Problem::new("`${{` has no `}}` to close it").at(origin))?;
    Ok((before, Some(key.trim()), after))
}

/// Whether `${{ axis }}` or one of its fields appears anywhere in `node`.
pub(crate) fn mentions(node: &Node, axis: &str) -> bool {
    let text = node.to_json().to_string();
    text.split("${{")
        .skip(1)
        .any(|rest| rest.trim_start().split([' ', '.', '}']).next() == Some(axis))
}
