//! Runs of consecutive pages, so that the cost of handling them does not grow with their number.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::block::Block;

/// Consecutive sectors of a file in memory. In a dataless filesystem they are only a count.
pub enum Pages {
    Data(Vec<Box<Block>>),
    Dataless(u64),
}

impl Pages {
    pub fn one(contents: Box<Block>) -> Self {
        Self::Data(vec![contents])
    }

    pub fn copy_of(contents: &[Block]) -> Self {
        Self::Data(contents.iter().copied().map(Box::new).collect())
    }

    pub fn count(&self) -> u64 {
        match self {
            Self::Data(pages) => pages.len() as u64,
            Self::Dataless(count) => *count,
        }
    }

    /// It is empty if the pages are dataless.
    pub fn contents(&self) -> &[Box<Block>] {
        match self {
            Self::Data(pages) => pages,
            Self::Dataless(_) => &[],
        }
    }

    fn split_off(&mut self, at: u64) -> Self {
        match self {
            Self::Data(pages) => Self::Data(pages.split_off(at as usize)),
            Self::Dataless(count) => Self::Dataless(std::mem::replace(count, at) - at),
        }
    }
}

/// Runs of pages that do not overlap, by the number of their first page. Each has a label, which
/// both halves keep when it is split.
pub struct PageRuns<L> {
    runs: BTreeMap<u64, (Pages, L)>,
}

/// The part of a run that lies in some span.
pub struct Part<'a, L> {
    pub span: Range<u64>,
    /// It is empty if the pages are dataless.
    pub contents: &'a [Box<Block>],
    pub label: L,
}

impl<L> Default for PageRuns<L> {
    fn default() -> Self {
        Self { runs: BTreeMap::new() }
    }
}

impl<L: Copy> PageRuns<L> {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// No run may overlap the new one.
    pub fn insert(&mut self, first: u64, pages: Pages, label: L) {
        self.runs.insert(first, (pages, label));
    }

    /// The start of the run that holds `page`, or else `page` itself.
    fn start_for(&self, page: u64) -> u64 {
        let last = self.runs.range(..=page).next_back();
        last.filter(|(first, (pages, _))| **first + pages.count() > page).map_or(page, |it| *it.0)
    }

    pub fn within(&self, span: Range<u64>) -> impl Iterator<Item = Part<'_, L>> {
        let start = if span.is_empty() { span.end } else { self.start_for(span.start) };
        self.runs.range(start..span.end).map(move |(&first, (pages, label))| {
            let span = span.start.max(first)..span.end.min(first + pages.count());
            let indexes = (span.start - first) as usize..(span.end - first) as usize;
            Part { span, contents: pages.contents().get(indexes).unwrap_or(&[]), label: *label }
        })
    }

    /// Removes the first of the parts that lie in `span`, and returns it with its first page.
    pub fn take_first(&mut self, span: Range<u64>) -> Option<(u64, Pages, L)> {
        if span.is_empty() {
            return None;
        }
        let start = self.start_for(span.start);
        let (&start, run) = self.runs.range_mut(start..span.end).next()?;
        let first = start.max(span.start);
        let (mut pages, label) = match first - start {
            0 => self.runs.remove(&start)?,
            kept => (run.0.split_off(kept), run.1),
        };
        if first + pages.count() > span.end {
            self.insert(span.end, pages.split_off(span.end - first), label);
        }
        Some((first, pages, label))
    }
}
