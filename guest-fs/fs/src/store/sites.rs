//! Chooses the sites of the superblock. A mount has to find one before it has read anything, so
//! they are picked from a short list of places that follows from the drive alone.

use crate::block::{MAX_BURST, Run};
use crate::disk::{Disk, Zone};
use crate::error::Result;
use crate::format::node::MAX_COPIES;
use crate::format::superblock::{MAX_SITES, SITE_BLOCKS, SUPERBLOCKS};
use crate::layout::DiskLayout;

/// How far apart copies lie: about 4 MiB, since more would lengthen the seeks of every commit. On
/// tracks of about 1 MiB, the heads would just miss a copy at exactly 4 MiB, and wait a revolution.
pub(super) const FAR: u64 = 1044;
/// The second site is at the first of these offsets that fits.
const FAR_OFFSETS: [u64; 2] = [FAR, 512 - SITE_BLOCKS];
/// Sites lie in the first this many conventional zones that work.
const MAX_ZONES: usize = 32;

/// The place in `run` for a site that is far from its start.
fn far_in(run: Run) -> u64 {
    let last = run.blocks.saturating_sub(SITE_BLOCKS);
    run.start + FAR_OFFSETS.into_iter().find(|&offset| offset <= last).unwrap_or(last)
}

/// The first is as long as the site of a filesystem that was made in format 1.
fn candidates_in(run: Run) -> [Run; 2] {
    [Run::new(run.start, SUPERBLOCKS), Run::new(far_in(run), SITE_BLOCKS)].map(|it| it.within(run))
}

/// The sites of a new filesystem. On zones, those after the second stand by for a zone's failure.
pub fn choose(disk: &mut Disk, layout: DiskLayout) -> Result<Vec<u64>> {
    if !layout.is_zoned() {
        return Ok(vec![0, far_in(Run::new(0, layout.data_start))]);
    }
    let zones = disk.conventional_zones()?;
    let working: Vec<_> = zones.iter().filter(|zone| zone.is_writable).take(MAX_ZONES).collect();
    let mut sites: Vec<u64> = Vec::new();
    for zone in &working {
        if sites.last().is_none_or(|last| zone.run.start >= last + MAX_BURST) {
            sites.push(zone.run.start);
        }
    }
    sites.truncate(MAX_SITES);
    sites.extend(working.last().filter(|_| sites.len() == 1).map(|zone| far_in(zone.run)));
    Ok(sites)
}

/// The places at which a filesystem may have a site, in the order in which to try them.
#[derive(Default)]
pub struct Candidates {
    pub writable: Vec<Run>,
    /// These may hold what an earlier filesystem left, since `mkfs` cannot erase them.
    pub in_failed_zones: Vec<Run>,
}

impl Candidates {
    pub fn of(disk: &mut Disk) -> Result<Self> {
        let mut found = Self::default();
        if disk.is_zoned() {
            for Zone { run, is_writable, .. } in disk.conventional_zones()? {
                let list =
                    if is_writable { &mut found.writable } else { &mut found.in_failed_zones };
                list.extend(candidates_in(run));
                if found.writable.len() == 2 * MAX_ZONES {
                    break;
                }
            }
        } else {
            let plain = DiskLayout::of(disk, disk.blocks())?;
            let layouts = (0..=MAX_COPIES).map(|it| plain.for_far_copies(it));
            let areas = layouts.chain([plain]).map(|it| Run::new(0, it.data_start.min(it.blocks)));
            found.writable = areas.flat_map(candidates_in).collect();
            found.writable.sort_unstable();
            found.writable.dedup();
        }
        Ok(found)
    }

    pub fn all(&self) -> impl Iterator<Item = Run> {
        self.writable.iter().chain(&self.in_failed_zones).copied()
    }
}
