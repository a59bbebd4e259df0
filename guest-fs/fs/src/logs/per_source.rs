use super::{Blocks, Logs};
use crate::format::inode::{Attributes, Ino};
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "per-source",
    about: "A log for each directory and each large file that is being written, up to eight",
    make: || Box::<PerSource>::default(),
};

const LOGS: u8 = 8;
/// A file of this size is a stream of its own, as each of several downloads is.
const LARGE_FILE: u64 = 1 << 20;

#[derive(Default)]
struct PerSource {
    /// The sources that have a log, with the one that wrote longest ago first.
    recent: Vec<(Ino, u8)>,
}

impl Logs for PerSource {
    fn count(&self) -> u8 {
        LOGS
    }

    fn for_new(&mut self, file: &Attributes, _: &mut Blocks) -> u8 {
        let source = if file.size >= LARGE_FILE { file.ino } else { file.parent };
        let log = match self.recent.iter().position(|&(known, _)| known == source) {
            Some(index) => self.recent.remove(index).1,
            None if self.recent.len() < LOGS.into() => self.recent.len() as u8,
            None => self.recent.remove(0).1,
        };
        self.recent.push((source, log));
        log
    }

    fn for_moved(&mut self, log: u8, _: &mut Blocks) -> u8 {
        log
    }
}
