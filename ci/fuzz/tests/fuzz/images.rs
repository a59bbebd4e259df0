//! Drive images, as `docs/image-format.md` lays them out.

use std::fs;

use smrlab_drive::{Drive, DriveSet, Summary};
use smrlab_fuzz::{below, fuzz, mutate_text, other_number, pick};
use smrlab_units::Seed;

use crate::drives::{self, exercise};

const RECORD: usize = 25;
const BLOCK: usize = 4096;

fn number_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap())
}

fn change_number(seed: Seed, bytes: &mut [u8], at: usize) {
    let new = other_number(seed, number_at(bytes, at));
    bytes[at..at + 8].copy_from_slice(&new.to_le_bytes());
}

fn mutate(seed: Seed, valid: &[u8]) -> Vec<u8> {
    let mut image = valid.to_vec();
    let [start, length] = [24, 40].map(|at| number_at(valid, at) as usize);
    let (keys, records) =
        valid[start + 8..start + length].split_at(number_at(valid, start) as usize);
    let (mut keys, mut records) = (keys.to_vec(), records.to_vec());
    let record = below(seed, "record", records.len() / RECORD) * RECORD;
    match below(seed, "part", 8) {
        0..3 => keys = mutate_text(seed, &keys),
        3 => records[record] = below(seed, "type", 13) as u8,
        4 | 5 => change_number(seed, &mut records, record + 1 + 8 * below(seed, "field", 3)),
        6 => change_number(seed, &mut image, *pick(seed, "field", &[24, 32])),
        // A translation layer keeps its own map among the data.
        _ => {
            let block = BLOCK * (1 + below(seed, "block", image.len() / BLOCK - 1));
            change_number(seed, &mut image, block + below(seed, "byte", 64));
        }
    }
    let log = [&(keys.len() as u64).to_le_bytes()[..], &keys, &records].concat();
    image[start..start + log.len()].copy_from_slice(&log);
    image[20..24].copy_from_slice(&crc32c::crc32c(&log).to_le_bytes());
    image[40..48].copy_from_slice(&(log.len() as u64).to_le_bytes());
    let checksum = crc32c::crc32c(&image[..48]);
    image[48..52].copy_from_slice(&checksum.to_le_bytes());
    image
}

#[test]
fn a_mutated_image_is_refused_or_served() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("image");
    let used = |config| {
        let drive_set = DriveSet::new(vec![Drive::replace(&path, config, Seed(1)).unwrap()]);
        exercise(&drive_set);
        drive_set.close().unwrap();
        fs::read(&path).unwrap()
    };
    let images: Vec<_> = drives::of_every_kind().into_iter().map(used).collect();
    fuzz(1500, |seed| {
        fs::write(&path, mutate(seed, pick::<Vec<_>>(seed, "kind", &images))).unwrap();
        let _ = Summary::read(&path);
        let Ok(config) = drives::resolve("image: image", folder.path()) else { return false };
        // A temporary copy is used because it never waits for the host's disk to flush.
        let Ok(drive) = Drive::temporary(config, Seed(1)) else { return false };
        exercise(&DriveSet::new(vec![drive]));
        true
    });
}
