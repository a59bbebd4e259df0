//! A command on its way into the set: its decoded CDB, and what became of it.

use smrlab_scsi::{Command, Completion, Data, Envelope, Reply, Sense};
use smrlab_units::Time;

use super::Token;
use super::timeline::Admitted;
use crate::Drive;
use crate::faults::{FaultOutcome, Hang};
use crate::recording::Input;

pub(crate) struct Incoming<'a> {
    pub drive: usize,
    cdb: &'a [u8],
    pub envelope: Envelope,
    pub decoded: Result<Command, Sense>,
    /// Only a submitted command has one.
    pub token: Option<Token>,
}

impl<'a> Incoming<'a> {
    pub fn decode(drive: usize, cdb: &'a [u8], token: Option<Token>) -> Self {
        let (envelope, decoded) = match Envelope::decode(cdb) {
            Ok((envelope, inner)) => (envelope, Command::decode(inner)),
            Err(sense) => (Envelope::default(), Err(sense)),
        };
        Self { drive, cdb, envelope, decoded, token }
    }

    /// A command that needs no CDB, since it is not going to be recorded.
    pub fn unrecorded(
        drive: usize,
        envelope: Envelope,
        command: Command,
        token: Option<Token>,
    ) -> Self {
        Self { drive, cdb: &[], envelope, decoded: Ok(command), token }
    }

    /// The clock and the marks belong to the set, so WAIT and MARK work on a dead drive too.
    pub fn is_for_the_set(&self) -> bool {
        matches!(self.decoded, Ok(Command::Wait(_) | Command::Mark { .. }))
            && self.envelope == Envelope::default()
    }

    pub(super) fn execute_on(
        &self,
        drive: &mut Drive,
        Admitted { id, at }: Admitted,
        data: Data<'_>,
    ) -> (Reply, FaultOutcome) {
        drive.execute(id, at, self.envelope, self.decoded, data)
    }

    /// The command as a recording holds it.
    pub fn input(&self, data: &Data<'_>) -> Input {
        let data_in_length =
            if let Data::FromDrive(buffer) = data { Some(buffer.len()) } else { None };
        let (drive, cdb, submitted) = (self.drive, self.cdb.to_vec(), self.token.is_some());
        Input::Command { drive, cdb, data_in_length, submitted }
    }
}

/// What became of a command on its arrival.
pub(crate) enum Arrival {
    /// Unless it is detached or takes no time, `id` goes to [`super::SetState::finish`].
    Command { reply: Reply, id: Option<u64>, hang: Option<Hang> },
    /// WAIT, which is answered when the clock reaches `due`.
    Wait { due: Time, completion: Option<Completion> },
}

impl Arrival {
    pub(super) fn at_once(reply: Reply) -> Self {
        Self::Command { reply, id: None, hang: None }
    }

    /// The reply, id and hang of a command that is known not to be WAIT.
    pub(super) fn into_command(self) -> (Reply, Option<u64>, Option<Hang>) {
        match self {
            Self::Command { reply, id, hang } => (reply, id, hang),
            Self::Wait { .. } => unreachable!("only WAIT waits"),
        }
    }
}
