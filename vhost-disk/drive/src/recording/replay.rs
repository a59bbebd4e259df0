//! Repeating a recording, and checking that the drives do as they did.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};

use smrlab_scsi::{Command, Data, Sense};
use smrlab_units::Time;

use super::event::{DriveStart, Frame};
use super::listing::Listing;
use super::{Event, Input, Recorder, RecordingError, RecordingProblem, frames, recorder};
use crate::drive_set::{Incoming, SetState};
use crate::{Clock, Drive, DriveConfig, DriveSet, TIMING_MODEL, Token};

/// A recording, opened for one replay.
pub struct Recording {
    path: PathBuf,
    source: BufReader<File>,
    starts: Vec<DriveStart>,
}

/// A command that a drive took. WAIT and MARK are the drive set's, and have no `replied`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordedCommand {
    pub drive: usize,
    pub arrived: Time,
    /// `None` also if the power was cut first, or nobody waited for it.
    pub replied: Option<Time>,
    pub cdb: Vec<u8>,
    /// From inside its envelope. `None` if it cannot be decoded.
    pub command: Option<Command>,
    /// The data sent with an UNMAP or a MARK.
    pub parameters: Vec<u8>,
    pub sense: Option<Sense>,
}

/// The drives after a replay in which every reply and time was as recorded.
#[non_exhaustive]
pub struct Replayed {
    /// The drives. [`Replayed::drive_set`] gives the same.
    pub rack: DriveSet,
    pub commands: u64,
    /// Whether the recording was finished. Only then were the drives' contents compared too.
    pub is_complete: bool,
}

impl Replayed {
    pub fn drive_set(&self) -> &DriveSet {
        &self.rack
    }
}

impl Recording {
    /// Whether the file begins as a recording does, of any version. A pipe is left unread.
    pub fn is_one(path: &Path) -> bool {
        let header = || frames::read_header(&mut File::open(path)?);
        path.is_file()
            && !matches!(header(), Err(RecordingProblem::Foreign | RecordingProblem::Io(_)))
    }

    pub fn open(path: &Path) -> Result<Self, RecordingError> {
        let open = || {
            let mut source = BufReader::with_capacity(1 << 16, File::open(path)?);
            frames::read_header(&mut source)?;
            let Some((Frame::Drives(starts), _)) = frames::read(&mut source)? else {
                return Err(damaged("it does not begin with its drives"));
            };
            starts.iter().try_for_each(|start| start.config.check()).map_err(damaged)?;
            let recording = Self { path: path.to_owned(), source, starts };
            match recording.timing_model() {
                0 => Err(damaged("it names no timing model")),
                1..=TIMING_MODEL => Ok(recording),
                version => Err(RecordingProblem::NewerModel { version }),
            }
        };
        open().map_err(|problem| RecordingError { path: path.to_owned(), problem })
    }

    pub fn drives(&self) -> impl Iterator<Item = &DriveConfig> {
        self.starts.iter().map(|start| &start.config)
    }

    /// The [`TIMING_MODEL`] that it was made with, and that its replay follows.
    pub fn timing_model(&self) -> u32 {
        self.starts.iter().map(|start| start.timing_model.0).max().unwrap_or(TIMING_MODEL)
    }

    /// Calls `each` with every command, in the order of arrival. A real clock is not waited for.
    pub fn replay(
        mut self,
        each: impl FnMut(RecordedCommand) -> io::Result<()>,
    ) -> Result<Replayed, RecordingError> {
        self.run(each).map_err(|problem| RecordingError { path: self.path, problem })
    }

    fn run(
        &mut self,
        mut each: impl FnMut(RecordedCommand) -> io::Result<()>,
    ) -> Result<Replayed, RecordingProblem> {
        let mut next = frames::read(&mut self.source)?;
        let mut state = self.rebuild(&mut next)?;
        let (mut listing, mut is_complete) = (Listing::default(), false);
        while let Some((frame, sent)) = next {
            match frame {
                Frame::Event(event) if !is_complete => {
                    let admitted = repeat(&mut state, &event, &sent, listing.count())?;
                    listing.add(event, sent, admitted);
                    if state.is_off {
                        listing.await_nothing();
                    }
                    listing.pass_on(&mut each)?;
                }
                Frame::End { contents } if contents == recorder::checksums(&mut state)? => {
                    is_complete = true;
                }
                Frame::End { .. } => {
                    return Err(RecordingProblem::Differs("the drives end up different".into()));
                }
                _ => return Err(damaged("a frame is out of place")),
            }
            next = frames::read(&mut self.source)?;
        }
        listing.await_nothing();
        listing.pass_on(&mut each)?;
        (state.follows_wall, state.recorder) = (false, Recorder::None);
        Ok(Replayed { rack: DriveSet::from_state(state), commands: listing.count(), is_complete })
    }

    fn rebuild(
        &mut self,
        next: &mut Option<(Frame, Vec<u8>)>,
    ) -> Result<SetState, RecordingProblem> {
        let folder = tempfile::tempdir()?;
        let path = |drive: usize| folder.path().join(drive.to_string());
        while let Some((Frame::Image { drive }, part)) = next {
            File::options().create(true).append(true).open(path(*drive))?.write_all(part)?;
            *next = frames::read(&mut self.source)?;
        }
        let mut drives = Vec::new();
        for (index, start) in self.starts.iter().enumerate() {
            let image = Some(path(index)).filter(|path| path.exists());
            let config = DriveConfig {
                image,
                timing_model: start.timing_model,
                lacks_zoned_statistics: !start.zoned_statistics,
                ..start.config.clone()
            };
            let mut drive = Drive::temporary(config, start.seed).map_err(damaged)?;
            drive.set_serial(&start.serial.chars().take(240).collect::<String>());
            drive.store_mut().heals_past_cache = !start.heals_in_cache;
            drives.push(drive);
        }
        let mut state = SetState::new(drives, self.drives().any(|it| it.clock == Clock::Real));
        state.recorder = Recorder::Last(None);
        state.timeline.note_served();
        Ok(state)
    }
}

fn damaged(why: impl ToString) -> RecordingProblem {
    RecordingProblem::Damaged(why.to_string())
}

/// Returns the id and the arrival time of the event's command, if one reached a drive.
fn repeat(
    state: &mut SetState,
    event: &Event,
    sent: &[u8],
    commands_before: u64,
) -> Result<Option<(u64, Time)>, RecordingProblem> {
    if event.request.drive().is_some_and(|drive| drive >= state.timeline.len()) {
        return Err(damaged("it names a drive that it does not have"));
    }
    if state.follows_wall {
        state.timeline.now = event.at;
    }
    let dispatched = event.request.drive().and_then(|drive| state.timeline.executing(drive));
    let (next_id, now) = (state.timeline.next_id(), state.timeline.now);
    match &event.request {
        &Input::Dispatch { drive } => state.dispatch(drive),
        Input::Advance => drop(state.advance()),
        &Input::Drain { drive } => state.drain(drive),
        Input::Command { drive, cdb, data_in_length, submitted } => {
            let mut buffer = vec![0; data_in_length.unwrap_or(0).min(frames::MAX_BYTES)];
            let data = if data_in_length.is_some() {
                Data::FromDrive(&mut buffer)
            } else {
                Data::ToDrive(sent)
            };
            state.execute(&Incoming::decode(*drive, cdb, submitted.then_some(Token(0))), data);
        }
        &Input::Finish { drive, id } => drop(state.finish(drive, id)),
        // A fault that was refused is refused again. Any other failure shows as a difference.
        Input::Control(control) => drop(state.control(control.clone())),
    }
    if matches!(event.request, Input::Advance | Input::Drain { .. }) {
        state.timeline.take_completed(Time::MAX, &mut Vec::new());
    }
    let admitted = (state.timeline.next_id() > next_id).then_some((next_id, now));
    match &state.recorder {
        Recorder::Last(Some(repeated)) if **repeated != *event => {
            let [recorded, repeated] =
                [event, repeated].map(|event| serde_json::to_string(event).unwrap_or_default());
            Err(RecordingProblem::Differs(format!(
                "after {commands_before} commands it has\n  {recorded}\nand the replay gave\n  {repeated}"
            )))
        }
        _ => Ok(dispatched.map(|it| (it.id, it.at)).or(admitted)),
    }
}
