//! From text to a tree, in two passes. The first collects the parser's events and checks the size
//! that aliases will expand to, so that nothing large is built before it is refused. The second
//! builds the nodes.

use std::borrow::Cow;
use std::collections::HashMap;

use smrlab_units::Bytes;

use crate::events::{Event, EventKind, Parser, SyntaxError};
use crate::node::NODE_SIZE;
use crate::{Entry, Map, Meaning, Node, Origin, Problem, Result, Value, placeholders};

/// How deep lists and maps may nest. Code that walks a tree can recurse because of this limit.
pub const MAX_DEPTH: usize = 32;

/// The limits and the dialect of one kind of document.
#[derive(Debug, Clone, Copy)]
pub struct Reader {
    max_expanded: Bytes,
    allows_placeholders: bool,
    allows_local_tags: bool,
}

impl Reader {
    /// For a value that is typed on the command line and is no part of a scenario.
    pub const COMMAND_LINE: Self = Self::new(Bytes::mib(16)).with_local_tags();

    /// `max_expanded` bounds the tree's [size](Node::size), with its aliases expanded.
    pub const fn new(max_expanded: Bytes) -> Self {
        Self { max_expanded, allows_placeholders: false, allows_local_tags: false }
    }

    /// Reads `${{ key }}` as text, even where it stands unquoted inside `{...}` or `[...]`.
    #[must_use]
    pub const fn with_placeholders(self) -> Self {
        Self { allows_placeholders: true, ..self }
    }

    /// Reads a lone `!name` as that name, which is how serde's YAML may spell an enum, and ignores
    /// such a tag on a value. Otherwise it is an error, because `run: ! grep x` would lose its `!`.
    #[must_use]
    pub const fn with_local_tags(self) -> Self {
        Self { allows_local_tags: true, ..self }
    }

    /// Parses a file's text. The origin of each node is its line.
    pub fn parse(self, text: &str) -> Result<Node> {
        self.parse_from(text, None)
    }

    /// Parses a value from the command line. The origin of every node and problem is `origin`.
    pub fn parse_option(self, text: &str, origin: &Origin) -> Result<Node> {
        self.parse_from(text, Some(origin)).map_err(|problem| problem.moved_to(origin))
    }

    fn parse_from(self, text: &str, origin: Option<&Origin>) -> Result<Node> {
        let source: Cow<str> =
            if self.allows_placeholders { placeholders::hide(text).into() } else { text.into() };
        let document = Document::load(&source, self.max_expanded)?;
        if document.events.is_empty() {
            return Ok(Node::new(Value::NULL, origin.unwrap_or(&Origin::Line(1))));
        }
        Builder { reader: self, document: &document, origin }.node(&mut 0, 0)
    }
}

fn problem_at(line: usize, message: impl std::fmt::Display) -> Problem {
    Problem::new(message).at(&Origin::Line(line))
}

fn too_deep(line: usize) -> Problem {
    problem_at(line, format!("values are nested more than {MAX_DEPTH} deep"))
}

fn explain(SyntaxError { message, line }: SyntaxError, text: &str) -> Problem {
    if let Some(hint) = smrlab_text::tab_or_fence_in(text, line) {
        return problem_at(line, hint);
    }
    let advice = if message.starts_with("mapping values are not allowed") {
        "; check the indentation, and quote text that holds `: `"
    } else {
        ""
    };
    problem_at(line, format!("this is not YAML: {message}{advice}"))
}

/// The events of one document's root node. Every list and map in it has its end.
#[derive(Default)]
struct Document {
    events: Vec<Event>,
    /// From the index of each alias to that of the event which has its anchor.
    alias_targets: HashMap<usize, usize>,
}

impl Document {
    /// Stops at the first level that is too deep, because the parser's time grows with the square
    /// of the depth.
    fn load(text: &str, max_expanded: Bytes) -> Result<Self> {
        let (mut parser, mut document) = (Parser::new(text), Self::default());
        let mut anchors = HashMap::new();
        // The expanded size of each anchored node that has ended, by the index of its first event.
        let mut sizes = HashMap::new();
        // For each list or map that has not ended: its first event, and `total` before it.
        let mut open = Vec::new();
        let mut total = Bytes(0);
        loop {
            let event = parser.next_event().map_err(|error| explain(error, text))?;
            let (index, line, before) = (document.events.len(), event.line, total);
            let mut ended = None;
            match &event.kind {
                EventKind::StreamEnd => return Ok(document),
                EventKind::DocumentStart if index == 0 => continue,
                EventKind::DocumentStart => {
                    let message = "there is more than one YAML document (`---`); give each a file";
                    return Err(problem_at(line, message));
                }
                EventKind::Scalar { text, .. } => {
                    total += NODE_SIZE + Bytes::of(text.as_bytes());
                    ended = Some((index, before));
                }
                EventKind::Alias(name) => {
                    let target = *anchors.get(name).ok_or_else(|| unknown_anchor(name, line))?;
                    // An alias inside its own anchor's node would nest without end.
                    total += *sizes.get(&target).ok_or_else(|| too_deep(line))?;
                    document.alias_targets.insert(index, target);
                }
                EventKind::ListStart | EventKind::MapStart if open.len() > MAX_DEPTH => {
                    return Err(too_deep(line));
                }
                EventKind::ListStart | EventKind::MapStart => {
                    total += NODE_SIZE;
                    open.push((index, before));
                }
                EventKind::End => ended = open.pop(),
            }
            if total > max_expanded {
                let cause = if anchors.is_empty() { "the values" } else { "aliases" };
                let message = format!("{cause} expand too far (the limit is {max_expanded})");
                return Err(problem_at(line, message));
            }
            anchors.extend(event.anchor.clone().map(|name| (name, index)));
            document.events.push(event);
            if let Some((first, before)) = ended
                && document.events[first].anchor.is_some()
            {
                sizes.insert(first, total - before);
            }
        }
    }
}

fn unknown_anchor(name: &str, line: usize) -> Problem {
    problem_at(line, format!("unknown anchor `{name}`; put text that starts with `*` in quotes"))
}

struct Builder<'a> {
    reader: Reader,
    document: &'a Document,
    /// If set, it replaces the line as every node's origin.
    origin: Option<&'a Origin>,
}

impl Builder<'_> {
    /// Builds the node whose first event is at `cursor`, and moves `cursor` past it.
    fn node(&self, cursor: &mut usize, depth: usize) -> Result<Node> {
        let mut target = self.follow_alias(cursor);
        let cursor = target.as_mut().unwrap_or(cursor);
        let event = &self.document.events[*cursor];
        *cursor += 1;
        if depth > MAX_DEPTH {
            return Err(too_deep(event.line));
        }
        if let Some(tag) = local_tag(event).filter(|_| !self.reader.allows_local_tags) {
            let message = format!("`{tag}` is a YAML tag; put text that starts with `!` in quotes");
            return Err(problem_at(event.line, message));
        }
        let value = match &event.kind {
            EventKind::Scalar { text, is_plain } => self.scalar(event, text, *is_plain)?,
            EventKind::ListStart => {
                let mut items = Vec::new();
                while !self.take_end(cursor) {
                    items.push(self.node(cursor, depth + 1)?);
                }
                Value::List(items)
            }
            EventKind::MapStart => Value::Map(self.map(cursor, depth + 1)?),
            _ => unreachable!("the parser starts every node with a scalar, a list or a map"),
        };
        Ok(Node { value, origin: self.origin_of(event) })
    }

    fn scalar(&self, event: &Event, text: &str, is_plain: bool) -> Result<Value> {
        let meaning = match (local_tag(event), &event.tag) {
            (Some(tag), _) if is_plain && text.is_empty() => return Ok(Value::text(&tag[1..])),
            (None, Some(tag)) => Meaning::of_tagged(text, tag).ok_or_else(|| {
                problem_at(event.line, format!("`{text}` is not of the type that its tag names"))
            })?,
            _ if is_plain => Meaning::of_plain(text),
            _ => Meaning::Text,
        };
        Ok(Value::Scalar { spelling: self.spelling(text), meaning })
    }

    fn map(&self, cursor: &mut usize, depth: usize) -> Result<Map> {
        let mut map = Map::new();
        while !self.take_end(cursor) {
            let line = self.document.events[*cursor].line;
            let at = self.follow_alias(cursor).unwrap_or_else(|| advance(cursor));
            let event = &self.document.events[at];
            let EventKind::Scalar { text, .. } = &event.kind else {
                return Err(problem_at(line, "expected a name as the key, not a list or a map"));
            };
            let key = self.spelling(text);
            if map.contains_key(&key) {
                return Err(problem_at(line, format!("the key `{key}` is repeated")));
            }
            map.insert(
                key,
                Entry { origin: self.origin_of(event), node: self.node(cursor, depth)? },
            );
        }
        apply_merge_key(map)
    }

    /// If the event at `cursor` is an alias, moves past it and returns where its node starts.
    fn follow_alias(&self, cursor: &mut usize) -> Option<usize> {
        self.document.alias_targets.get(cursor).copied().inspect(|_| *cursor += 1)
    }

    /// If the event at `cursor` ends a list or a map, moves past it.
    fn take_end(&self, cursor: &mut usize) -> bool {
        let is_end = matches!(self.document.events[*cursor].kind, EventKind::End);
        // With optimization, Rust 1.95 miscompiles `*cursor += usize::from(is_end)` to nothing.
        if is_end {
            *cursor += 1;
        }
        is_end
    }

    fn spelling(&self, text: &str) -> String {
        if self.reader.allows_placeholders { placeholders::restore(text) } else { text.to_owned() }
    }

    fn origin_of(&self, event: &Event) -> Origin {
        self.origin.cloned().unwrap_or(Origin::Line(event.line))
    }
}

/// Moves `cursor` on by one event, and returns where it was.
fn advance(cursor: &mut usize) -> usize {
    std::mem::replace(cursor, *cursor + 1)
}

/// A tag such as `!name`. The parser has already turned a standard one such as `!!int` into a URI.
fn local_tag(event: &Event) -> Option<&str> {
    event.tag.as_deref().filter(|tag| tag.starts_with('!'))
}

/// Replaces `<<` with the keys that it brings. The map's own keys win, then the earlier alias's.
fn apply_merge_key(mut own: Map) -> Result<Map> {
    let Some((position, _, merged)) = own.shift_remove_full("<<") else { return Ok(own) };
    let later = own.split_off(position);
    for source in merged.node.items() {
        let not_a_map = || Problem::new("`<<` needs an alias of a map").at(&merged.origin);
        for (key, entry) in source.as_map().ok_or_else(not_a_map)? {
            if !own.contains_key(key) && !later.contains_key(key) {
                own.insert(key.clone(), entry.clone());
            }
        }
    }
    own.extend(later);
    Ok(own)
}
