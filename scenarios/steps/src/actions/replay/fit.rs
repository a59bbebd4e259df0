//! Adapts a trace's requests to a target with another sector size or a smaller capacity.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_traces::{Operation, TraceRequest};
use smrlab_units::{Extent, Lba, SectorSize, Sectors};

use crate::StepError;
use crate::blocks::Blocks;

/// What happens to a request that ends beyond the drive or array.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Oversize {
    /// Its offset is taken modulo the capacity, and moved back if it would then cross the end.
    #[default]
    Wrap,
    /// It is left out.
    Skip,
    /// The step ends with an error.
    Fail,
}

/// Takes the start of `extent` modulo `range`, and moves it back if it would then cross the end.
pub(crate) fn wrapped(extent: Extent, range: Extent) -> Extent {
    let length = extent.length.min(range.length);
    let start = (extent.start - range.start).0 % range.length.0.max(1);
    Extent::new(range.start + Sectors(start).min(range.length - length), length)
}

pub(super) struct Fit {
    sector_size: SectorSize,
    capacity: Sectors,
    oversize: Oversize,
    beyond: u64,
    unaligned: u64,
    empty: u64,
}

impl Fit {
    pub fn new(blocks: &Blocks, oversize: Oversize) -> Self {
        Self {
            sector_size: blocks.sector_size(),
            capacity: blocks.capacity(),
            oversize,
            beyond: 0,
            unaligned: 0,
            empty: 0,
        }
    }

    /// The sectors of a read, write or discard, or `None` if it is left out.
    pub fn place(&mut self, request: &TraceRequest) -> Result<Option<Extent>, StepError> {
        let size = self.sector_size;
        let [down, up] = [SectorSize::sectors_within, SectorSize::sectors_holding];
        let discards = request.operation == Operation::Discard;
        // A discard is rounded inwards, because the rest of a partly covered sector must be kept.
        let (first, last) = if discards { (up, down) } else { (down, up) };
        let extent =
            Extent::between(Lba(first(size, request.offset).0), Lba(last(size, request.end()).0));
        if request.length.0 == 0 || extent.is_empty() {
            self.empty += 1;
            return Ok(None);
        }
        self.unaligned += u64::from(size.bytes_in(extent.length) != request.length);
        if extent.end().0 <= self.capacity.0 {
            return Ok(Some(extent));
        }
        self.beyond += 1;
        match self.oversize {
            Oversize::Wrap => Ok(Some(wrapped(extent, Extent::new(Lba(0), self.capacity)))),
            Oversize::Skip => Ok(None),
            Oversize::Fail => Err(StepError::input(format!(
                "a request of the trace ends at byte {}, beyond the capacity of {}",
                request.end().0,
                size.bytes_in(self.capacity)
            ))),
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = String> + use<> {
        let (size, capacity) = (self.sector_size, self.sector_size.bytes_in(self.capacity));
        let outcome = if self.oversize == Oversize::Wrap { "wrapped around" } else { "left out" };
        let notes = [
            (
                self.beyond,
                format!("Requests beyond {capacity}, {outcome} (--oversize changes that)"),
            ),
            (self.unaligned, format!("Requests rounded to whole {size}-byte sectors")),
            (self.empty, "Requests for no whole sector, left out".to_owned()),
        ];
        let notes = notes.into_iter().filter(|&(count, _)| count > 0);
        notes.map(|(count, what)| format!("{what}: {count}."))
    }
}
