//! `output.log`: what the steps print, within a limit, so that a runaway step cannot fill the disk.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use smrlab_units::Bytes;

/// The log keeps this much of the start of a step's output, and `KEPT_END` of its end.
const KEPT_START: Bytes = Bytes::mib(16);
const KEPT_END: Bytes = Bytes::kib(64);
/// A failed run's reason quotes at most this many lines and bytes of the step's output.
const QUOTED_LINES: usize = 10;
const QUOTED_BYTES: usize = 2000;

type Follower = Box<dyn Fn(&[u8])>;

pub struct Output {
    file: File,
    /// It is shown everything at once, with no limit.
    follower: Follower,
    /// The current step's heading, if it has not been written yet.
    heading: String,
    /// How many bytes the current step has printed.
    printed: usize,
    latest: VecDeque<u8>,
    /// The first write error. It is the host's fault, so it is kept from the step and reported by
    /// `close`.
    error: Option<io::Error>,
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        File::create_new(path).map(Self::new)
    }

    fn new(file: File) -> Self {
        Self {
            file,
            follower: Box::new(|_| {}),
            heading: String::new(),
            printed: 0,
            latest: VecDeque::new(),
            error: None,
        }
    }

    pub fn followed_by(self, follower: impl Fn(&[u8]) + 'static) -> Self {
        Self { follower: Box::new(follower), ..self }
    }

    pub fn begin_step(&mut self, title: &str) {
        self.begin_repeated_step(title);
        self.store_heading();
    }

    /// Begins a step that may run thousands of times. Its heading is written only if it prints
    /// something.
    pub fn begin_repeated_step(&mut self, title: &str) {
        self.heading = format!("== {title}\n");
    }

    fn store_heading(&mut self) {
        let heading = std::mem::take(&mut self.heading);
        if !heading.is_empty() {
            (self.follower)(heading.as_bytes());
            self.store(heading.as_bytes());
        }
    }

    pub fn note(&mut self, line: &str) {
        let _ = writeln!(self, "{line}");
    }

    /// Ends the step, and returns the last lines that it printed.
    pub fn end_step(&mut self) -> String {
        let latest = Vec::from(std::mem::take(&mut self.latest));
        let unstored = std::mem::take(&mut self.printed).saturating_sub(KEPT_START.as_usize());
        if unstored > latest.len() {
            self.store(format!("\n[{} bytes left out]\n", unstored - latest.len()).as_bytes());
        }
        self.store(last(&latest, unstored));
        if latest.last().is_some_and(|&byte| byte != b'\n') {
            (self.follower)(b"\n");
            self.store(b"\n");
        }
        let quoted = String::from_utf8_lossy(last(&latest, QUOTED_BYTES));
        last(&quoted.trim_end().lines().collect::<Vec<_>>(), QUOTED_LINES).join("\n")
    }

    pub fn close(self) -> io::Result<()> {
        self.error.map_or(Ok(()), Err)
    }

    fn store(&mut self, bytes: &[u8]) {
        if self.error.is_none() {
            self.error = self.file.write_all(bytes).err();
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.store_heading();
        (self.follower)(bytes);
        let bytes_left = KEPT_START.as_usize().saturating_sub(self.printed);
        self.store(&bytes[..bytes_left.min(bytes.len())]);
        self.printed += bytes.len();
        self.latest.extend(last(bytes, KEPT_END.as_usize()));
        self.latest.drain(..self.latest.len().saturating_sub(KEPT_END.as_usize()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn last<T>(items: &[T], count: usize) -> &[T] {
    &items[items.len().saturating_sub(count)..]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The log, and the quoted lines, of a step that prints `filler` bytes between two lines.
    fn logged(filler: usize) -> (String, String) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut output = Output::create(&path).unwrap();
        output.begin_step("one");
        write!(output, "first\n{}\nlast", "x".repeat(filler)).unwrap();
        let quoted = output.end_step();
        output.close().unwrap();
        (std::fs::read_to_string(path).unwrap(), quoted)
    }

    #[test]
    fn output_within_the_limit_is_kept_whole() {
        assert_eq!(logged(1), ("== one\nfirst\nx\nlast\n".into(), "first\nx\nlast".into()));
        let filler = KEPT_START.as_usize() + 100;
        assert_eq!(logged(filler).0.len(), "== one\nfirst\n\nlast\n".len() + filler);
    }

    #[test]
    fn a_flood_keeps_its_start_and_its_end() {
        let (log, quoted) = logged((KEPT_START + KEPT_END).as_usize() + 1000);
        assert!(log.starts_with("== one\nfirst\n") && log.ends_with("x\nlast\n"));
        assert!(log.contains("[1011 bytes left out]"));
        assert!(quoted.ends_with("x\nlast") && quoted.len() <= QUOTED_BYTES);
    }

    #[test]
    fn a_full_disk_is_reported_at_the_close() {
        let file = File::options().write(true).open("/dev/full").unwrap();
        let mut output = Output::new(file);
        output.note("lost");
        assert_eq!(output.close().unwrap_err().kind(), io::ErrorKind::StorageFull);
    }
}
