//! The rules of each kind of drive: what it accepts, where data goes, and what a write destroys.
//!
//! A kind is one module here that implements [`Media`], and one line in [`power_on`].

mod caveat_scriptor;
mod conventional;
pub(crate) mod drive_managed;
pub(crate) mod host_managed;

use std::io;

use smrlab_mechanics::{Mechanism, Work};
use smrlab_scsi::Sense;
use smrlab_units::{Bytes, Extent, Lba, Time};

use crate::cache::Cache;
use crate::state::{Content, Edit, MediumState};
use crate::{CacheFill, Cliff, Counters, DriveConfig, MediaLayout};
use caveat_scriptor::CaveatScriptor;
use conventional::Conventional;
use drive_managed::DriveManaged;
use host_managed::{HostManaged, Zones};

/// Starts the media of a drive from what `cache` holds, which is nothing on a new drive.
pub(crate) fn power_on(config: &DriveConfig, cache: &mut Cache) -> io::Result<Box<dyn Media>> {
    Ok(match &config.layout {
        MediaLayout::Conventional => Box::new(Conventional),
        &MediaLayout::CaveatScriptor { dnor, did, unshingled, on_damage } => {
            let shingles = smrlab_scsi::Shingles { dnor, did, unshingled };
            Box::new(CaveatScriptor::new(config, shingles, on_damage))
        }
        MediaLayout::HostManaged(zoning) => Box::new(HostManaged::new(config, zoning)),
        &MediaLayout::DriveManaged(banding) => {
            Box::new(DriveManaged::power_on(config, banding, cache)?)
        }
    })
}

/// One kind of drive. The defaults are those of a conventional drive, which keeps each sector at
/// its own address.
///
/// Extents are the host's, and the caller has checked that they lie on the drive. Whatever must
/// survive a power cut has to go through the [`Cache`] as an [`Edit`].
pub(crate) trait Media: Send {
    /// Refuses a read that breaks a rule of this kind. `extent` may be empty.
    fn check_read(&self, _state: &MediumState, _extent: Extent) -> Result<(), Sense> {
        Ok(())
    }

    /// Refuses a write that breaks a rule of this kind. `extent` may be empty.
    fn check_write(&self, _state: &MediumState, _extent: Extent) -> Result<WriteMode, Sense> {
        Ok(WriteMode::Random)
    }

    /// Stores a write. It has passed [`Media::check_write`], unless a fault misdirected it.
    fn write(&mut self, cache: &mut Cache, write: MediaWrite<'_>) -> io::Result<Written> {
        let edits = vec![Edit::Fill(write.extent, write.stage(cache)?)];
        write.apply(cache, edits, write.extent)?;
        Ok(Written { footprint: write.extent, damaged: None })
    }

    /// Unmaps sectors. With `durable`, the change bypasses the cache.
    fn discard(&mut self, cache: &mut Cache, extent: Extent, durable: bool) -> io::Result<()> {
        let edits = vec![Edit::Fill(extent, Content::Blank)];
        match durable {
            true => cache.write_through(edits, &[extent]),
            false => cache.write_back(edits, extent, Bytes(0)),
        }
    }

    /// Durably replaces sectors that a power cut interrupted. It takes no time and damages nothing.
    fn roll_back(&mut self, cache: &mut Cache, fills: &[(Extent, Content)]) -> io::Result<()> {
        let edits = fills.iter().map(|&(extent, content)| Edit::Fill(extent, content));
        cache.write_through(edits.collect(), &[])
    }

    /// Where the medium keeps `extent`, and the content that reads as zeroes there.
    fn zeroing(&self, extent: Extent) -> Vec<(Extent, Content)> {
        vec![(extent, Content::Blank)]
    }

    /// Copies out what the sectors hold, whether or not they are damaged.
    fn read(&self, cache: &Cache, extent: Extent, buffer: &mut [u8]) -> io::Result<()> {
        cache.read(extent, buffer)
    }

    /// Whether the cache holds sectors at the host's addresses, so that reads can go straight to it.
    fn is_identity_mapped(&self) -> bool {
        true
    }

    /// The damaged runs of `extent`, in order.
    fn damage<'a>(&'a self, state: &'a MediumState, extent: Extent) -> DamagedRuns<'a> {
        destroyed_runs(state, extent)
    }

    /// The part of a run of the platters that the report's map draws as damaged.
    fn damage_on_map(&self, run: Extent, content: Content) -> Option<Extent> {
        (content == Content::Destroyed).then_some(run)
    }

    /// Forgets what is kept in volatile memory, after the cache has lost its dirty changes.
    fn power_cycle(&mut self, _cache: &mut Cache) -> io::Result<()> {
        Ok(())
    }

    /// Queues the mechanical work of the command that was just executed.
    fn submit(&mut self, mechanism: &mut Mechanism, command: Submission) {
        mechanism.submit(command.id, command.arrival, command.work);
    }

    /// Does background work in the idle time that ends at `now`, if there was any.
    fn use_idle_time(
        &mut self,
        _cache: &mut Cache,
        _mechanism: &mut Mechanism,
        _now: Time,
    ) -> io::Result<()> {
        Ok(())
    }

    /// What HEAD POSITION reports.
    fn head_position(&self, mechanism: &Mechanism) -> Lba {
        mechanism.head()
    }

    /// The counters that only this kind keeps. The others are zero.
    fn counters(&self) -> Counters {
        Counters::default()
    }

    fn cliff(&self) -> Option<Cliff> {
        None
    }

    fn cache_fill(&self) -> Option<CacheFill> {
        None
    }

    /// The zone state machine, if the host sees zones.
    fn zones(&self) -> Option<&Zones> {
        None
    }

    fn zones_mut(&mut self) -> Option<&mut Zones> {
        None
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteMode {
    /// The write may go to any address, and moves no write pointer.
    Random,
    /// The write starts at the write pointer of a sequential zone, and advances it.
    Append,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum WriteData<'a> {
    Zeroes,
    Buffer(&'a [u8]),
    /// The data is in the image's free space already.
    Staged(Content),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct MediaWrite<'a> {
    pub extent: Extent,
    pub size: Bytes,
    pub mode: WriteMode,
    pub data: WriteData<'a>,
    /// The write bypasses the cache, because it has FUA or the cache is off.
    pub durable: bool,
    /// The host has marked the data as filesystem metadata.
    pub is_metadata: bool,
}

impl MediaWrite<'_> {
    /// Puts the data into the image. Zeroes become [`Content::Blank`], which takes no memory.
    pub fn stage(&self, cache: &mut Cache) -> io::Result<Content> {
        let content = match self.data {
            WriteData::Zeroes => Content::Zeroes,
            WriteData::Buffer(data) => cache.stage(self.extent.start, data)?,
            WriteData::Staged(content) => content,
        };
        Ok(if content == Content::Zeroes { Content::Blank } else { content })
    }

    /// Applies the write's `edits` atomically, in the cache or durably.
    pub fn apply(&self, cache: &mut Cache, edits: Vec<Edit>, footprint: Extent) -> io::Result<()> {
        match self.durable {
            true => cache.write_through(edits, &[footprint]),
            false => cache.write_back(edits, footprint, self.size),
        }
    }
}

/// What a write did besides storing its data.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Written {
    /// Writes whose footprints overlap reach the medium in the order of their arrival.
    pub footprint: Extent,
    /// Other sectors of the host whose data it destroyed.
    pub damaged: Option<Extent>,
}

/// Why sectors do not hold their data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Damage {
    /// A write to them was interrupted. Reads fail.
    Destroyed,
    /// A write to an overlapping track erased them, or they were never written. Reads fail.
    Shingled,
    /// The same, but reads succeed and return noise.
    ShingledSilently,
}

pub(crate) type DamagedRuns<'a> = Box<dyn Iterator<Item = (Extent, Damage)> + 'a>;

fn destroyed_runs(state: &MediumState, extent: Extent) -> DamagedRuns<'_> {
    match state.may_have_destroyed_sectors() {
        true => Box::new(state.destroyed(extent).map(|run| (run, Damage::Destroyed))),
        // Boxing an empty iterator allocates nothing, which keeps the usual read cheap.
        false => Box::new(std::iter::empty()),
    }
}

/// A command that has taken effect, on its way to the mechanism.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Submission {
    pub id: u64,
    pub arrival: Time,
    /// In the host's sectors.
    pub work: Work,
    /// How many writes the host has sent, this command included, and their size.
    pub writes_so_far: u64,
    pub bytes_written_so_far: Bytes,
}
