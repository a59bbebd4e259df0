//! Records what the guest's kernel and QEMU print.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smrlab_units::Bytes;

/// Once the log has this size, it gets only the last lines of each boot.
const MAX_LOG: Bytes = Bytes::mib(16);
const MAX_LINE: Bytes = Bytes(1024);
/// This many lines hold a kernel panic with its registers and its whole backtrace.
const REMEMBERED_LINES: usize = 200;
const SHOWN_LINES: usize = 20;
const PANIC: &str = "Kernel panic - not syncing: ";
/// What SysRq prints for the key `w`, and for a digit.
const DUMP_START: &str = "sysrq: Show Blocked State";
const DUMP_END: &str = "sysrq: Changing Loglevel";
const MAX_BLOCKED_TASKS: usize = 10;

/// The kernel's list of blocked tasks, as far as it has been printed.
#[derive(Clone, Default)]
pub struct TaskDump {
    pub names: Vec<String>,
    pub is_whole: bool,
}

/// One run's console, across its boots.
#[derive(Clone)]
pub struct Console(Arc<Mutex<ConsoleState>>);

struct ConsoleState {
    log: Box<dyn Write + Send>,
    bytes_left: Bytes,
    last_lines: VecDeque<String>,
    /// Lines of this boot that did not fit in the log.
    unlogged: usize,
    panic: Option<String>,
    /// The first line in which the kernel refused the value of a parameter.
    refusal: Option<String>,
    dump: Option<TaskDump>,
}

impl Console {
    pub fn new(log: impl Write + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(ConsoleState {
            log: Box::new(log),
            bytes_left: MAX_LOG,
            last_lines: VecDeque::new(),
            unlogged: 0,
            panic: None,
            refusal: None,
            dump: None,
        })))
    }

    /// Forgets how the last boot ended.
    pub fn begin_boot(&self) {
        let mut state = self.lock();
        state.last_lines.clear();
        (state.panic, state.refusal) = (None, None);
    }

    /// Records one boot, until `source` ends. Errors in writing the log are ignored, because the
    /// guest would block if the reading stopped.
    pub fn record(&self, source: impl Read) {
        let (mut source, mut line) = (BufReader::new(source), Vec::new());
        while (&mut source).take(MAX_LINE.0).read_until(b'\n', &mut line).is_ok_and(|read| read > 0)
        {
            self.lock().add(&line);
            line.clear();
        }
        self.lock().log_the_rest();
    }

    /// What the kernel gave as the reason, if it has panicked.
    pub fn panic(&self) -> Option<String> {
        self.lock().panic.clone()
    }

    /// What the kernel said, if it refused the value of `parameter` on its command line.
    pub fn refusal_of(&self, parameter: &str) -> Option<String> {
        self.lock().refusal.clone().filter(|line| line.ends_with(&format!("`{parameter}'")))
    }

    pub fn forget_task_dump(&self) {
        self.lock().dump = None;
    }

    pub fn task_dump(&self) -> Option<TaskDump> {
        self.lock().dump.clone()
    }

    /// The last lines of this boot, formatted for the end of a message. It is empty if nothing was
    /// printed.
    pub fn last_lines(&self) -> String {
        let lines = &self.lock().last_lines;
        if lines.is_empty() {
            return String::new();
        }
        let shown = lines.iter().skip(lines.len().saturating_sub(SHOWN_LINES));
        shown.fold("The console's last lines:".to_owned(), |text, line| text + "\n  " + line)
    }

    fn lock(&self) -> MutexGuard<'_, ConsoleState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ConsoleState {
    fn add(&mut self, raw: &[u8]) {
        // Escape codes must not reach the user's terminal.
        let line = String::from_utf8_lossy(raw).replace(|c: char| c.is_control() && c != '\t', "");
        if self.unlogged == 0 && Bytes::of(raw) <= self.bytes_left {
            self.bytes_left -= Bytes::of(raw);
            let _ = self.log.write_all(format!("{line}\n").as_bytes());
        } else {
            self.unlogged += 1;
        }
        if let Some((_, reason)) = line.split_once(PANIC) {
            self.panic.get_or_insert_with(|| reason.to_owned());
        }
        if let Some((_, refusal)) = line.split_once("Booting kernel: ") {
            self.refusal.get_or_insert_with(|| refusal.to_owned());
        }
        self.follow_dump(&line);
        if self.last_lines.len() == REMEMBERED_LINES {
            self.last_lines.pop_front();
        }
        self.last_lines.push_back(line);
    }

    fn follow_dump(&mut self, line: &str) {
        if line.contains(DUMP_START) {
            self.dump = Some(TaskDump::default());
        }
        let Some(dump) = &mut self.dump else { return };
        dump.is_whole |= line.contains(DUMP_END);
        let task = line.split_once("task:").and_then(|(_, rest)| rest.split_once(" state:"));
        let task = task.filter(|_| dump.names.len() < MAX_BLOCKED_TASKS);
        dump.names.extend(task.map(|(name, _)| name.trim().to_owned()));
    }

    fn log_the_rest(&mut self) {
        let unlogged = std::mem::take(&mut self.unlogged);
        let remembered = unlogged.min(self.last_lines.len());
        if unlogged > remembered {
            let _ = writeln!(self.log, "[smrlab left out {} lines]", unlogged - remembered);
        }
        for line in self.last_lines.iter().skip(self.last_lines.len() - remembered) {
            let _ = writeln!(self.log, "{line}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_leaves_its_start_and_its_end_in_the_log() {
        let log = tempfile::NamedTempFile::new().unwrap();
        let console = Console::new(log.reopen().unwrap());
        console.lock().bytes_left = Bytes(4);
        let flood: String = (1..=1000).map(|number| format!("{number}\n")).collect();
        console.record(flood.as_bytes());
        let log = std::fs::read_to_string(log).unwrap();
        assert!(log.starts_with("1\n2\n[smrlab left out 798 lines]\n801\n"), "{log}");
        assert!(log.ends_with("\n1000\n"));
        assert!(console.last_lines().starts_with("The console's last lines:\n  981\n"));
    }

    #[test]
    fn finds_the_first_panic_and_drops_control_characters() {
        let console = Console::new(std::io::sink());
        let text = b"\xff\r\n[ 1.5] Kernel panic - not syncing: \x1bcfirst\r\n\
                     Kernel panic - not syncing: second";
        console.record(&text[..]);
        assert_eq!(console.panic().unwrap(), "cfirst");
        assert!(console.last_lines().ends_with("second"));
    }
}
