//! The record whose arrival on the medium makes a commit.

use smrlab_codes::Class;

use super::codec::{Reader, numbers};
use super::history::HistoryClock;
use super::node::Pointer;
use super::protection::Codes;
use crate::block::{BLOCK, Block, Run};
use crate::error::{Error, Result, damaged};
use crate::layout::{DiskLayout, Medium};
use crate::options::MkfsOptions;
use crate::strategy::stored::{self, Missing};

const MAGIC: &[u8; 8] = b"SMRLABFS";
/// Every commit writes this version. Each version can express all that the earlier ones can.
pub const VERSION: u32 = 2;
/// The feature bit of a filesystem without file data. Earlier releases refuse any feature.
const DATALESS: u32 = 1;
/// The blocks of a site. Commits alternate between its halves, so that a torn write leaves the
/// previous commit intact.
pub const SITE_BLOCKS: u64 = 4;
/// The blocks of the one site of a filesystem that was made in format 1.
pub const SUPERBLOCKS: u64 = 8;
pub const MAX_SITES: usize = 4;
/// The root's checksum and its first block.
const ROOT_BYTES: usize = 12;
const CHECKED: usize = BLOCK - size_of::<u32>();

#[derive(Debug, Clone, PartialEq)]
pub struct Superblock {
    /// The format of the last commit.
    pub version: u32,
    /// The number of the commit.
    pub generation: u64,
    pub root: Pointer,
    pub layout: DiskLayout,
    pub next_ino: u64,
    pub inodes: u64,
    /// Blocks promised by `fallocate` and not yet written.
    pub reserved: u64,
    pub options: MkfsOptions,
    /// The strategies that it names and this program lacks. `options` has defaults in their place.
    pub missing: Missing,
    pub codes: Codes,
    /// The blocks of file data on the drive, and those of their tails, parity and shadows.
    pub stored_blocks: u64,
    pub redundant_blocks: u64,
    /// Whether file data has a place on the drive, but no contents.
    pub is_dataless: bool,
    pub history_clock: HistoryClock,
    /// The first block of each site. It is empty if the filesystem was made in format 1.
    pub sites: Vec<u64>,
    /// How many extents hold data. Format 1 did not count them.
    pub extents: Option<u64>,
    /// Whether the next commit may be written at one site only. The first two then take turns.
    pub alternates: bool,
}

impl Superblock {
    pub fn site_runs(&self) -> impl Iterator<Item = Run> {
        let only = self.sites.is_empty().then_some(Run::new(self.layout.start, SUPERBLOCKS));
        self.sites.iter().map(|&start| Run::new(start, SITE_BLOCKS)).chain(only)
    }

    /// The part of `site` that the copies of a generation go to.
    pub fn half_of(site: Run, generation: u64) -> Run {
        Run::new(site.start + generation % 2 * site.blocks / 2, site.blocks / 2)
    }

    pub fn is_protected(&self) -> bool {
        self.options.protect != Class::None
    }

    /// How many copies each tree node has.
    pub fn node_copies(&self) -> u64 {
        self.root.blocks().count() as u64
    }

    /// The footer that writes of file data leave.
    pub fn footer(&self) -> u64 {
        if self.options.footer { self.layout.footer } else { 0 }
    }

    pub fn encode(&self) -> Vec<u8> {
        let DiskLayout { medium, blocks, start, data_start, footer, guarded_run } = self.layout;
        let features = if self.is_dataless { DATALESS } else { 0 };
        let options = serde_json::to_vec(&self.options).expect("options are plain values");
        let mut bytes = [
            &MAGIC[..],
            &self.version.to_le_bytes(),
            &features.to_le_bytes(),
            &Pointer { copies: [0; _], ..self.root }.encode(),
            &numbers(&[self.generation, self.next_ino, self.inodes, self.reserved]),
            &numbers(&[medium as u64, blocks, start, data_start, footer, guarded_run]),
            &numbers(&[options.len() as u64]),
            &options,
            &numbers(&self.root.copies),
            &self.codes.encode(),
            &numbers(&[self.stored_blocks, self.redundant_blocks]),
            &self.history_clock.encode(),
            &numbers(&[self.extents.map_or(0, |count| count + 1), self.sites.len() as u64]),
            &numbers(&self.sites),
            &[self.alternates.into()],
        ]
        .concat();
        bytes.resize(CHECKED, 0);
        bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(block: &Block) -> Result<Self> {
        let (checked, checksum) = block.split_at(CHECKED);
        let mut reader = Reader::new(checked, "the superblock");
        if reader.bytes(MAGIC.len())? != MAGIC {
            return Err(Error::NoFilesystem);
        }
        if crc32c::crc32c(checked).to_le_bytes() != checksum {
            return Err(damaged("the superblock fails its checksum"));
        }
        let version = reader.word()?;
        let is_dataless = match (version, reader.word()?) {
            (1..=VERSION, features @ (0 | DATALESS)) => features == DATALESS,
            (1..=VERSION, features) => return Err(Error::Newer(format!("features {features:#x}"))),
            (version, _) => return Err(Error::Newer(format!("format {version}"))),
        };
        let mut superblock = Self {
            version,
            root: Pointer::decode(&mut Reader::new(reader.bytes(ROOT_BYTES)?, "the superblock"))?,
            generation: reader.count()?,
            next_ino: reader.count()?,
            inodes: reader.count()?,
            reserved: reader.count()?,
            layout: DiskLayout {
                medium: Medium::numbered(reader.byte()?).ok_or_else(|| reader.malformed())?,
                blocks: reader.count()?,
                start: reader.count()?,
                data_start: reader.count()?,
                footer: reader.count()?,
                guarded_run: reader.count()?,
            },
            options: MkfsOptions::default(),
            missing: Missing::default(),
            codes: Codes::default(),
            stored_blocks: 0,
            redundant_blocks: 0,
            is_dataless,
            history_clock: HistoryClock::default(),
            sites: Vec::new(),
            extents: None,
            alternates: false,
        };
        let length = reader.narrow()?;
        (superblock.options, superblock.missing) = stored::decode(reader.bytes(length)?)?;
        for copy in &mut superblock.root.copies {
            *copy = reader.count()?;
        }
        superblock.codes = Codes::decode(&mut reader, superblock.options.tails)?;
        (superblock.stored_blocks, superblock.redundant_blocks) =
            (reader.count()?, reader.count()?);
        superblock.history_clock = HistoryClock::decode(&mut reader)?;
        superblock.extents = reader.count()?.checked_sub(1);
        let sites: usize = reader.narrow()?;
        reader.require(sites <= MAX_SITES)?;
        superblock.sites = (0..sites).map(|_| reader.count()).collect::<Result<_>>()?;
        superblock.alternates = reader.byte()? != 0;
        Ok(superblock)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(start: &[u8]) -> Block {
        let mut block = [0; BLOCK];
        block[..start.len()].copy_from_slice(start);
        let checksum = crc32c::crc32c(&block[..4092]);
        block[4092..].copy_from_slice(&checksum.to_le_bytes());
        block
    }

    #[test]
    fn a_superblock_typed_from_the_format_document_is_read() {
        let head = b"SMRLABFS\x01\0\0\0\0\0\0\0\x07\0\0\0\x09\0\0\0\0\0\0\0";
        let rest = b"\x03\x04\x02\x05\x01\x7f\0\x20\x10\x07\x12{\"cleaner\":\"none\"}";
        let read = Superblock::decode(&sealed(&[&head[..], rest].concat())).unwrap();
        assert_eq!(read.root, Pointer::to([9].into_iter(), 7));
        assert_eq!((read.generation, read.next_ino, read.inodes, read.reserved), (3, 4, 2, 5));
        let medium = Medium::CaveatScriptor;
        let layout = DiskLayout {
            medium,
            blocks: 127,
            start: 0,
            data_start: 32,
            footer: 16,
            guarded_run: 7,
        };
        assert_eq!(read.layout, layout);
        assert_eq!(read.options.cleaner.as_str(), "none");
        assert_eq!(
            [read.options.tails, read.codes.tails],
            [smrlab_codes::TailSharing::PerStripe; 2]
        );
        assert_eq!(Superblock::decode(&read.encode().try_into().unwrap()).unwrap(), read);
    }

    #[test]
    fn a_later_version_or_feature_is_not_taken_for_damage() {
        for start in [b"SMRLABFS\x03\0\0\0\0", b"SMRLABFS\x01\0\0\0\x80"] {
            assert!(matches!(Superblock::decode(&sealed(start)), Err(Error::Newer(_))));
        }
    }
}
