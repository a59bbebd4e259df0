//! Tells from `/proc` whether a virtual machine is idle.
//!
//! A halted vCPU is a sleeping thread of the host. A thread that has been woken, or is waiting for
//! a core, shows as running, so a loaded host cannot make a guest look idle.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

pub(super) struct VmProcess {
    pid: Option<Pid>,
    /// `None` if the process is hidden from us. It then never counts as idle.
    cpu_clock: Option<ClockId>,
    /// The `stat` file of each thread. The one that was last seen awake comes first.
    threads: Vec<File>,
    first_seen: Instant,
}

impl VmProcess {
    pub fn new(pid: Option<Pid>) -> Self {
        let threads = pid.and_then(|pid| open_threads(pid).ok()).unwrap_or_default();
        let cpu_clock =
            pid.filter(|_| !threads.is_empty()).and_then(|it| clock_getcpuclockid(it).ok());
        if cpu_clock.is_none() {
            tracing::warn!(?pid, "the guest's process is hidden, so it always counts as busy");
        }
        Self { pid, cpu_clock, threads, first_seen: Instant::now() }
    }

    pub fn pid(&self) -> Option<Pid> {
        self.pid
    }

    /// A process that is hidden, or has ended, is taken to run all the time.
    pub fn cpu_time(&self) -> Duration {
        let used = self.cpu_clock.and_then(|clock| clock.now().ok());
        used.map_or_else(|| self.first_seen.elapsed(), Duration::from)
    }

    /// Whether there was a moment during this call at which all its threads slept.
    pub fn is_asleep(&mut self) -> bool {
        let Some(pid) = self.pid.filter(|_| self.cpu_clock.is_some()) else { return false };
        // The threads are read one by one, so one may wake another that was read before, and then
        // go to sleep itself. It would have used CPU time to do so.
        let before = self.cpu_time();
        for index in 0..self.threads.len() {
            match read_stat(&self.threads[index]) {
                Some(stat) if stat.threads == self.threads.len() && stat.is_asleep => {}
                Some(stat) if stat.threads == self.threads.len() => {
                    self.threads.swap(0, index);
                    return false;
                }
                _ => {
                    self.threads = open_threads(pid).unwrap_or_default();
                    return false;
                }
            }
        }
        if self.threads.is_empty() {
            self.threads = open_threads(pid).unwrap_or_default();
            return false;
        }
        self.cpu_time() == before
    }
}

fn open_threads(pid: Pid) -> io::Result<Vec<File>> {
    let threads = fs::read_dir(format!("/proc/{pid}/task"))?;
    // A thread may end meanwhile.
    Ok(threads.filter_map(|thread| File::open(thread.ok()?.path().join("stat")).ok()).collect())
}

#[derive(Debug, PartialEq, Eq)]
struct Stat {
    is_asleep: bool,
    threads: usize,
}

fn read_stat(file: &File) -> Option<Stat> {
    let mut line = [0; 512];
    let length = file.read_at(&mut line, 0).ok()?;
    parse_stat(&line[..length])
}

/// The fields are those of proc_pid_stat(5). The thread's name before them may hold any byte.
fn parse_stat(line: &[u8]) -> Option<Stat> {
    let after_name = &line[line.iter().rposition(|&byte| byte == b')')? + 1..];
    let mut fields = str::from_utf8(after_name).ok()?.split_ascii_whitespace();
    // A thread in state D waits for the host's disk, and a stopped one has work left too.
    let is_asleep = matches!(fields.next()?, "S" | "I" | "Z");
    Some(Stat { is_asleep, threads: fields.nth(16)?.parse().ok()? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_threads_name_cannot_pass_for_its_state() {
        let line = b"7 (a) S 1 \xff) R 1 7 7 0 -1 4194368 10 0 0 0 5 3 0 0 20 0 4 0 99 0";
        assert_eq!(parse_stat(line), Some(Stat { is_asleep: false, threads: 4 }));
    }

    #[test]
    fn a_running_process_and_a_hidden_one_are_not_asleep() {
        assert!(!VmProcess::new(Some(Pid::this())).is_asleep());
        assert!(!VmProcess::new(None).is_asleep());
    }
}
