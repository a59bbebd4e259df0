//! The folder that a `save` step or the end of `prepare` leaves: an image of each drive, and what
//! the workloads have written to them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_drive::DriveSet;
use smrlab_scenario::NamedDrive;
use smrlab_steps::Oracle;
use smrlab_units::{Bytes, Seed};

use crate::kept_crash::{image, save_images};
use crate::machine::{Boot, Stop};
use crate::results::{read_versioned, write_durably};

const FORMAT: u32 = 1;
const STATE_FILE: &str = "saved.json";
/// An image starts with a header that holds a checksum of its map, so any write changes this part.
const IMAGE_HEADER: Bytes = Bytes::kib(4);

/// The contents of `saved.json`.
#[derive(Serialize, Deserialize)]
struct SavedState {
    format: u32,
    /// The file of the first drive, which is the one that the oracle describes.
    image: Option<String>,
    image_checksum: Option<u32>,
    marks: Vec<String>,
    oracle: Option<Oracle>,
}

/// Makes `folder`, and saves in it the drives as a read would see them now.
pub fn write(
    folder: &Path,
    drives: &[NamedDrive],
    drive_set: &DriveSet,
    Boot { oracle, marks, .. }: Boot,
) -> io::Result<()> {
    save_images(folder, drives, drive_set)?;
    let first = drives.first().map(|drive| image(folder, &drive.name));
    let state = SavedState {
        format: FORMAT,
        image: first.as_ref().and_then(|it| Some(it.file_name()?.to_str()?.to_owned())),
        image_checksum: first.as_deref().map(checksum).transpose()?,
        marks,
        oracle,
    };
    write_durably(&folder.join(STATE_FILE), |file| Ok(serde_json::to_writer(file, &state)?))
}

/// What a machine is told when it boots on the state in `folder`. Its workloads draw from `seed`.
pub fn boot(folder: &Path, seed: Seed) -> Result<Boot, Stop> {
    Ok(SavedState::read(folder)?.into_boot(seed))
}

/// Like [`boot`], if the first drive's `image` is the first of a saved state.
pub fn boot_on_image(drives: &[NamedDrive], seed: Seed) -> Result<Boot, Stop> {
    let image = drives.first().and_then(|drive| drive.config.image.as_ref()?.canonicalize().ok());
    let Some((image, folder)) = image.as_ref().and_then(|it| Some((it, it.parent()?))) else {
        return Ok(Boot::default());
    };
    if !folder.join(STATE_FILE).exists() {
        return Ok(Boot::default());
    }
    let state = SavedState::read(folder)?;
    if checksum(image).ok() == state.image_checksum {
        Ok(state.into_boot(seed))
    } else if state.image.is_some_and(|name| image.ends_with(name)) {
        Err(Stop::BadInput(format!(
            "{} has been written since it was saved, so the {STATE_FILE} beside it no longer \
             describes it; to use the image by itself, move it to another folder",
            image.display()
        )))
    } else {
        Ok(Boot::default())
    }
}

impl SavedState {
    fn read(folder: &Path) -> Result<Self, Stop> {
        read_versioned(&folder.join(STATE_FILE), FORMAT, |state: &Self| state.format)
            .map_err(|error| Stop::BadInput(error.to_string()))
    }

    fn into_boot(self, seed: Seed) -> Boot {
        let oracle = self.oracle.map(|oracle| oracle.reseeded(seed));
        Boot { oracle, marks: self.marks, ..Boot::default() }
    }
}

fn checksum(image: &Path) -> io::Result<u32> {
    let mut header = Vec::new();
    File::open(image)?.take(IMAGE_HEADER.0).read_to_end(&mut header)?;
    // A CRC would not do: over bytes that end in their own CRC, as the header does, it is constant.
    Ok(header.into_iter().fold(Seed(0), |sum, byte| sum.with(byte.into())).0 as u32)
}
