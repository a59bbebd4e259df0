//! Making a recording.

use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};

use super::event::{DriveStart, Event, Frame};
use super::frames;
use crate::Drive;
use crate::drive_set::SetState;
use crate::image::blamed;

const IMAGE_PART_BYTES: u64 = 1 << 20;

/// Where a drive set's events go.
pub(crate) enum Recorder {
    None,
    File(BufWriter<File>, PathBuf),
    /// For a replay, which compares each event with the recorded one.
    Last(Option<Box<Event>>),
}

impl Recorder {
    pub fn start(path: &Path, state: &mut SetState) -> io::Result<Self> {
        let is_armed_by_keys =
            |drive: &mut Drive| drive.faults().len() == drive.config().inject.len();
        if state.timeline.next_id() > 0 || !state.timeline.drives().all(is_armed_by_keys) {
            return Err(io::Error::other("a recording must begin before the drives are used"));
        }
        let mut file = BufWriter::with_capacity(1 << 16, File::create_new(path)?);
        frames::write_header(&mut file)?;
        let starts = state.timeline.drives().map(|drive| DriveStart {
            seed: drive.seed(),
            serial: drive.serial().to_owned(),
            config: drive.config().clone(),
            timing_model: drive.config().timing_model,
            heals_in_cache: !drive.store().heals_past_cache,
            zoned_statistics: !drive.config().lacks_zoned_statistics,
        });
        frames::write(&mut file, &Frame::Drives(starts.collect()), &[])?;
        for (index, drive) in state.timeline.drives().enumerate() {
            if drive.store().state().to_edits().next().is_some() {
                embed_image(&mut file, index, drive)?;
            }
        }
        state.timeline.note_served();
        Ok(Self::File(file, path.to_owned()))
    }

    pub fn is_running(&self) -> bool {
        !matches!(self, Self::None)
    }

    /// After a failure the recorder stops, so that what it holds has no gap.
    pub fn add(&mut self, event: Event, sent: &[u8]) -> io::Result<()> {
        match self {
            Self::None => {}
            Self::Last(last) => *last = Some(Box::new(event)),
            Self::File(file, path) => {
                if let Err(error) = frames::write(file, &Frame::Event(event), sent) {
                    let error = blamed(Some(path), &error);
                    *self = Self::None;
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    pub fn finish(self, state: &mut SetState) -> io::Result<()> {
        let Self::File(mut file, _) = self else { return Ok(()) };
        frames::write(&mut file, &Frame::End { contents: checksums(state)? }, &[])?;
        file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()
    }
}

pub(super) fn checksums(state: &mut SetState) -> io::Result<Vec<u32>> {
    state.timeline.drives().map(|drive| drive.store().cache().checksum()).collect()
}

fn embed_image(file: &mut BufWriter<File>, index: usize, drive: &Drive) -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("start");
    drive.snapshot().save(&path).map_err(io::Error::other)?;
    let (image, mut part) = (File::open(path)?, Vec::new());
    while (&image).take(IMAGE_PART_BYTES).read_to_end(&mut part)? > 0 {
        frames::write(file, &Frame::Image { drive: index }, &part)?;
        part.clear();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use smrlab_units::Time;

    use super::*;
    use crate::recording::{Input, Response};

    #[test]
    fn a_full_disk_is_blamed_on_the_recording() {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let mut recorder = Recorder::File(BufWriter::with_capacity(0, full), "kept.smr".into());
        let (request, response) = (Input::Dispatch { drive: 0 }, Response::default());
        let event = Event { at: Time::ZERO, request, response, served: Vec::new() };
        let error = recorder.add(event, &[]).unwrap_err();
        assert!(error.to_string().starts_with("kept.smr: No space"), "{error}");
    }
}
