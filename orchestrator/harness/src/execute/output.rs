//! `output.log`: what the steps print, within a limit, so that a runaway step cannot fill the disk.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use smrlab_units::Bytes;

/// Of one step's output, the start and the end are kept.
const KEPT_START: Bytes = Bytes::mib(16);
const KEPT_END: Bytes = Bytes::kib(64);
/// What a failed run's reason quotes.
const QUOTED_LINES: usize = 10;
const QUOTED_BYTES: usize = 2000;

pub struct Output {
    file: File,
    /// The current step's heading, until it is stored.
    heading: String,
    /// By the current step.
    printed: usize,
    latest: VecDeque<u8>,
    /// The first failure to write. It is the rig's, so the step does not hear of it.
    error: Option<io::Error>,
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        File::create_new(path).map(Self::new)
    }

    fn new(file: File) -> Self {
        Self { file, heading: String::new(), printed: 0, latest: VecDeque::new(), error: None }
    }

    pub fn begin_step(&mut self, title: &str) {
        self.begin_repeated_step(title);
        self.store_heading();
    }

    /// For a step that runs thousands of times, and so leaves no trace unless it prints.
    pub fn begin_repeated_step(&mut self, title: &str) {
        self.heading = format!("== {title}\n");
    }

    fn store_heading(&mut self) {
        let heading = std::mem::take(&mut self.heading);
        self.store(heading.as_bytes());
    }

    pub fn note(&mut self, line: &str) {
        let _ = writeln!(self, "{line}");
    }

    /// Gives the step's last lines.
    pub fn end_step(&mut self) -> String {
        let latest = Vec::from(std::mem::take(&mut self.latest));
        let unstored = std::mem::take(&mut self.printed).saturating_sub(KEPT_START.as_usize());
        if unstored > latest.len() {
            self.store(format!("\n[{} bytes left out]\n", unstored - latest.len()).as_bytes());
        }
        self.store(last(&latest, unstored));
        if latest.last().is_some_and(|&byte| byte != b'\n') {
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
        let room = KEPT_START.as_usize().saturating_sub(self.printed);
        self.store(&bytes[..room.min(bytes.len())]);
        self.printed += bytes.len();
        self.latest.extend(last(bytes, KEPT_END.as_usize()));
        self.latest.drain(..self.latest.len().saturating_sub(KEPT_END.as_usize()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn last<T>(items: &[T], most: usize) -> &[T] {
    &items[items.len().saturating_sub(most)..]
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
