//! Model time, and queues of commands without threads.

use smrlab_units::Time;

use super::{Client, Error};
use crate::parameters::Waited;
use crate::{Command, Completion, Envelope, Tag, WaitFor};

impl Client {
    /// The model time. Asking takes none.
    pub fn now(&mut self) -> Result<Time, Error> {
        self.idle(Time::ZERO)
    }

    /// Lets `span` pass on the clock that this drive shares, and gives the new time.
    pub fn idle(&mut self, span: Time) -> Result<Time, Error> {
        Ok(self.wait(WaitFor::Span(span))?.now)
    }

    /// Detaches every command that `calls` sends: each takes effect and returns at once, while its
    /// time joins the drive's queue.
    ///
    /// [`Client::next_completion`] reports `tag` once, when all commands with that tag have been
    /// served, on whichever drives of this clock. Refused commands count too.
    pub fn detached<T>(&mut self, tag: Tag, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.enveloped(Envelope { detached: Some(tag), ..self.envelope }, calls)
    }

    /// Moves the clock to the next completion on any drive that shares it. Gives `None` with the
    /// clock at `deadline` if none comes by then, or at once with no deadline and nothing detached.
    pub fn next_completion(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, Error> {
        Ok(self.wait(WaitFor::Completion { deadline })?.completion)
    }

    /// Names this moment on every drive of this clock. It takes no time, and flushes nothing.
    pub fn mark(&mut self, name: &str) -> Result<(), Error> {
        let length = name.len().try_into().unwrap_or(u32::MAX);
        self.enveloped(Envelope::default(), |client| {
            client.send(Command::Mark { length }, name.as_bytes())
        })
    }

    fn wait(&mut self, until: WaitFor) -> Result<Waited, Error> {
        let mut reply = [0; Waited::BYTES];
        self.enveloped(Envelope::default(), |client| {
            client.receive(Command::Wait(until), &mut reply)
        })?;
        Ok(Waited::decode(&reply))
    }
}
