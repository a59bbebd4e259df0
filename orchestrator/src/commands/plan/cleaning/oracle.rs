//! Logs that know the future: a block goes to the log of the time until it dies, in segments.

use anyhow::Context;
use smrlab_fs::strategy::{Attributes, Blocks, Logs};

use super::{Event, Workload};

const LAST_LOG: u8 = 5;
const NEVER: u64 = u64::MAX;

pub struct Oracle {
    /// For each write, the time at which its block is overwritten or discarded.
    deaths: Vec<u64>,
    segment: u64,
}

impl Oracle {
    pub fn of(workload: &impl Workload, segment: u32) -> anyhow::Result<Self> {
        let (mut deaths, mut last_writes) = (Vec::new(), Vec::new());
        (deaths.try_reserve_exact(workload.writes() as usize))
            .and_then(|()| last_writes.try_reserve_exact(workload.addresses().len()))
            .context("the oracle needs 8 bytes for each write and each block")?;
        last_writes.resize(workload.addresses().len(), NEVER);
        for event in workload.events() {
            let now = deaths.len() as u64;
            let (Event::Write(index) | Event::Discard(index)) = event;
            let last_write = &mut last_writes[index as usize];
            if let Some(death) = deaths.get_mut(std::mem::replace(last_write, NEVER) as usize) {
                *death = now;
            }
            if let Event::Write(_) = event {
                *last_write = now;
                deaths.push(NEVER);
            }
        }
        Ok(Self { deaths, segment: segment.into() })
    }

    /// A block's note is the time of its death.
    fn log_of(&self, blocks: &Blocks) -> u8 {
        (blocks.note.saturating_sub(blocks.now) / self.segment).min(LAST_LOG.into()) as u8
    }
}

impl Logs for Oracle {
    fn count(&self) -> u8 {
        LAST_LOG + 1
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        blocks.note = self.deaths[blocks.now as usize];
        self.log_of(blocks)
    }

    fn for_moved(&mut self, _: u8, blocks: &mut Blocks) -> u8 {
        self.log_of(blocks)
    }
}
