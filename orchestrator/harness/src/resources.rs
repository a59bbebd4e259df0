//! The CPUs and memory that a run needs, and how many runs fit on this machine.

use std::fs;
use std::num::NonZeroUsize;
use std::path::Path;

use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use smrlab_scenario::{Action, Cell};
use smrlab_steps::Step;
use smrlab_units::Bytes;

/// A generous estimate of what a run uses besides its guest's memory: QEMU, caches and oracles.
const MEMORY_OVERHEAD: Bytes = Bytes::mib(512);
/// The image of a dataless run holds only metadata, which is less than this part of the drive.
const DATALESS_SHARE: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Resources {
    pub cpus: usize,
    pub memory: Bytes,
}

impl Resources {
    pub fn needed_by(cell: &Cell) -> Self {
        let guest = cell.guest.as_ref();
        Self {
            cpus: guest.map_or(1, |guest| guest.cpus as usize),
            memory: guest.map(|guest| guest.memory).unwrap_or_default() + MEMORY_OVERHEAD,
        }
    }

    /// Like [`Self::needed_by`], with the drives' scratch images if `folder` keeps them in memory.
    pub fn needed_with_images_in(folder: &Path, cell: &Cell) -> Self {
        let needed = Self::needed_by(cell);
        let Some(room) = room_in_memory(folder) else { return needed };
        let sizes = cell.drives.iter().map(|it| it.config.sector_size.bytes_in(it.config.capacity));
        let is_dataless = cell.steps.iter().any(
            |step| matches!(&step.action, Action::Step(Step::Mount(options)) if options.dataless),
        );
        let capacity = sizes.fold(Bytes(0), |sum, size| sum + size);
        let images = if is_dataless { Bytes(capacity.0 / DATALESS_SHARE) } else { capacity };
        Self { memory: needed.memory + images.min(room), ..needed }
    }

    /// What this machine has free, within the limits of our container or job.
    pub fn available() -> Self {
        let cpus = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let limits = memory_limits(&groups, Path::new("/sys/fs/cgroup"));
        Self { cpus, memory: limits.into_iter().chain(free_memory()).min().unwrap_or(Bytes(0)) }
    }

    /// How many of the largest of `needs` fit at once. It is never less than one.
    pub fn max_concurrent(self, needs: impl Iterator<Item = Self>) -> usize {
        let fitting = |each: Self| {
            (self.cpus / each.cpus.max(1)).min(self.memory.as_usize() / each.memory.as_usize())
        };
        needs.map(fitting).min().unwrap_or(1).max(1)
    }
}

/// The free space of `folder`, if its files are kept in memory.
fn room_in_memory(folder: &Path) -> Option<Bytes> {
    let stats = statfs(folder).ok().filter(|stats| stats.filesystem_type() == TMPFS_MAGIC)?;
    let block = Bytes(u64::try_from(stats.block_size()).ok()?);
    // A tmpfs with no limit reports no blocks.
    Some(if stats.blocks() == 0 { Bytes(u64::MAX) } else { block * stats.blocks_available() })
}

fn free_memory() -> Option<Bytes> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    Some(Bytes::kib(line.split_whitespace().next()?.parse().ok()?))
}

/// The memory limits of this process's cgroups and their ancestors, under cgroup v1 or v2.
fn memory_limits(groups: &str, root: &Path) -> Vec<Bytes> {
    let own = groups.lines().filter_map(|line| line.split_once(":/"));
    let files = own.flat_map(|(_, group)| Path::new(group).ancestors()).flat_map(|group| {
        let old = root.join("memory").join(group).join("memory.limit_in_bytes");
        [root.join(group).join("memory.max"), old]
    });
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok().map(Bytes)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scarcer_of_cores_and_memory_decides() {
        let of = |cpus, gib| Resources { cpus, memory: Bytes::gib(gib) };
        let fitting = |needs: &[Resources]| of(16, 32).max_concurrent(needs.iter().copied());
        assert_eq!(fitting(&[of(1, 1)]), 16);
        assert_eq!(fitting(&[of(1, 1), of(4, 1)]), 4);
        assert_eq!(fitting(&[of(1, 10), of(4, 1)]), 3);
        assert_eq!(fitting(&[of(64, 64)]), 1);
    }

    #[test]
    fn only_a_folder_in_memory_has_room_there() {
        assert!(room_in_memory(Path::new("/dev/shm")) > Some(Bytes(0)));
        assert_eq!(room_in_memory(Path::new("/proc")), None);
    }

    #[test]
    fn a_limit_on_a_group_above_ours_counts() {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir_all(root.path().join("job/step")).unwrap();
        fs::write(root.path().join("job/memory.max"), "4096\n").unwrap();
        fs::write(root.path().join("job/step/memory.max"), "max\n").unwrap();
        assert_eq!(memory_limits("0::/job/step\n", root.path()), [Bytes(4096)]);
    }
}
