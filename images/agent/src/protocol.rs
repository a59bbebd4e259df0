//! The messages between the host and the agent.
//!
//! A message is the lengths of its head and of its body, each in 4 little-endian bytes, then the
//! head in JSON, then the body, which is raw bytes and usually empty.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smrlab_steps::{Outcome, Step};
use smrlab_units::{Bytes, Seed};

use crate::mirror::Change;

/// The protocol's version. The host and the guest normally run the same binary, so it differs only
/// if another program is init.
pub const VERSION: u32 = 2;
/// The name of the virtio serial port that carries the messages.
pub const PORT_NAME: &str = "smrlab.agent";
/// The name of the port on which the guest sends each [`Change`] to `$OUT` as it happens. The host
/// answers each with one byte.
pub const OUT_PORT_NAME: &str = "smrlab.out";
/// The answer on that port if the host has stored the change.
pub const STORED: u8 = 1;

/// The largest heads are a step with its script, and a step's figures.
const MAX_HEAD: Bytes = Bytes::mib(16);
/// The largest body is the oracle, which takes some tens of bytes for each file.
const MAX_BODY: Bytes = Bytes::mib(256);

/// A message from the host to the agent.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Request {
    /// Answered by [`Event::Ready`]. After a power cut, the body is the oracle from before it.
    Start(Start),
    /// Answered by [`Event::Finished`].
    Run(Box<Step>),
    /// Asks for the oracle, and is answered by [`Event::Ledger`]. The name is part of the wire
    /// format.
    Ledger,
    /// Makes the oracle keep a history from now on, so that it can be rewound to any moment.
    KeepHistory,
    /// Makes each workload keep the latencies of this many operations.
    KeepLatencies(usize),
    /// Ends the steps of a reusable guest. Answered by [`Event::Retired`].
    Retire,
    /// Puts back a part of `$OUT` after a power cut.
    Restore(Change),
    /// Before [`Request::Start`]: the names that [`Event::Metrics`] may have.
    DeclareMetrics(Vec<String>),
    /// Answered by [`Event::ShellEnded`]. Without a terminal, the shell reads a pipe.
    Shell(Option<Terminal>),
    /// The body is for the shell to read. An empty one ends its input.
    Input,
    Resize(WindowSize),
}

/// A message from the agent to the host. The host must treat it as untrusted input.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    Hello {
        version: u32,
    },
    Ready,
    /// The body is what a step or the shell printed.
    Output,
    /// A part of `$OUT`, at the end of a step, from a guest whose kernel lacks FUSE.
    Keep(Change),
    /// Figures from `smrlab metric`.
    Metrics(Vec<(String, f64)>),
    Finished(Box<Outcome>),
    /// The body is the oracle. The name is part of the wire format.
    Ledger,
    /// If there is no `obstacle`, the guest has released its drives and waits for a new
    /// [`Request::Start`].
    Retired {
        obstacle: Option<String>,
    },
    ShellEnded {
        succeeded: bool,
    },
    /// The agent cannot go on, because of something that the scenario asked for.
    BadInput(String),
    /// The agent cannot go on, because the test environment failed.
    Broke(String),
    /// Code of ours panicked, such as the filesystem under test.
    Panicked(String),
}

/// What the guest sets up before its first step.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Start {
    pub seed: Seed,
    /// The names under which the drives are served, in the scenario's order.
    pub drives: Vec<String>,
    /// Where each shared folder goes, outer ones first. See [`share_tag`].
    pub shares: Vec<PathBuf>,
    /// The marks that were made before the power failed, for `$MARKS`.
    pub marks: Vec<String>,
    /// Whether [`Request::Retire`] will come.
    pub is_reusable: bool,
}

/// The 9p mount tag of a folder in [`Start::shares`].
pub fn share_tag(index: usize) -> String {
    format!("share{index}")
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terminal {
    /// The value of `$TERM`.
    pub kind: String,
    pub size: WindowSize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct WindowSize {
    pub rows: u16,
    pub columns: u16,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProtocolError {
    #[error("the connection closed: {0}")]
    Closed(#[from] io::Error),
    #[error("a message of {size} is over the limit of {limit}")]
    TooLarge { size: Bytes, limit: Bytes },
    #[error("a message is malformed: {0}")]
    Malformed(#[from] serde_json::Error),
}

fn within(limit: Bytes, size: Bytes) -> Result<u32, ProtocolError> {
    let fitting = u32::try_from(size.0).ok().filter(|_| size <= limit);
    fitting.ok_or(ProtocolError::TooLarge { size, limit })
}

pub fn send(to: &mut impl Write, head: &impl Serialize, body: &[u8]) -> Result<(), ProtocolError> {
    let head = serde_json::to_vec(head)?;
    let head_length = within(MAX_HEAD, Bytes::of(&head))?.to_le_bytes();
    let body_length = within(MAX_BODY, Bytes::of(body))?.to_le_bytes();
    // The message is written in one call, because each write in a guest costs a VM exit.
    Ok(to.write_all(&[&head_length, &body_length, &head[..], body].concat())?)
}

pub fn receive<T: DeserializeOwned>(from: &mut impl Read) -> Result<(T, Vec<u8>), ProtocolError> {
    let mut length = |limit| {
        let mut bytes = [0; 4];
        from.read_exact(&mut bytes)?;
        within(limit, Bytes(u32::from_le_bytes(bytes).into()))
    };
    let (head_length, body_length) = (length(MAX_HEAD)?, length(MAX_BODY)?);
    // The buffer grows as data arrives, so that a false length cannot make us allocate much.
    let mut part = |length: u32| {
        let mut bytes = Vec::new();
        match from.by_ref().take(length.into()).read_to_end(&mut bytes)? {
            read if read as u64 == u64::from(length) => Ok(bytes),
            _ => Err(io::Error::from(io::ErrorKind::UnexpectedEof)),
        }
    };
    Ok((serde_json::from_slice(&part(head_length)?)?, part(body_length)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    const OUTPUT: &[u8] = b"\x08\0\0\0\x02\0\0\0\"output\"hi";

    fn read(mut bytes: &[u8]) -> Result<(Event, Vec<u8>), ProtocolError> {
        receive(&mut bytes)
    }

    #[test]
    fn a_message_is_two_lengths_a_head_and_a_body() {
        let mut sent = Vec::new();
        send(&mut sent, &Event::Output, b"hi").unwrap();
        assert_eq!(sent, OUTPUT);
        assert!(matches!(read(OUTPUT), Ok((Event::Output, body)) if body == b"hi"));
    }

    #[test]
    fn a_message_cut_short_is_a_closed_connection() {
        for length in 0..OUTPUT.len() {
            assert!(matches!(read(&OUTPUT[..length]), Err(ProtocolError::Closed(_))), "{length}");
        }
    }

    #[test]
    fn a_message_over_the_limit_is_refused_before_it_is_read() {
        for lengths in [b"\x01\0\0\x01\0\0\0\0", b"\0\0\0\0\x01\0\0\x10"] {
            assert!(matches!(read(lengths), Err(ProtocolError::TooLarge { .. })));
        }
        let long = Event::Broke("x".repeat(MAX_HEAD.as_usize()));
        assert!(matches!(send(&mut io::sink(), &long, &[]), Err(ProtocolError::TooLarge { .. })));
    }

    #[test]
    fn a_corrupt_head_is_malformed() {
        let deep = format!("{{\"finished\":{{\"x\":{}", "[".repeat(100_000));
        for head in [&b"\"outpux\""[..], b"", b"\xff\xfe", b"{\"hello\":-1}", deep.as_bytes()] {
            let message = [&(head.len() as u32).to_le_bytes(), &[0; 4], head].concat();
            assert!(matches!(read(&message), Err(ProtocolError::Malformed(_))));
        }
    }
}
