//! Finds, checks and writes the copies of the superblock.

use super::sites::Candidates;
use crate::block::{BLOCK, Run};
use crate::disk::Disk;
use crate::error::{Error, Result, damaged};
use crate::format::node::Node;
use crate::format::superblock::Superblock;
use crate::layout::DiskLayout;

/// A commit writes the superblock at this many sites, unless they take turns.
const SITES_PER_COMMIT: usize = 2;
/// Commits keep the tree within the first 32 MiB, unless it is so large that it fills them.
const SEARCHED_FOR_NODES: u64 = 8192;
const BLOCKS_PER_READ: u64 = 64;

/// A block that is set aside for a superblock, with the result of reading it.
type SiteBlock = (u64, Result<Superblock>);

/// The newest superblock, and the state of its copies.
pub struct Survey {
    pub newest: Superblock,
    /// Whether damage may hide a later commit.
    pub may_be_older: bool,
    /// The copies that cannot be read or are wrong, except in zones that have failed.
    pub damaged: Vec<u64>,
    /// The copies at the first two sites that the last commit has not reached.
    pub behind: Vec<u64>,
}

impl Survey {
    pub fn of(disk: &mut Disk) -> Result<Self> {
        let first = find_any(disk)?;
        let mut copies = Vec::new();
        for site in first.site_runs() {
            copies.extend(read_copies(disk, site)?);
        }
        let valid = copies.iter().filter_map(|(_, copy)| copy.as_ref().ok());
        let newest = valid.max_by_key(|it| it.generation).unwrap_or(&first).clone();
        let failed = disk.failed_conventional_zones()?;
        let has_failed = |site: &Run| failed.overlaps(&site.range());
        let within = |run: Run| copies.iter().filter(move |(block, _)| run.range().contains(block));
        // Format 1 left the other half of its one site blank until the second commit.
        let is_sound = |(_, copy): &SiteBlock| match copy {
            Err(Error::NoFilesystem) => newest.sites.is_empty() && newest.generation < 2,
            copy => copy.is_ok(),
        };

        // A later commit would have replaced the other half, so a sound copy there rules it out.
        let (order, needed) = targets(&newest, newest.generation + 1, newest.alternates);
        let (mut working, mut unknown) = (0, 0);
        for site in order {
            if working < needed {
                let half = Superblock::half_of(site, newest.generation + 1);
                unknown += usize::from(!within(half).any(is_sound));
                working += usize::from(!has_failed(&site));
            }
        }
        let may_be_older = unknown >= needed;

        let working = || newest.site_runs().filter(|site| !has_failed(site));
        let damaged = working().flat_map(within).filter(|it| !is_sound(it));
        let own =
            working().take(SITES_PER_COMMIT).map(|it| Superblock::half_of(it, newest.generation));
        let is_old = |it: &Superblock| it.generation < newest.generation;
        let behind = own.flat_map(within).filter(|(_, copy)| copy.as_ref().is_ok_and(is_old));
        let damaged = damaged.map(|(block, _)| *block).collect();
        let behind = behind.map(|(block, _)| *block).collect();
        Ok(Self { newest, may_be_older, damaged, behind })
    }

    /// Says that the last commits may be lost, if they may.
    pub fn doubt(&self) -> Option<String> {
        self.may_be_older.then(|| {
            format!(
                "commit {} is the newest that can be read, but every copy of the superblock that a \
                 later one would have written is damaged, so changes that were synced may be lost",
                self.newest.generation
            )
        })
    }

    /// What a mount should tell the user.
    pub fn warning(&self) -> Option<String> {
        let count = self.damaged.len();
        self.doubt().or_else(|| {
            (count > 0).then(|| {
                format!(
                    "{count} of the superblock's copies cannot be used; a scrub writes them again"
                )
            })
        })
    }
}

/// The sites in the order in which a commit tries them, and how many of them it writes.
fn targets(superblock: &Superblock, generation: u64, is_single: bool) -> (Vec<Run>, usize) {
    let mut sites: Vec<_> = superblock.site_runs().collect();
    if is_single && sites.len() > 1 {
        sites.swap(0, (generation % 2) as usize);
    }
    let count = if is_single { 1 } else { SITES_PER_COMMIT.min(sites.len()) };
    (sites, count)
}

/// A superblock of a newer format is an error of the whole drive, and not of one copy.
fn read_copies(disk: &mut Disk, site: Run) -> Result<Vec<SiteBlock>> {
    let site = site.within(Run::new(0, disk.blocks()));
    let mut bytes = vec![0; site.blocks as usize * BLOCK];
    let missing =
        if bytes.is_empty() { vec![] } else { disk.read_with_retries(site.start, &mut bytes)? };
    let decode = |(block, bytes)| match Superblock::decode(bytes) {
        _ if missing.contains(&block) => {
            Ok((block, Err(damaged(format!("block {block} cannot be read")))))
        }
        Err(newer @ Error::Newer(_)) => Err(newer),
        decoded => Ok((block, decoded)),
    };
    site.range().zip(bytes.as_chunks().0).map(decode).collect()
}

/// Returns the first valid superblock, which need not be the newest but names the others' sites.
fn find_any(disk: &mut Disk) -> Result<Superblock> {
    let mut fault = None;
    for place in Candidates::of(disk)?.all() {
        for (_, copy) in read_copies(disk, place)? {
            match copy {
                Ok(found) if found.site_runs().any(|site| site.start == place.start) => {
                    return Ok(found);
                }
                Err(Error::Damaged(what)) => _ = fault.get_or_insert(what),
                _ => {}
            }
        }
    }
    match fault {
        Some(what) => Err(damaged(format!("no copy of its superblock can be used: {what}"))),
        None if holds_nodes(disk)? => {
            Err(damaged("its tree is there, but every copy of its superblock was overwritten"))
        }
        None => Err(Error::NoFilesystem),
    }
}

/// Whether any place for a superblock holds one or cannot be read, or a tree is left.
pub fn holds_remains(disk: &mut Disk) -> Result<bool> {
    let candidates = Candidates::of(disk)?;
    for place in candidates.all() {
        // A zone that is offline says nothing about the rest of the drive.
        let counts_damage = candidates.writable.contains(&place);
        let is_trace = |(_, copy): &SiteBlock| {
            copy.is_ok() || (counts_damage && matches!(copy, Err(Error::Damaged(_))))
        };
        match read_copies(disk, place) {
            Err(Error::Newer(_)) => return Ok(true),
            Ok(copies) if copies.iter().any(is_trace) => return Ok(true),
            read => _ = read?,
        }
    }
    holds_nodes(disk)
}

fn holds_nodes(disk: &mut Disk) -> Result<bool> {
    let runs = DiskLayout::of(disk, disk.blocks())?.random_runs(disk)?;
    let starts = runs.into_iter().flat_map(|run| {
        let starts = run.range().step_by(BLOCKS_PER_READ as usize);
        starts.map(move |start| Run::new(start, BLOCKS_PER_READ).within(run))
    });
    let mut left = SEARCHED_FOR_NODES;
    for piece in starts {
        let mut bytes = vec![0; piece.blocks as usize * BLOCK];
        disk.read_once(piece.start, &mut bytes)?;
        if bytes.chunks(BLOCK).any(Node::is_encoded_in) {
            return Ok(true);
        }
        left = left.saturating_sub(piece.blocks);
        if left == 0 {
            break;
        }
    }
    Ok(false)
}

/// Erases the sites of earlier filesystems that a mount could find before those of `new`.
pub fn erase_earlier(disk: &mut Disk, new: &Superblock) -> Result<()> {
    let last = new.sites.last().copied().filter(|_| disk.is_zoned()).unwrap_or(u64::MAX);
    for place in Candidates::of(disk)?.writable.into_iter().filter(|place| place.start <= last) {
        disk.write(place.start, &vec![0; place.blocks as usize * BLOCK])?;
    }
    disk.flush()
}

/// Writes a commit's copies to the first sites that take them. Returns how many blocks that was.
pub fn write_commit(disk: &mut Disk, superblock: &Superblock, is_single: bool) -> Result<u64> {
    let (sites, count) = targets(superblock, superblock.generation, is_single);
    let (bytes, mut written, mut refusal) = (superblock.encode(), Vec::new(), None);
    for site in sites {
        let half = Superblock::half_of(site, superblock.generation);
        match disk.write(half.start, &bytes.repeat(half.blocks as usize)) {
            Ok(()) => written.push(half.blocks),
            Err(error) if error.is_local() => {
                tracing::warn!(%site, %error, "a site of the superblock refused a write");
                refusal = Some(error);
            }
            Err(error) => return Err(error),
        }
        if written.len() == count {
            break;
        }
    }
    refusal.filter(|_| written.is_empty()).map_or(Ok(written.iter().sum()), Err)
}

/// Makes `blocks` copies of `superblock`, which is that of the last commit. Returns how many took
/// the write.
pub fn rewrite(disk: &mut Disk, superblock: &Superblock, blocks: &[u64]) -> Result<u64> {
    let (bytes, mut written) = (superblock.encode(), 0);
    for run in blocks.chunk_by(|one, next| one + 1 == *next) {
        match disk.write(run[0], &bytes.repeat(run.len())) {
            Ok(()) => written += run.len() as u64,
            Err(error) if error.is_local() => {}
            Err(error) => return Err(error),
        }
    }
    if written > 0 { disk.flush().map(|()| written) } else { Ok(0) }
}
