//! The client's calls for model time, and for keeping many commands queued from one thread.

use smrlab_units::Time;

use super::{Client, Error};
use crate::parameters::WaitReply;
use crate::{Command, Completion, Envelope, Tag, WaitFor};

impl Client {
    /// Reads the model clock without advancing it.
    pub fn now(&mut self) -> Result<Time, Error> {
        self.idle(Time::ZERO)
    }

    /// Advances the clock, which all drives of the set share, by `span`. Returns the new time.
    pub fn idle(&mut self, span: Time) -> Result<Time, Error> {
        Ok(self.wait(WaitFor::Span(span))?.now)
    }

    /// Detaches every command that `calls` sends. A detached command takes effect and returns at
    /// once, and then waits in the drive's queue for its service time.
    ///
    /// [`Client::next_completion`] reports `tag` once, when all commands with that tag have been
    /// served, on whichever drives of this clock. Refused commands count too.
    pub fn detached<T>(&mut self, tag: Tag, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.with_envelope(Envelope { detached: Some(tag), ..self.envelope }, calls)
    }

    /// Advances the clock to the next completion on any drive of the set.
    ///
    /// Returns `None` if nothing completes by `deadline`, and the clock then stands at the
    /// deadline. With no deadline and no detached command outstanding, it returns `None` at once.
    pub fn next_completion(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, Error> {
        Ok(self.wait(WaitFor::Completion { deadline })?.completion)
    }

    /// Sets a mark, which is a name for the current instant, on every drive of the set. It takes no
    /// model time and flushes nothing.
    pub fn mark(&mut self, name: &str) -> Result<(), Error> {
        let length = name.len().try_into().unwrap_or(u32::MAX);
        self.with_envelope(Envelope::default(), |client| {
            client.send(Command::Mark { length }, name.as_bytes())
        })
    }

    fn wait(&mut self, until: WaitFor) -> Result<WaitReply, Error> {
        if let Some(reply) = self.transport.wait_decoded(until) {
            return reply.map_err(Error::Refused);
        }
        let mut reply = [0; WaitReply::BYTES];
        self.with_envelope(Envelope::default(), |client| {
            client.receive(Command::Wait(until), &mut reply)
        })?;
        Ok(WaitReply::decode(&reply))
    }
}
