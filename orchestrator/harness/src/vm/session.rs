//! One boot of a guest: the conversation with its agent, and the verdict when that breaks off.

use std::io::{self, BufReader};
use std::os::unix::net::UnixStream;
use std::process::ExitStatus;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::Duration;

use smrlab_agent::protocol::{self, Event, ProtocolError, Request, VERSION};
use smrlab_server::Server;
use smrlab_units::Time;

use super::console::{Console, TaskDump};
use super::gdb::GdbSocket;
use super::inbox::{Inbox, OutServer};
use super::qemu::Qemu;
use crate::Interrupt;
use crate::machine::{Deadline, Stop};

/// A booting kernel keeps its CPU busy. One that uses less than `STALL_CPU_TIME` in this long has
/// hung.
const STALL: Duration = Duration::from_secs(10);
const STALL_CPU_TIME: Duration = Duration::from_millis(300);
/// How long a dying guest gets to print its last lines, and QEMU to exit.
const GRACE: Duration = Duration::from_secs(3);
/// How long a guest that has timed out gets for each half of listing its blocked tasks.
const DUMP_TIMEOUT: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(10);
/// How many messages may be queued in each direction. It is small, so that a flood blocks its
/// sender and does not fill memory.
const QUEUE_LENGTH: usize = 4;

type Message<T> = (T, Vec<u8>);

/// Sends requests from any thread. It blocks while the guest is not reading, until the guest ends.
#[derive(Clone)]
pub struct Requests(SyncSender<Message<Request>>);

impl Requests {
    /// Errors are ignored here. A dead guest is noticed when its answer is awaited.
    pub fn send(&self, request: Request, body: Vec<u8>) {
        let _ = self.0.send((request, body));
    }

    /// Sends only if the queue is not full, and returns whether it did.
    pub fn offer(&self, request: Request, body: Vec<u8>) -> bool {
        self.0.try_send((request, body)).is_ok()
    }
}

/// What QEMU is connected to, besides the agent's port and the console.
pub struct Peers {
    pub _drives: Vec<Server>,
    pub _out: Option<OutServer>,
    /// A debugger may stop the guest for any time, so with this nothing times out.
    pub gdb: Option<GdbSocket>,
}

pub struct Session {
    // This field is dropped first, so that the guest is dead before its drives' servers stop.
    qemu: Qemu,
    peers: Peers,
    console: Console,
    requests: Requests,
    events: Receiver<Result<Message<Event>, ProtocolError>>,
    interrupt: Interrupt,
    is_booting: bool,
}

impl Session {
    pub fn new(
        qemu: Qemu,
        peers: Peers,
        console: Console,
        agent: UnixStream,
        inbox: Inbox,
        interrupt: Interrupt,
    ) -> io::Result<Self> {
        // Both threads end when QEMU does, since that closes the socket.
        let (to_guest, requests) = mpsc::sync_channel::<Message<Request>>(QUEUE_LENGTH);
        let (from_guest, events) = mpsc::sync_channel(QUEUE_LENGTH);
        let (mut reader, mut writer) = (BufReader::new(agent.try_clone()?), agent);
        let unsent = from_guest.clone();
        thread::Builder::new().spawn(move || {
            let send = |(head, body): Message<_>| protocol::send(&mut writer, &head, &body);
            requests.into_iter().try_for_each(send).map_err(|error| unsent.send(Err(error)).is_ok())
        })?;
        thread::Builder::new().spawn(move || {
            loop {
                let event = protocol::receive(&mut reader);
                if let Ok((Event::Metrics(values), _)) = event {
                    inbox.add_metrics(values);
                    continue;
                }
                let is_last = event.is_err();
                if from_guest.send(event).is_err() || is_last {
                    break;
                }
            }
        })?;
        let requests = Requests(to_guest);
        Ok(Self { qemu, peers, console, requests, events, interrupt, is_booting: true })
    }

    pub fn requests(&self) -> &Requests {
        &self.requests
    }

    pub fn await_greeting(&mut self, limit: Time, deadline: Deadline) -> Result<(), Stop> {
        let own_deadline = Deadline::after(limit.into());
        let (mut quiet, mut cpu_time) = (Duration::ZERO, Duration::ZERO);
        let greeting = loop {
            if let Some((event, _)) = self.poll(deadline)? {
                break event;
            }
            self.check_boot_time(own_deadline, limit)?;
            // The time is counted in polls, so that a suspended process does not take the guest for
            // hung.
            quiet += if self.is_debugged() { Duration::ZERO } else { Deadline::POLL };
            match self.qemu.cpu_time() {
                Some(now) if now < cpu_time + STALL_CPU_TIME && quiet >= STALL => {
                    return Err(
                        self.harness_error("the guest did not boot: its kernel has come to a halt")
                    );
                }
                Some(now) if now < cpu_time + STALL_CPU_TIME => {}
                now => (quiet, cpu_time) = (Duration::ZERO, now.unwrap_or_default()),
            }
        };
        if !matches!(greeting, Event::Hello { version: VERSION }) {
            return Err(self.unexpected(&greeting));
        }
        Ok(())
    }

    /// Lets `introduce` send its requests, and waits until the guest is set up.
    pub fn start_agent(
        &mut self,
        limit: Time,
        deadline: Deadline,
        introduce: impl FnOnce(Requests) + Send,
    ) -> Result<(), Stop> {
        let (requests, own_deadline) = (self.requests.clone(), Deadline::after(limit.into()));
        self.is_booting = true;
        // The requests are sent from another thread, so that this one notices a guest that dies
        // meanwhile.
        thread::scope(|scope| {
            scope.spawn(|| introduce(requests));
            loop {
                match self.poll(deadline)? {
                    Some((Event::Ready, _)) => return Ok(()),
                    Some((other, _)) => return Err(self.unexpected(&other)),
                    None => self.check_boot_time(own_deadline, limit)?,
                }
            }
        })?;
        tracing::debug!("the guest is ready");
        self.is_booting = false;
        Ok(())
    }

    fn check_boot_time(&mut self, own_deadline: Deadline, limit: Time) -> Result<(), Stop> {
        if !own_deadline.has_passed() || self.is_debugged() {
            return Ok(());
        }
        let cause =
            format!("the guest did not boot within {limit}; `guest.boot_timeout` allows longer");
        Err(self.harness_error(&cause))
    }

    /// Sends a request and returns its answer. Output from background programs is dropped
    /// meanwhile.
    pub fn ask(&mut self, request: Request, deadline: Deadline) -> Result<Message<Event>, Stop> {
        self.requests.send(request, Vec::new());
        loop {
            match self.poll(deadline)? {
                Some((Event::Output, _)) | None => {}
                Some(answer) => return Ok(answer),
            }
        }
    }

    /// Waits a moment for an event. After any error, the guest is dead.
    pub fn poll(&mut self, deadline: Deadline) -> Result<Option<Message<Event>>, Stop> {
        match deadline.check(&self.interrupt) {
            Ok(()) => {}
            Err(Stop::TimedOut(_)) if self.is_debugged() => {}
            Err(Stop::TimedOut(_)) => return Err(self.timed_out()),
            Err(stop) => {
                self.qemu.kill();
                return Err(stop);
            }
        }
        match self.events.recv_timeout(Deadline::POLL) {
            Ok(Ok((Event::BadInput(cause), _))) => Err(Stop::BadInput(self.end_with(&cause))),
            Ok(Ok((Event::Broke(cause), _))) => Err(self.harness_error(&cause)),
            Ok(Ok((Event::Panicked(cause), _))) => {
                Err(self.failed(&format!("in the guest, smrlab {cause}")))
            }
            Ok(Ok(message)) => Ok(Some(message)),
            // With `panic=0` a panicked kernel does not reboot, so the console has to be checked
            // too.
            Err(RecvTimeoutError::Timeout) if self.console.panic().is_none() => Ok(None),
            Err(_) | Ok(Err(ProtocolError::Closed(_))) => Err(self.explain_disconnect()),
            Ok(Err(error)) => {
                Err(self.harness_error(&format!("cannot talk to the guest: {error}")))
            }
        }
    }

    fn is_debugged(&self) -> bool {
        self.peers.gdb.is_some()
    }

    /// Ends the guest, once its kernel has printed the stack of each task that waits for I/O or a
    /// lock.
    fn timed_out(&mut self) -> Stop {
        let last_lines = self.console.last_lines();
        let blocked = if self.is_booting { None } else { self.dump_blocked_tasks() };
        self.qemu.kill();
        let names = blocked.map(|dump| dump.names.join(", ")).filter(|names| !names.is_empty());
        let blocked =
            names.map(|it| format!("Blocked in the kernel, as console.log shows: {it}\n"));
        Stop::TimedOut(blocked.unwrap_or_default() + &last_lines)
    }

    fn dump_blocked_tasks(&mut self) -> Option<TaskDump> {
        self.console.forget_task_dump();
        let mut press_and_wait = |key, is_done: fn(&TaskDump) -> bool| {
            self.qemu.press_sysrq(key);
            let deadline = Deadline::after(DUMP_TIMEOUT);
            while !self.console.task_dump().as_ref().is_some_and(is_done) {
                deadline.check(&self.interrupt).ok()?;
                thread::sleep(PAUSE);
            }
            Some(())
        };
        press_and_wait(b'w', |_| true)?;
        // The kernel takes the next key only after the list, so its answer marks the end.
        press_and_wait(b'7', |dump| dump.is_whole);
        self.console.task_dump()
    }

    pub fn unexpected(&mut self, event: &Event) -> Stop {
        let event: String = format!("{event:?}").chars().take(200).collect();
        self.harness_error(&format!("the guest sent an unexpected message: {event}"))
    }

    fn explain_disconnect(&mut self) -> Stop {
        let status = self.await_exit();
        self.qemu.kill();
        match (self.console.panic(), status) {
            (Some(reason), _)
                if reason.starts_with("Out of memory")
                    || reason.contains("deadlocked on memory") =>
            {
                self.failed("the guest ran out of memory; `guest.memory` gives it more")
            }
            (Some(reason), _) => self.failed(&format!("the guest's kernel panicked: {reason}")),
            // QEMU also exits with 0 after SIGTERM, but then it prints this message.
            (None, Some(status))
                if status.success()
                    && !self.console.last_lines().contains("terminating on signal") =>
            {
                self.failed("the guest powered off or reset itself")
            }
            (None, Some(status)) => {
                self.harness_error(&format!("QEMU ended unexpectedly ({status})"))
            }
            (None, None) => self.harness_error("QEMU closed the connection to the guest"),
        }
    }

    fn await_exit(&mut self) -> Option<ExitStatus> {
        (0..GRACE.as_millis() / PAUSE.as_millis()).find_map(|_| {
            thread::sleep(PAUSE);
            self.qemu.exit_status()
        })
    }

    /// Ends the guest as failed. During the boot nothing under test has run yet, so that is a
    /// harness error.
    fn failed(&mut self, cause: &str) -> Stop {
        if self.is_booting {
            self.harness_error(&format!("the guest did not boot: {cause}"))
        } else {
            Stop::Failed(self.end_with(cause))
        }
    }

    fn harness_error(&mut self, cause: &str) -> Stop {
        Stop::HarnessError(self.end_with(cause))
    }

    fn end_with(&mut self, cause: &str) -> String {
        tracing::debug!(cause, "killing the guest");
        self.qemu.kill();
        format!("{cause}\n{}", self.console.last_lines()).trim_end().to_owned()
    }
}
