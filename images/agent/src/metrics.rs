//! Takes the user's figures from `smrlab metric` to the host.
//!
//! The socket has an abstract name, so that any user can reach it from any root folder.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::thread;

use crate::port::Events;
use crate::protocol::Event;

const SOCKET: &str = "smrlab.metrics";
const MAX_REQUEST_BYTES: u64 = 1 << 20;

/// Why [`report_metrics`] failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MetricError {
    #[error("found no run to give it to; `smrlab metric` works in a guest's `run` step")]
    NoAgent,
    #[error("{0}")]
    Refused(String),
    #[error("cannot reach the guest's agent: {0}")]
    Connection(#[from] io::Error),
}

/// In a guest, gives figures to the step that is running. Each must be finite.
pub fn report_metrics(values: &[(String, f64)]) -> Result<(), MetricError> {
    let agent = UnixStream::connect_addr(&SocketAddr::from_abstract_name(SOCKET)?);
    let mut agent = agent.map_err(|_| MetricError::NoAgent)?;
    agent.write_all(&serde_json::to_vec(values).map_err(io::Error::from)?)?;
    agent.shutdown(Shutdown::Write)?;
    let answer: Result<(), String> = serde_json::from_reader(agent).map_err(io::Error::from)?;
    answer.map_err(MetricError::Refused)
}

/// Accepts figures with the given names, for as long as this process lives.
pub(crate) fn serve(names: Vec<String>, events: Events) -> io::Result<()> {
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(SOCKET)?)?;
    thread::Builder::new().spawn(move || {
        for mut client in listener.incoming().flatten() {
            let answer = forward(&mut client, &names, &events);
            let _ = serde_json::to_writer(client, &answer);
        }
    })?;
    Ok(())
}

fn forward(client: &mut UnixStream, names: &[String], events: &Events) -> Result<(), String> {
    let mut request = Vec::new();
    client.take(MAX_REQUEST_BYTES).read_to_end(&mut request).map_err(|it| it.to_string())?;
    let values: Vec<(String, f64)> =
        serde_json::from_slice(&request).map_err(|it| it.to_string())?;
    if let Some((name, _)) = values.iter().find(|(name, _)| !names.contains(name)) {
        let hint = smrlab_text::nearest(name, names).map(|it| format!("; did you mean `{it}`?"));
        let hint = hint.unwrap_or_else(|| format!("; add `{name}: {{better: higher}}` or `lower`"));
        return Err(format!("the scenario's `metrics` does not declare `{name}`{hint}"));
    }
    events.send(&Event::Metrics(values), &[]).map_err(|it| it.to_string())
}
