//! Telling sequential writes from others.

use std::collections::VecDeque;

use smrlab_units::{Extent, Sectors};

/// A stream is forgotten after this many writes elsewhere.
const REMEMBERED: usize = 64;

/// The latest runs of consecutive writes, newest first.
#[derive(Debug, Default)]
pub(super) struct Streams(VecDeque<Extent>);

impl Streams {
    /// The length of the run that ends with this write.
    pub fn follow(&mut self, written: Extent) -> Sectors {
        let continued = self.0.iter().position(|run| run.end() == written.start);
        let run = continued.and_then(|index| self.0.remove(index)).unwrap_or(written);
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(Extent::between(run.start, written.end()));
        written.end() - run.start
    }
}
