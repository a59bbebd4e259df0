//! The control socket of a served drive: one line of JSON each way for each connection.

mod image_socket;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use smrlab_drive::{DriveHandle, Fault, FaultError, FaultReport, Summary};
use smrlab_scsi::{Command, Data, MAX_MARK_BYTES, Sense};
use smrlab_units::{Bytes, Time};

pub use self::image_socket::ImageSocket;
#[allow(deprecated)]
pub use crate::deprecated::Request;
use crate::endpoint::PAUSE_AFTER_FAILURE;
use crate::socket::{self, ServeError, Socket};

const FORMAT: u32 = 1;
const EXTENSION: &str = "control";
const MAX_REQUEST: Bytes = Bytes::kib(64);
/// Far above the report of a drive with all the faults that it takes.
const MAX_RESPONSE: Bytes = Bytes::mib(512);
/// Clients take turns, so one that says nothing must not keep the others out.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that has been stopped by a signal must not hang a client that only looks.
const INFO_TIMEOUT: Duration = Duration::from_secs(30);

/// What to do to a drive, in the order of the fields. With none, it only reports the faults.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ControlRequest {
    format: u32,
    inject: Option<Fault>,
    mark: Option<String>,
    /// It is left out unless it is set, since a server of release 0.1.0 refuses the key.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    info: bool,
}

/// A drive's faults, after a request.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    pub format: u32,
    pub model_time: Time,
    pub powered: bool,
    pub faults: Vec<FaultReport>,
    /// Only in the answer to [`ControlRequest::info`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub info: Option<Box<DriveInfo>>,
}

/// A served drive as it is at one moment.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveInfo {
    pub summary: Summary,
    /// The `drive.*` metrics of its drive set, since that was started.
    pub metrics: serde_json::Map<String, serde_json::Value>,
}

impl DriveInfo {
    fn of(handle: &DriveHandle) -> Self {
        let drive_set = handle.drive_set();
        let metrics = [drive_set.counters().metrics(), drive_set.latencies().metrics()].concat();
        let metrics = metrics.into_iter().map(|(name, value)| (name.to_owned(), value.into()));
        Self { summary: handle.summary(), metrics: metrics.collect() }
    }
}

#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ControlError {
    /// The request is wrong, or wrong for this drive.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
    #[serde(skip)]
    #[error("no `smrlab drive serve` is listening on {}: {cause}", path.display())]
    NoServer { path: PathBuf, cause: io::Error },
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Response {
    Report(Report),
    Error(ControlError),
}

impl Response {
    fn receive(stream: &UnixStream) -> Result<Report, ControlError> {
        match read_line(stream, MAX_RESPONSE).and_then(|line| Ok(serde_json::from_slice(&line)?)) {
            Ok(Self::Report(report)) => Ok(report),
            Ok(Self::Error(error)) => Err(error),
            Err(error) => Err(unanswered(error)),
        }
    }

    fn send(outcome: Result<Report, ControlError>, stream: &UnixStream) -> io::Result<()> {
        stream.set_write_timeout(Some(CLIENT_TIMEOUT))?;
        write_line(stream, &outcome.map_or_else(Self::Error, Self::Report))
    }
}

fn unanswered(error: io::Error) -> ControlError {
    ControlError::Failed(match error.kind() {
        io::ErrorKind::WouldBlock => "the server did not answer in time".to_owned(),
        _ => format!("the server did not answer: {error}"),
    })
}

impl ControlRequest {
    pub fn new(inject: Option<Fault>, mark: Option<String>) -> Self {
        Self { format: FORMAT, inject, mark, info: false }
    }

    /// Asks for [`Report::info`], and changes nothing.
    pub fn info() -> Self {
        Self { info: true, ..Self::new(None, None) }
    }

    /// Sends it to the drive that is served at `socket`. The control socket's own path will do too.
    pub fn send(&self, socket: &Path) -> Result<Report, ControlError> {
        let beside = socket.with_added_extension(EXTENSION);
        let is_own = socket.extension().is_some_and(|it| it == EXTENSION) && !beside.exists();
        let stream = socket::connect(if is_own { socket } else { &beside })
            .map_err(|cause| ControlError::NoServer { path: socket.to_owned(), cause })?;
        stream.set_read_timeout(self.info.then_some(INFO_TIMEOUT)).map_err(unanswered)?;
        write_line(&stream, self).map_err(unanswered)?;
        Response::receive(&stream)
    }

    fn decode(line: &[u8]) -> Result<Self, ControlError> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let refused = |error: serde_json::Error| ControlError::Refused(error.to_string());
        match serde_json::from_slice(line).map_err(refused)? {
            Versioned { format: FORMAT } => serde_json::from_slice(line).map_err(refused),
            Versioned { format } => Err(ControlError::Refused(format!(
                "this server takes requests of format {FORMAT}, not {format}"
            ))),
        }
    }

    fn execute(self, handle: &DriveHandle) -> Result<Report, ControlError> {
        if let Some(fault) = self.inject {
            handle.inject(fault).map_err(|error| match error {
                FaultError::Invalid(why) => ControlError::Refused(why),
                other => ControlError::Failed(other.to_string()),
            })?;
        }
        if let Some(mark) = self.mark {
            let command = Command::Mark { length: mark.len() as u32 }.encode();
            let (reply, ticket) = handle.begin(&command, Data::ToDrive(mark.as_bytes()));
            handle.finish(ticket);
            if let Some(sense) = reply.sense {
                return Err(ControlError::Refused(match sense {
                    Sense::INVALID_FIELD => format!("a mark has 1 to {MAX_MARK_BYTES} bytes"),
                    _ => format!("cannot make the mark: {sense}"),
                }));
            }
        }
        let drive_set = handle.drive_set();
        let (model_time, powered) = (drive_set.now(), !drive_set.is_off());
        let info = self.info.then(|| Box::new(DriveInfo::of(handle)));
        Ok(Report { format: FORMAT, model_time, powered, faults: handle.faults(), info })
    }
}

/// Takes requests for one drive, until it is dropped.
pub struct ControlSocket {
    socket: Socket,
    thread: Option<JoinHandle<()>>,
}

impl ControlSocket {
    /// Listens on `socket` with `.control` added.
    pub fn start(handle: DriveHandle, socket: &Path) -> Result<Self, ServeError> {
        // A path that is taken is named as the user gave it.
        socket::clear(socket)?;
        let socket = Socket::listen(&socket.with_added_extension(EXTENSION))?;
        let listener = socket.listener().map_err(ServeError::Thread)?;
        let thread = thread::Builder::new().name("control".into());
        let thread = thread.spawn(move || accept_all(&listener, |stream| answer(stream, &handle)));
        Ok(Self { socket, thread: Some(thread.map_err(ServeError::Thread)?) })
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        self.socket.stop_accepting();
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn accept_all(listener: &UnixListener, answer: impl Fn(&UnixStream) -> io::Result<()>) {
    for connection in listener.incoming() {
        match connection {
            // A client that has gone, or stalls, needs no answer.
            Ok(stream) => _ = answer(&stream),
            // `accept` fails in this way once the socket is shut down.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            Err(_) => thread::sleep(PAUSE_AFTER_FAILURE),
        }
    }
}

fn answer(stream: &UnixStream, handle: &DriveHandle) -> io::Result<()> {
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    let outcome = match read_line(stream, MAX_REQUEST)? {
        line if Bytes::of(&line) >= MAX_REQUEST => {
            Err(ControlError::Refused(format!("a request must be shorter than {MAX_REQUEST}")))
        }
        line => ControlRequest::decode(&line).and_then(|request| request.execute(handle)),
    };
    Response::send(outcome, stream)
}

fn read_line(stream: &UnixStream, limit: Bytes) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    BufReader::new(stream.take(limit.0)).read_until(b'\n', &mut line)?;
    Ok(line)
}

fn write_line(mut stream: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    stream.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}
