//! One file operation, and the line of text that stands for it in scenarios and in the oracle.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::files::BLOCK;

/// `verify` reads each file into memory.
pub(super) const MAX_FILE: Bytes = Bytes::mib(16);
/// Linux's limit.
const MAX_XATTR: Bytes = Bytes::kib(64);
const MAX_PATH_BYTES: usize = 200;
/// The path of the operations' own directory. All other paths start there.
pub(super) const TOP: &str = ".";

/// A call that acts on a range of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RangeCall {
    Write,
    Direct,
    Mapped,
    Allocate,
    AllocateKeepSize,
    Punch,
    Zero,
    ZeroKeepSize,
    Collapse,
    Insert,
}

impl RangeCall {
    pub const ALL: [(Self, &str); 10] = [
        (Self::Write, "write"),
        (Self::Direct, "direct-write"),
        (Self::Mapped, "mapped-write"),
        (Self::Allocate, "allocate"),
        (Self::AllocateKeepSize, "allocate-keep-size"),
        (Self::Punch, "punch"),
        (Self::Zero, "zero"),
        (Self::ZeroKeepSize, "zero-keep-size"),
        (Self::Collapse, "collapse"),
        (Self::Insert, "insert"),
    ];

    fn name(self) -> &'static str {
        Self::ALL.iter().find(|(call, _)| *call == self).map_or("", |(_, name)| name)
    }

    pub fn writes_data(self) -> bool {
        matches!(self, Self::Write | Self::Direct | Self::Mapped)
    }

    pub fn needs_whole_blocks(self) -> bool {
        matches!(self, Self::Direct | Self::Collapse | Self::Insert)
    }
}

/// Offsets, lengths and sizes are in bytes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) enum Op {
    Create(String),
    Mkdir(String),
    Unlink(String),
    Rmdir(String),
    Link { from: String, to: String },
    Rename { from: String, to: String },
    Range { call: RangeCall, path: String, offset: u64, length: u64 },
    Append { path: String, length: u64 },
    Truncate { path: String, size: u64 },
    SetXattr { path: String, name: String, length: u64 },
    RemoveXattr { path: String, name: String },
    Fsync(String),
    Fdatasync(String),
    Sync,
}

/// How each operation but a [`RangeCall`] is written.
const FORMS: [&str; 13] = [
    "create PATH",
    "mkdir PATH",
    "unlink PATH",
    "rmdir PATH",
    "link FROM TO",
    "rename FROM TO",
    "append PATH LENGTH",
    "truncate PATH SIZE",
    "setxattr PATH NAME LENGTH",
    "removexattr PATH NAME",
    "fsync PATH",
    "fdatasync PATH",
    "sync",
];

impl Op {
    pub fn is_sync(&self) -> bool {
        matches!(self, Self::Fsync(_) | Self::Fdatasync(_) | Self::Sync)
    }

    /// The paths that it names.
    pub fn paths(&self) -> Vec<&str> {
        match self {
            Self::Link { from, to } | Self::Rename { from, to } => vec![from, to],
            Self::Create(path)
            | Self::Mkdir(path)
            | Self::Unlink(path)
            | Self::Rmdir(path)
            | Self::Range { path, .. }
            | Self::Append { path, .. }
            | Self::Truncate { path, .. }
            | Self::SetXattr { path, .. }
            | Self::RemoveXattr { path, .. }
            | Self::Fsync(path)
            | Self::Fdatasync(path) => vec![path],
            Self::Sync => Vec::new(),
        }
    }
}

/// A path's directory and last name.
pub(super) fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or((TOP, path))
}

pub(super) fn join(directory: &str, name: &str) -> String {
    if directory == TOP { name.to_owned() } else { format!("{directory}/{name}") }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Create(path) => write!(f, "create {path}"),
            Self::Mkdir(path) => write!(f, "mkdir {path}"),
            Self::Unlink(path) => write!(f, "unlink {path}"),
            Self::Rmdir(path) => write!(f, "rmdir {path}"),
            Self::Link { from, to } => write!(f, "link {from} {to}"),
            Self::Rename { from, to } => write!(f, "rename {from} {to}"),
            Self::Range { call, path, offset, length } => {
                write!(f, "{} {path} {offset} {length}", call.name())
            }
            Self::Append { path, length } => write!(f, "append {path} {length}"),
            Self::Truncate { path, size } => write!(f, "truncate {path} {size}"),
            Self::SetXattr { path, name, length } => write!(f, "setxattr {path} {name} {length}"),
            Self::RemoveXattr { path, name } => write!(f, "removexattr {path} {name}"),
            Self::Fsync(path) => write!(f, "fsync {path}"),
            Self::Fdatasync(path) => write!(f, "fdatasync {path}"),
            Self::Sync => f.write_str("sync"),
        }
    }
}

/// Names need no quoting in a script, and cannot lead out of the operations' directory.
fn is_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

fn path(text: &str) -> Result<String, String> {
    if text == TOP || text.len() <= MAX_PATH_BYTES && text.split('/').all(is_name) {
        return Ok(text.to_owned());
    }
    Err(format!(
        "a path is `.`, or names of letters, digits and `_` with `/` between them, \
         in at most {MAX_PATH_BYTES} bytes"
    ))
}

fn xattr_name(text: &str) -> Result<String, String> {
    match text.strip_prefix("user.") {
        Some(rest) if is_name(rest) && text.len() <= MAX_PATH_BYTES => Ok(text.to_owned()),
        _ => Err("an attribute's name is `user.` and then letters, digits and `_`".to_owned()),
    }
}

fn bytes(text: &str, min: u64, max: Bytes) -> Result<u64, String> {
    let number = text.parse().ok().or_else(|| text.parse::<Bytes>().ok().map(|size| size.0));
    let fitting = number.filter(|number| (min..=max.0).contains(number));
    fitting.ok_or_else(|| format!("`{text}` is not a number of bytes from {min} to {max}"))
}

fn range(call: RangeCall, file: &str, offset: &str, length: &str) -> Result<Op, String> {
    let (offset, length) = (bytes(offset, 0, MAX_FILE)?, bytes(length, 1, MAX_FILE)?);
    if call.needs_whole_blocks() && !(offset | length).is_multiple_of(BLOCK.0) {
        return Err(format!("its offset and length must be multiples of {BLOCK}"));
    }
    Ok(Op::Range { call, path: path(file)?, offset, length })
}

fn parse(words: &[&str]) -> Result<Op, String> {
    let verb = words.first().copied().unwrap_or_default();
    if let Some(&(call, _)) = RangeCall::ALL.iter().find(|(_, name)| *name == verb) {
        let [_, file, offset, length] = *words else {
            return Err(format!("it is written `{verb} PATH OFFSET LENGTH`"));
        };
        return range(call, file, offset, length);
    }
    Ok(match *words {
        ["create", it] => Op::Create(path(it)?),
        ["mkdir", it] => Op::Mkdir(path(it)?),
        ["unlink", it] => Op::Unlink(path(it)?),
        ["rmdir", it] => Op::Rmdir(path(it)?),
        ["link", from, to] => Op::Link { from: path(from)?, to: path(to)? },
        ["rename", from, to] => Op::Rename { from: path(from)?, to: path(to)? },
        ["append", it, more] => Op::Append { path: path(it)?, length: bytes(more, 1, MAX_FILE)? },
        ["truncate", it, size] => Op::Truncate { path: path(it)?, size: bytes(size, 0, MAX_FILE)? },
        ["setxattr", it, name, length] => {
            let length = bytes(length, 1, MAX_XATTR)?;
            Op::SetXattr { path: path(it)?, name: xattr_name(name)?, length }
        }
        ["removexattr", it, name] => Op::RemoveXattr { path: path(it)?, name: xattr_name(name)? },
        ["fsync", it] => Op::Fsync(path(it)?),
        ["fdatasync", it] => Op::Fdatasync(path(it)?),
        ["sync"] => Op::Sync,
        _ => {
            let verbs = FORMS.map(|form| form.split(' ').next().unwrap_or(form));
            return Err(match verbs.iter().position(|known| *known == verb) {
                Some(index) => format!("it is written `{}`", FORMS[index]),
                None => {
                    let all = [&verbs[..], &RangeCall::ALL.map(|(_, name)| name)].concat();
                    smrlab_text::unknown("operation", verb, &all)
                }
            });
        }
    })
}

impl FromStr for Op {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let words: Vec<_> = line.split_whitespace().collect();
        parse(&words).map_err(|why| format!("`{}`: {why}", smrlab_text::visible(line)))
    }
}

impl TryFrom<String> for Op {
    type Error = String;

    fn try_from(line: String) -> Result<Self, String> {
        line.parse()
    }
}

impl From<Op> for String {
    fn from(op: Op) -> Self {
        op.to_string()
    }
}

impl JsonSchema for Op {
    fn schema_name() -> Cow<'static, str> {
        "FileOperation".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"description": "One operation, such as `write a 0 4096`.", "type": "string"})
    }
}
