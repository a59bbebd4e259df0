//! Commands that combine stored data with the data sent: in one pass, or in the controller.

use std::collections::VecDeque;
use std::io;

use smrlab_mechanics::Work;
use smrlab_scsi::{Operator, Sense};
use smrlab_units::{Bytes, Extent, Time};

use super::Job;
use crate::Drive;
use crate::crashes::Effect;
use crate::medium::state::{Content, Edit};

/// What the drive holds at most for XDREAD, and again for unfinished composite operations.
const BUFFER_SIZE: Bytes = Bytes::mib(256);
/// Each is looked at when a command arrives.
const MAX_BUFFERS: usize = 1 << 16;

/// Data held in the controller under a key, oldest first.
#[derive(Debug)]
pub(crate) struct Buffers<K> {
    held: VecDeque<(K, Vec<u8>)>,
    size: Bytes,
}

impl<K> Default for Buffers<K> {
    fn default() -> Self {
        Self { held: VecDeque::new(), size: Bytes(0) }
    }
}

impl<K> Buffers<K> {
    fn check_room(&self, size: Bytes) -> Result<(), Sense> {
        let fits = self.size + size <= BUFFER_SIZE && self.held.len() < MAX_BUFFERS;
        if fits { Ok(()) } else { Err(Sense::INSUFFICIENT_RESOURCES) }
    }

    fn hold(&mut self, key: K, data: Vec<u8>) {
        self.size += Bytes::of(&data);
        self.held.push_back((key, data));
    }

    fn take(&mut self, wanted: impl Fn(&K) -> bool) -> Option<(K, Vec<u8>)> {
        let taken = self.held.remove(self.held.iter().position(|(key, _)| wanted(key))?)?;
        self.size -= Bytes::of(&taken.1);
        Some(taken)
    }
}

/// The results of XDWRITE, until XDREAD collects them.
pub(crate) type XorResults = Buffers<Extent>;

/// The old data of composite operations whose time has not passed yet. They took effect when they
/// arrived, so a power cut has to take them back.
pub(crate) type CompositeLog = Buffers<(u64, Extent)>;

impl CompositeLog {
    pub(super) fn finish(&mut self, id: u64) {
        if let Some(((_, done), _)) = self.take(|&(held, _)| held == id) {
            // Taking back an earlier one would now take back this one too.
            self.forget(|&(held, extent)| held < id && extent.intersection(done).is_some());
        }
    }

    /// A later command has replaced these sectors.
    pub(super) fn supersede(&mut self, replaced: Extent) {
        self.forget(|(_, extent)| extent.intersection(replaced).is_some());
    }

    fn forget(&mut self, unwanted: impl Fn(&(u64, Extent)) -> bool) {
        while self.take(&unwanted).is_some() {}
    }
}

impl Drive {
    pub(super) fn composite(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        operator: Operator,
    ) -> Result<(), Sense> {
        let permit = self.check_write(extent)?;
        self.composites.check_room(permit.size)?;
        let sent = job.sent(permit.size)?;
        let Some((old, retries)) = self.fetch_old(job, extent)? else { return Ok(()) };
        let mut new = old.clone();
        operator.apply(&mut new, &sent);
        job.work = Work::Composite { extent, retries };
        self.lay_down(permit, Some(&new), true)?;
        self.note(|| Effect::WasComposite);
        self.counters.composite_ops += 1;
        self.composites.hold((job.id, extent), old);
        Ok(())
    }

    /// Of the unfinished composite operations, the one that was `writing` is completed by the
    /// battery or left corrupt, and the others leave their sectors as they were.
    pub(crate) fn interrupt_composites(&mut self, writing: Option<u64>) -> io::Result<()> {
        let mut corrupt = None;
        if let Some(id) = writing {
            let running = self.composites.held.iter().find(|((held, _), _)| *held == id);
            corrupt = running.map(|((_, extent), _)| *extent).filter(|_| !self.config.battery);
            self.composites.finish(id);
        }
        let mut fills = Vec::new();
        for ((_, extent), old) in std::mem::take(&mut self.composites).held.into_iter().rev() {
            fills.push((extent, self.medium.store(extent.start, &old)?));
        }
        fills.extend(corrupt.map(|extent| (extent, Content::Corrupt)));
        let translated = self.translate(true, |layer, medium| layer.restore(medium, &fills));
        let edits = fills.into_iter().map(|(extent, content)| Edit::Fill(extent, content));
        translated.unwrap_or_else(|| self.medium.change_durably(edits.collect(), &[]))
    }

    pub(super) fn xd_write(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        force_unit_access: bool,
        disable_write: bool,
    ) -> Result<(), Sense> {
        let permit = if disable_write { None } else { Some(self.check_write(extent)?) };
        let size = self.check_transfer(extent)?;
        self.xor_results.check_room(size)?;
        let sent = job.sent(size)?;
        let Some((mut difference, retries)) = self.fetch_old(job, extent)? else { return Ok(()) };
        Operator::Xor.apply(&mut difference, &sent);
        if let Some(permit) = permit {
            job.work = Work::ReadThenWrite { extent, retries };
            self.put(permit, Some(&sent), force_unit_access)?;
        }
        self.xor_results.hold(extent, difference);
        Ok(())
    }

    pub(super) fn xd_read(&mut self, job: &mut Job<'_>, extent: Extent) -> Result<(), Sense> {
        let destination = job.destination(self.check_transfer(extent)?)?;
        if extent.is_empty() {
            return Ok(());
        }
        let (_, result) =
            self.xor_results.take(|&held| held == extent).ok_or(Sense::INVALID_FIELD)?;
        if let Some(destination) = destination {
            destination.copy_from_slice(&result);
        }
        job.work = Work::Transfer { length: extent.length };
        Ok(())
    }

    pub(super) fn xp_write(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        force_unit_access: bool,
    ) -> Result<(), Sense> {
        let permit = self.check_write(extent)?;
        let sent = job.sent(permit.size)?;
        let Some((mut data, retries)) = self.fetch_old(job, extent)? else { return Ok(()) };
        Operator::Xor.apply(&mut data, &sent);
        job.work = Work::ReadThenWrite { extent, retries };
        self.put(permit, Some(&data), force_unit_access)
    }

    /// The stored data and the time spent on retries, or `None` for an empty extent. If a sector
    /// cannot be read, the command ends as a failed read, with nothing written.
    fn fetch_old(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
    ) -> Result<Option<(Vec<u8>, Time)>, Sense> {
        let mut old = vec![0; self.check_read(extent)?.as_usize()];
        if extent.is_empty() {
            return Ok(None);
        }
        let fetched = self.fetch(extent, Some(&mut old))?;
        job.work = fetched.work(true);
        fetched.result().map(|()| Some((old, fetched.retries)))
    }
}
