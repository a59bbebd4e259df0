//! The syntax of DiskSim's parameter files: `kind name { Some name = value, ... }`.

use std::cell::Cell;
use std::path::Path;
use std::rc::Rc;

use smrlab_units::Bytes;

use super::ImportError;
use super::parameters::{Block, Parameter, Source, Usage, Value};

/// No real file nests this deeply. The limit also stops a file that includes itself.
const MAX_INCLUDE_DEPTH: usize = 32;
/// The largest real layout has 2 MB. The bound stops a path such as /dev/zero.
const MAX_FILE_SIZE: Bytes = Bytes::mib(64);

pub(super) fn read_text(path: &Path) -> Result<String, ImportError> {
    smrlab_text::read(path, MAX_FILE_SIZE)
        .map_err(|cause| ImportError::new(path, None, format!("cannot be read: {cause}")))
}

/// The blocks at the top level of a file, and of those that it includes there.
pub(super) fn parse_file(path: &Path) -> Result<Vec<Block>, ImportError> {
    Parser::blocks_of(path, &read_text(path)?, 0)
}

struct Parser<'a> {
    file: Rc<Path>,
    rest: &'a str,
    line: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn blocks_of(path: &Path, text: &'a str, depth: usize) -> Result<Vec<Block>, ImportError> {
        let mut parser = Self { file: path.into(), rest: text, line: 1, depth };
        let mut blocks = Vec::new();
        while parser.peek().is_some() {
            let (source, words) = (parser.source(), parser.words());
            match words.split_whitespace().next() {
                Some("source") => blocks.extend(parser.include(words)?),
                // These statements connect the parts of a simulation, and do not describe a disk.
                Some("instantiate" | "topology") => {
                    parser.value()?;
                    parser.words_on_this_line();
                }
                _ => blocks.push(parser.block(words, source)?),
            }
        }
        Ok(blocks)
    }

    fn source(&self) -> Source {
        Source { file: Rc::clone(&self.file), line: self.line }
    }

    /// The next character that is neither space nor part of a comment.
    fn peek(&mut self) -> Option<char> {
        loop {
            let next = self.rest.chars().next()?;
            let length = match next {
                '#' => self.rest.find('\n').unwrap_or(self.rest.len()),
                _ if next.is_whitespace() => next.len_utf8(),
                _ => return Some(next),
            };
            self.line += usize::from(next == '\n');
            self.rest = &self.rest[length..];
        }
    }

    fn take(&mut self, mark: char) -> bool {
        let found = self.peek() == Some(mark);
        if found {
            self.rest = &self.rest[1..];
        }
        found
    }

    fn expect(&mut self, mark: char, after: &str) -> Result<(), ImportError> {
        let source = self.source();
        if self.take(mark) {
            return Ok(());
        }
        let after: String = after.chars().take(60).flat_map(char::escape_debug).collect();
        Err(source.error(format!("expected `{mark}` after `{after}`")))
    }

    fn words(&mut self) -> &'a str {
        self.peek();
        self.words_on_this_line()
    }

    fn words_on_this_line(&mut self) -> &'a str {
        let end = self.rest.find(['{', '}', '[', ']', ',', '=', '#', '\n']);
        let (words, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        words.trim()
    }

    fn include(&self, words: &str) -> Result<Vec<Block>, ImportError> {
        let source = self.source();
        if self.depth >= MAX_INCLUDE_DEPTH {
            return Err(source.error("includes files without end"));
        }
        let path = source.beside(words.trim_start_matches("source").trim());
        let text = read_text(&path).map_err(|error| source.error(error))?;
        Parser::blocks_of(&path, &text, self.depth + 1)
    }

    fn block(&mut self, heading: &str, source: Source) -> Result<Block, ImportError> {
        self.expect('{', heading)?;
        let (kind, name) = heading.split_once(char::is_whitespace).unwrap_or((heading, ""));
        let mut parameters: Vec<Parameter> = Vec::new();
        while !self.take('}') {
            if self.peek().is_none() {
                return Err(source.error(format!("`{heading}` has no closing `}}`")));
            }
            let source = self.source();
            let name = self.words().split_whitespace().collect::<Vec<_>>().join(" ");
            self.expect('=', &name)?;
            if parameters.iter().any(|earlier| earlier.is_named(&name)) {
                return Err(source.error(format!("`{name}` is given twice")));
            }
            parameters.push(Parameter {
                name,
                value: self.value()?,
                source,
                usage: Cell::new(Usage::Unread),
            });
            self.take(',');
        }
        Ok(Block { kind: kind.to_owned(), name: name.trim().to_owned(), parameters, source })
    }

    fn value(&mut self) -> Result<Value, ImportError> {
        if self.depth >= 2 * MAX_INCLUDE_DEPTH {
            return Err(self.source().error("is nested too deeply"));
        }
        self.depth += 1;
        let value = self.nested_value();
        self.depth -= 1;
        value
    }

    fn nested_value(&mut self) -> Result<Value, ImportError> {
        self.peek();
        let source = self.source();
        if self.take('[') {
            let mut items = Vec::new();
            while !self.take(']') {
                if self.peek().is_none() {
                    return Err(source.error("this list has no closing `]`"));
                }
                items.push(self.value()?);
                self.take(',');
            }
            return Ok(Value::List(items));
        }
        let words = self.words();
        if words.is_empty() {
            return Err(source.error("expected a value"));
        }
        if words.split_whitespace().next() == Some("source") {
            let first = self.include(words)?.into_iter().next();
            return first.map(Value::Block).ok_or_else(|| source.error("names an empty file"));
        }
        if self.peek() == Some('{') {
            return self.block(words, source).map(Value::Block);
        }
        Ok(Value::Word(words.to_owned()))
    }
}
