//! Asks the logs where blocks go, and carries their history from the old extent to the new one.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use crate::error::Result;
use crate::format::extent::Extent;
use crate::format::history::{History, HistoryClock};
use crate::format::inode::Ino;
use crate::format::lanes::in_main_lane;
use crate::logs::{Blocks, LogSpace, Logs};
use crate::namespace::inodes;
use crate::space::Space;
use crate::store::Editor;

/// Deleted extents are reported in batches of at least this many, or else at writeback.
const DELETIONS_PER_SWEEP: usize = 1024;

/// The log and the new history of the first `blocks` of a span.
pub struct Choice {
    pub blocks: u64,
    pub log: u8,
    pub history: Option<History>,
}

pub struct LogChooser {
    logs: Box<dyn Logs>,
    keeps_history: bool,
    last_log: u8,
    /// The extents that were removed since their file's last writeback, by file and end, each with
    /// its start and its history.
    removed: BTreeMap<(Ino, u64), (u64, History)>,
}

impl LogChooser {
    pub fn new(logs: Box<dyn Logs>) -> Self {
        let (keeps_history, last_log) = (logs.keeps_history(), logs.count().saturating_sub(1));
        Self { logs, keeps_history, last_log, removed: BTreeMap::new() }
    }

    pub fn start(&mut self, space: &Space) {
        let area = space.area();
        let logs = area.max_logs().min(self.last_log + 1);
        self.logs.start(&LogSpace { logs, segment: area.segment(), capacity: area.capacity() });
    }

    /// Keeps the history of an extent that is being overwritten, moved or deleted.
    pub fn remember(&mut self, clock: HistoryClock, ino: Ino, extent: &Extent) {
        let Some(data) = extent.data.as_ref().filter(|_| self.keeps_history) else { return };
        // Data from before these logs were chosen counts as written at that moment.
        let history = data.history.filter(|history| history.era == clock.era).unwrap_or_default();
        // A block keeps its history when it changes its lane.
        let span = in_main_lane(&extent.span);
        self.removed.insert((ino, span.end), (span.start, history));
    }

    /// Chooses for as much of the start of the dirty `span` as has one history.
    pub fn choose(
        &mut self,
        editor: &mut Editor,
        ino: Ino,
        span: Range<u64>,
        moved_from: Option<u8>,
    ) -> Result<Choice> {
        let HistoryClock { era, now } = editor.superblock().history_clock;
        let (span, old) = self.recall(ino, in_main_lane(&span));
        let mut blocks = describe(ino, span.clone(), now, old);
        let (log, written_at) = match moved_from {
            None => (self.logs.for_new(&inodes::get(editor, ino)?, &mut blocks), now),
            Some(log) => (
                self.logs.for_moved(log.min(self.last_log), &mut blocks),
                old.unwrap_or_default().written_at,
            ),
        };
        let count = span.end - span.start;
        if self.keeps_history && moved_from.is_none() {
            editor.superblock_mut().history_clock.now += count;
        }
        let history = self.keeps_history.then_some(History { era, written_at, note: blocks.note });
        Ok(Choice { blocks: count, log: log.min(self.last_log), history })
    }

    /// Takes the history of the first part of `span` that has only one, or none.
    fn recall(&mut self, ino: Ino, span: Range<u64>) -> (Range<u64>, Option<History>) {
        let next = self.removed.range((ino, span.start + 1)..=(ino, u64::MAX)).next();
        let Some((&(_, end), &(start, history))) = next else { return (span, None) };
        if start > span.start {
            return (span.start..span.end.min(start), None);
        }
        if end > span.end {
            self.removed.insert((ino, end), (span.end, history));
        } else {
            self.removed.remove(&(ino, end));
        }
        if start < span.start {
            self.removed.insert((ino, span.start), (start, history));
        }
        (span.start..span.end.min(end), Some(history))
    }

    /// Tells the logs of the zones that were reclaimed since the last call.
    pub fn report_reclaimed(&mut self, space: &mut Space) {
        for (log, life) in space.take_reclaimed() {
            if self.keeps_history {
                self.logs.reclaimed(log, life);
            }
        }
    }

    /// Whether deleted extents have piled up. Each of the others has a dirty page.
    pub fn needs_sweep(&self, dirty_pages: u64) -> bool {
        self.removed.len() as u64 > 2 * dirty_pages + DELETIONS_PER_SWEEP as u64
    }

    /// Tells the logs of the removed extents of `files` that no dirty page replaces.
    pub fn report_deleted(
        &mut self,
        now: u64,
        files: &RangeInclusive<Ino>,
        is_dirty: impl Fn(Ino, Range<u64>) -> bool,
    ) {
        let keys = (*files.start(), 0)..=(*files.end(), u64::MAX);
        let gone = self.removed.extract_if(keys, |&(ino, end), it| !is_dirty(ino, it.0..end));
        for ((ino, end), (start, history)) in gone {
            self.logs.deleted(&describe(ino, start..end, now, Some(history)));
        }
    }
}

fn describe(file: Ino, span: Range<u64>, now: u64, history: Option<History>) -> Blocks {
    Blocks {
        file,
        first: span.start,
        count: span.end - span.start,
        now,
        age: history.map(|history| now.saturating_sub(history.written_at)),
        note: history.map_or(0, |history| history.note),
    }
}
