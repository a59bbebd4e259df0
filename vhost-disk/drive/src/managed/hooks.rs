//! Where the host's sectors meet the medium: directly, or through a translation layer.

use std::io;

use smrlab_mechanics::Work;
use smrlab_units::{Extent, Time};

use super::Managed;
use crate::Drive;
use crate::medium::Medium;
use crate::medium::state::Content;

impl Drive {
    /// Must follow every change to the medium that the layer did not make itself.
    pub(crate) fn recover_translation(&mut self) -> io::Result<()> {
        self.managed.as_mut().map_or(Ok(()), |managed| managed.recover(&mut self.medium))
    }

    pub(crate) fn read_medium(&self, sectors: Extent, buffer: &mut [u8]) -> io::Result<()> {
        match &self.managed {
            Some(managed) => managed.read(&self.medium, sectors, buffer),
            None => self.medium.read(sectors, buffer),
        }
    }

    /// The runs of `sectors` that are corrupt, or blank where that is damage.
    pub(crate) fn unreadable(&self, sectors: Extent) -> impl Iterator<Item = (Extent, Content)> {
        let translated =
            self.managed.iter().flat_map(move |it| it.unreadable(&self.medium, sectors));
        let direct = self
            .managed
            .is_none()
            .then(|| self.medium.state().unreadable(sectors, self.config.overlapping_part()));
        translated.map(|run| (run, Content::Corrupt)).chain(direct.into_iter().flatten())
    }

    /// Has the layer make a change, past the cache if `forced`. `None` if the drive has no layer.
    pub(crate) fn translate(
        &mut self,
        forced: bool,
        change: impl FnOnce(&mut Managed, &mut Medium) -> io::Result<()>,
    ) -> Option<io::Result<()>> {
        let changed = change(self.managed.as_mut()?, &mut self.medium);
        // The layer's changes build on each other, so none can be forced out alone.
        Some(if forced || !self.write_cache { changed.and(self.medium.flush()) } else { changed })
    }

    /// Lets the layer clean, if the drive has had a pause until `now`.
    pub(crate) fn use_pause(&mut self, now: Time) {
        let frozen = self.is_read_only() || self.medium.state().dead;
        let Some(managed) = self.managed.as_mut().filter(|_| !frozen) else { return };
        let (medium, mechanism) = (&mut self.medium, &mut self.mechanism);
        if let Err(error) = managed.use_pause(medium, mechanism, &mut self.counters, now) {
            self.blame_host(error);
        }
    }

    /// Queues the time of the command that was just carried out.
    pub(crate) fn submit(&mut self, id: u64, arrival: Time, work: Work) {
        let Some(managed) = &mut self.managed else {
            return self.mechanism.submit(id, arrival, work);
        };
        let steps = managed.steps_for(work, &mut self.counters, arrival);
        self.mechanism.submit_steps(id, arrival, &steps);
    }
}
