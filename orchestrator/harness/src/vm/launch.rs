//! Starts a guest's QEMU, with all that it connects to.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use smrlab_agent::protocol::share_tag;
use smrlab_server::{Attach, Server};

use super::command_line::{self, Descriptors, Launch};
use super::gdb::GdbSocket;
use super::inbox::OutServer;
use super::qemu::Qemu;
use super::session::{Peers, Session};
use super::{Accelerator, QemuMachine, harness_error};
use crate::Event;
use crate::machine::{Deadline, Stop};

impl QemuMachine {
    /// Returns once the guest's agent has greeted the host.
    pub(super) fn boot(&mut self, deadline: Deadline) -> Result<Session, Stop> {
        let mut choice = self.accelerator;
        let booted = choice.boot(|accelerator| {
            tracing::info!(%accelerator, "booting a guest");
            let mut session = self.start_qemu(accelerator)?;
            session.await_greeting(self.guest.boot_timeout, deadline)?;
            Ok(session)
        });
        self.accelerator = choice;
        let (session, warning) = booted?;
        self.warnings.extend(warning);
        // The kernel boots on after it has refused the parameter of a built-in module.
        let mut options = self.image.kernel_options().iter();
        let refusal = options.find_map(|it| self.console.refusal_of(it.split('=').next()?));
        refusal.map_or(Ok(session), |refusal| {
            Err(Stop::BadInput(format!(
                "the guest's kernel refused a module's parameter: {refusal}"
            )))
        })
    }

    /// Starts a server for each drive. Each boot gets new ones, so that no request of the previous
    /// guest is still in flight.
    fn serve_drives(&self) -> Result<Vec<Server>, Stop> {
        let serve = |(index, (name, attach)): (usize, &(String, Attach))| {
            let socket = self.sockets.path().join(index.to_string());
            Server::start(self.drive_set.drive(index), name, *attach, &socket)
                .map_err(|error| harness_error(&format!("cannot serve the drive `{name}`"), error))
        };
        self.drives.iter().enumerate().map(serve).collect()
    }

    fn start_qemu(&self, accelerator: Accelerator) -> Result<Session, Stop> {
        let failed = |error: io::Error| harness_error("cannot start the guest", error);
        let drives = self.serve_drives()?;
        let (agent, guests_agent) = UnixStream::pair().map_err(failed)?;
        let (out, guests_out) = UnixStream::pair().map_err(failed)?;
        let gdb = self.harness.gdb().map(|address| GdbSocket::listen(address, self.sockets.path()));
        let gdb = gdb.transpose()?;
        let descriptors = Descriptors {
            kernel: self.image.kernel().as_raw_fd(),
            initramfs: self.image.initramfs().as_raw_fd(),
            agent: guests_agent.as_raw_fd(),
            out: guests_out.as_raw_fd(),
            gdb: gdb.as_ref().map(|socket| socket.listener.as_raw_fd()),
        };
        let shares = self.shares.0.values().enumerate().map(|(at, it)| (share_tag(at), &**it));
        let mut arguments = command_line::arguments(Launch {
            guest: &self.guest,
            kernel_options: self.image.kernel_options(),
            accelerator,
            descriptors,
            drives: drives.iter().flat_map(Server::qemu_arguments).collect(),
            exports: shares.chain(self.image.root_exports()).collect(),
        })?;
        arguments.extend(self.harness.qemu_arguments().iter().map(Into::into));

        let out =
            OutServer::start(out, self.inbox.clone(), self.drive_set.clone()).map_err(failed)?;
        let qemu = Qemu::start(&self.program, arguments, descriptors.all(), self.console.clone());
        let qemu = qemu.map_err(failed)?;
        if let Some(socket) = &gdb {
            self.harness.emit(Event::GdbCanAttach { command: &socket.command(&self.kernel) });
        }
        let peers = Peers { _drives: drives, _out: Some(out), gdb };
        let (console, interrupt) = (self.console.clone(), self.harness.interrupt().clone());
        Session::new(qemu, peers, console, agent, self.inbox.clone(), interrupt).map_err(failed)
    }
}
