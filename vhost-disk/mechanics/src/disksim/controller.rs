//! DiskSim's parameters for the cache, the bus, the overheads and the queue.

use std::path::{Path, PathBuf};

use smrlab_units::{Bytes, Sectors, Time};

use super::parameters::Block;
use super::{ImportError, syntax};
use crate::BLOCK;
use crate::model::{BusSpec, CacheSpec, Model, Overheads, QueueSpec, ReadAheadBound};
use crate::scheduler::SchedulerName;

/// Fills in the controller's part of the model. Returns whether writes are cached, and the
/// scheduler.
pub(super) fn import(
    disk: &Block,
    model: &mut Model,
    notes: &mut Vec<String>,
) -> Result<(bool, SchedulerName), ImportError> {
    model.read_on_arrival = disk.flag("Immediate buffer read")?;
    model.write_on_arrival = disk.flag("Immediate buffer write")?;
    model.cache = cache(disk)?;
    model.bus = bus(disk, notes)?;
    model.overheads = overheads(disk, "read")?;
    model.overheads_after_write = Some(overheads(disk, "write")?);
    // Commands that do not fit in the disk's queue would wait in the host and be scheduled there.
    // The model has no host scheduler, so a deeper drive queue stands in for it.
    let length: u32 = disk.integer("Max queue length")?;
    model.queue =
        QueueSpec { lag: 0, depth: length.max(QueueSpec::default().depth), overlap: length > 1 };
    for name in [
        "Allow almost read hits",
        "Stop prefetch in sector",
        "Calc sector by sector",
        "Combine seq writes",
        "Immed transfer partial hit",
        "Read directly to buffer",
        "Set watermark by reqsize",
        "Write hit stop prefetch",
    ] {
        disk.accept(name, "1");
    }
    Ok((disk.flag("Fast write level")?, scheduler(disk, notes)?))
}

fn cache(disk: &Block) -> Result<CacheSpec, ImportError> {
    let size = |name| Ok(BLOCK.bytes_in(Sectors(disk.get(name)?.integer()?)));
    let segment_size = size("Segment size (in blks)")?;
    let segments: u32 = disk.get("Number of buffer segments")?.integer()?;
    let caching = disk.flag("Enable caching in buffer")?;
    // Reads can neither use nor hit a segment that is set aside for writes.
    let separate = disk.flag("Use separate write segment")?;
    let mut cache = CacheSpec {
        segments: if caching { segments.saturating_sub(separate.into()).max(1) } else { 0 },
        segment_size,
        read_ahead_on_hit: disk.flag("Read-ahead on idle hit")?,
        read_behind: disk.flag("Read any free blocks")?,
        keep_written: disk.flag("Allow read hits on write data")? && !separate,
        write_segments: disk.integer::<u32>("Maximum number of write segments")?.max(1),
        reads_first: false,
        ..CacheSpec::default()
    };
    // As in DiskSim, scheme 4 ignores every other limit, and a maximum read-ahead overrides
    // `Read-ahead over requested`.
    let scheme = disk.get("Buffer continuous read")?;
    cache.read_ahead_within = match scheme.integer::<u32>()? {
        0 => return Ok(cache),
        1 => ReadAheadBound::Track,
        2 => ReadAheadBound::Cylinder,
        3 => ReadAheadBound::Drive,
        4 => {
            let read_ahead_within = ReadAheadBound::Stream;
            return Ok(CacheSpec { read_ahead: Bytes::gib(1), read_ahead_within, ..cache });
        }
        _ => return Err(scheme.error("must be from 0 to 4")),
    };
    cache.read_ahead = size("Maximum read-ahead (blks)")?;
    disk.accept("Read-ahead over requested", "1");
    if cache.read_ahead == Bytes(0) {
        cache.read_ahead = segment_size;
        cache.keep_request = !disk.flag("Read-ahead over requested")?;
    }
    Ok(cache)
}

/// The overheads of a command that follows one of the kind `previous`, which is "read" or "write".
fn overheads(disk: &Block, previous: &str) -> Result<Overheads, ImportError> {
    let scale = disk.find("Time scale for overheads").map_or(Ok(1.0), |scale| scale.number())?;
    let scaled = |time: Time| Time::from_millis_f64(time.as_millis_f64() * scale);
    let each = disk.time("Per-request overhead time")?;
    let command = |kind| Ok(scaled(each + disk.time(&format!("{kind} over. after {previous}"))?));
    Ok(Overheads {
        read_hit: command("Read hit")?,
        read_miss: command("Read miss")?,
        write_cached: command("Write hit")?,
        write_through: command("Write miss")?,
        read_completion: scaled(disk.time("Read completion overhead")?),
        write_completion: scaled(disk.time("Write completion overhead")?),
    })
}

fn bus(disk: &Block, notes: &mut Vec<String>) -> Result<BusSpec, ImportError> {
    let mut per_block = disk.time("Bulk sector transfer time")?;
    if per_block == Time::ZERO {
        notes.push(match bus_of_simulation(&disk.source.file) {
            Some((file, time)) => {
                per_block = time;
                format!("took the bus's speed from {}", file.display())
            }
            None => "the bus takes no time: set `Bulk sector transfer time`".to_owned(),
        });
    }
    let per_second = (BLOCK.bytes().0 * Time::seconds(1).0).checked_div(per_block.0).map(Bytes);
    let read_watermark = match disk.flag("Set watermark by reqsize")? {
        true => disk.find("High (read) water mark").map_or(Ok(0.0), |mark| mark.number())?,
        false => 0.0,
    };
    Ok(BusSpec { per_second, read_watermark })
}

/// DiskSim's older disks leave the bus speed to the `.parv` file that includes them. This finds
/// such a file beside `diskspecs`, preferring one of the same name, and returns it with the block
/// transfer time of its slowest bus.
fn bus_of_simulation(diskspecs: &Path) -> Option<(PathBuf, Time)> {
    let folder = diskspecs.parent().filter(|folder| !folder.as_os_str().is_empty());
    let entries = std::fs::read_dir(folder.unwrap_or(Path::new("."))).ok()?;
    let mut files: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    files.retain(|file| file.extension().is_some_and(|it| it == "parv") && file.is_file());
    let stem = |file: &Path| file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    files.sort_by_key(|file| (!stem(diskspecs).starts_with(&stem(file)), file.clone()));
    let name = diskspecs.file_name()?.to_str()?;
    files.into_iter().find_map(|file| {
        let text = syntax::read_text(&file).ok()?;
        text.lines().find(|line| line.split_whitespace().eq(["source", name]))?;
        let times = text.lines().filter_map(|line| {
            let value = line.trim().strip_prefix("Read block transfer time")?;
            value.trim_matches([' ', '\t', '=', ',']).parse().ok().map(Time::from_millis_f64)
        });
        Some((file, times.max().filter(|&time| time > Time::ZERO)?))
    })
}

fn scheduler(disk: &Block, notes: &mut Vec<String>) -> Result<SchedulerName, ImportError> {
    let policy = disk.block("Scheduler")?.get("Scheduling policy")?;
    let code: u32 = policy.integer()?;
    let name = match code {
        1 | 28 => "fifo",
        2 | 3 | 5 | 6 | 17..=19 => "elevator",
        4 | 7 | 22 | 23 => "sstf",
        8..=16 | 20 | 21 | 24..=27 => "sptf",
        _ => return Err(policy.error("must be from 1 to 28")),
    };
    if !matches!(code, 1 | 2 | 4 | 5 | 7..=9) {
        notes.push(format!("scheduling policy {code} became the nearest one here, {name}"));
    }
    name.parse().map_err(|error| policy.error(error))
}
