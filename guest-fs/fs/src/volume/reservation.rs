//! The right to make one change.

use std::ops::Range;

use super::{Transaction, Volume};
use crate::data::{DataReader, extents};
use crate::error::Result;
use crate::format::inode::Ino;
use crate::namespace::inodes;
use crate::protection::Decoder;
use crate::space::{Budget, Victim};

/// Proves that one change can be made now and committed later.
///
/// It borrows the volume. Committing, cleaning and encoding all need `&mut Volume`, so the compiler
/// rules them out from when the reservation is granted until it is applied or cancelled.
#[must_use]
pub struct Reservation<'v> {
    volume: &'v mut Volume,
}

impl<'v> Reservation<'v> {
    pub(super) fn new(volume: &'v mut Volume) -> Self {
        Self { volume }
    }

    /// Spends the reservation on `change`. If that fails after it has changed anything, the volume
    /// stops, so half of a change is never committed.
    pub fn apply<T>(self, change: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        let state = |volume: &Volume| (volume.store.edits(), volume.data.dirty_pages());
        let before = state(self.volume);
        let Volume { store, space, data, protection, clock, .. } = &mut *self.volume;
        let data = data.writer(store, space);
        match change(&mut Transaction::new(data, protection.deferred_mut(), *clock)) {
            Err(error) if before == state(self.volume) => Err(error),
            outcome => self.volume.stop_on_error(|Volume { space, store, .. }| {
                let value = outcome?;
                space.save(store).map(|()| value)
            }),
        }
    }

    /// Gives the volume back unchanged, for a caller that has to make more space first.
    pub fn cancel(self) -> &'v mut Volume {
        self.volume
    }

    pub fn budget(&self) -> Budget<'_> {
        self.volume.budget()
    }

    /// See [`Volume::max_change`].
    pub fn max_change(&self, wanted: u64) -> u64 {
        self.volume.max_change(wanted)
    }

    pub fn commits(&self) -> u64 {
        self.volume.commits()
    }

    pub fn reader(&mut self) -> Result<DataReader<'_>> {
        self.volume.reader()
    }

    pub fn decoder(&mut self) -> Result<Decoder<'_>> {
        self.volume.decoder()
    }

    /// See [`Volume::fence`].
    pub fn fence<'a>(&mut self, victims: impl IntoIterator<Item = &'a Victim>) -> Result<()> {
        self.volume.fence(victims)
    }
}

/// Makes a hole of the logical sectors in `span`, in as many changes as that takes. It calls
/// `reserve` before each.
pub fn punch(
    volume: &mut Volume,
    ino: Ino,
    span: Range<u64>,
    mut reserve: impl FnMut(&mut Volume) -> Result<Reservation<'_>>,
) -> Result<()> {
    while volume.reader()?.dirty_spans(ino, span.clone()).next().is_some()
        || extents::first(volume.tree()?, ino, span.clone())?.is_some()
    {
        reserve(volume)?.apply(|change| {
            let mut file = inodes::get(change.editor(), ino)?;
            change.punch(&mut file, span.clone())
        })?;
    }
    Ok(())
}
