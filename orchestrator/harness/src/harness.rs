//! The settings that every operation shares, and the entry points to those operations.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Accel, Batch, Error, Event, GdbAddress, HostReport, Interrupt, Plan, Results, Run};
use crate::{RunOptions, Status, doctor, report, slurm, vm};

type Observer = dyn Fn(Event<'_>) + Send + Sync;

/// Runs scenarios. The default harness can run those with `runs_on: host`, and reports no progress.
#[derive(Clone, Default)]
pub struct Harness {
    program: Option<PathBuf>,
    command_name: Option<String>,
    accel: Accel,
    gdb: Option<GdbAddress>,
    qemu_arguments: Vec<String>,
    interrupt: Interrupt,
    observer: Option<Arc<Observer>>,
}

impl Harness {
    /// Names the file of the `smrlab` program, which must be of the same version as this crate.
    /// A guest runs it as init and Slurm's nodes run it for each task; nothing else needs it.
    #[must_use]
    pub fn with_program(self, program: impl Into<PathBuf>) -> Self {
        Self { program: Some(program.into()), ..self }
    }

    /// Sets the first word of [`Record::command`](crate::Record::command). The default is the
    /// program's path, or `smrlab` if there is no program.
    #[must_use]
    pub fn with_command_name(self, name: impl Into<String>) -> Self {
        Self { command_name: Some(name.into()), ..self }
    }

    /// Chooses how QEMU runs guests.
    #[must_use]
    pub fn with_accel(self, accel: Accel) -> Self {
        Self { accel, ..self }
    }

    /// Lets gdb attach to each guest on this machine, as [`Event::GdbCanAttach`] tells. Runs then go
    /// one at a time, and nothing times out.
    #[must_use]
    pub fn with_gdb(self, address: GdbAddress) -> Self {
        Self { gdb: Some(address), ..self }
    }

    /// Puts `arguments` at the end of QEMU's. They can give a guest any access to the host, so they
    /// must never come from a scenario.
    #[must_use]
    pub fn with_qemu_arguments(self, arguments: Vec<String>) -> Self {
        Self { qemu_arguments: arguments, ..self }
    }

    /// Makes every operation stop early once `interrupt` is requested.
    #[must_use]
    pub fn with_interrupt(self, interrupt: Interrupt) -> Self {
        Self { interrupt, ..self }
    }

    /// Has `observer` called with each event. It is called on the thread that does the work, so
    /// calls can overlap, and the run waits until it returns.
    #[must_use]
    pub fn on_event(self, observer: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Locks the results folder and reads the runs' input files, fetching a guest kernel if one is
    /// needed. It starts nothing, and leaves any earlier results where they are.
    pub fn prepare<'a>(
        &'a self,
        plan: &'a Plan,
        options: &'a RunOptions,
    ) -> Result<Batch<'a>, Error> {
        Batch::prepare(self, plan, options)
    }

    /// Merges folders of results, such as the shards of one plan, into `out`, and writes its
    /// reports. Without `out` there must be a single folder, whose reports are written anew.
    pub fn merge(
        &self,
        folders: &[impl AsRef<Path>],
        out: Option<&Path>,
    ) -> Result<Results, Error> {
        report::merge(self, folders, out)
    }

    /// Boots the guest of `run` with its drives, and connects this process's standard input and
    /// output to a shell in it. No step is run and nothing is kept.
    ///
    /// The status is `Passed` or `Failed` as the shell exited, or `Interrupted`. A thread may go on
    /// reading standard input afterwards, because a blocked read cannot be cancelled.
    pub fn shell(&self, run: &Run<'_>) -> Result<Status, Error> {
        vm::open_shell(self, run)
    }

    /// Checks that this machine has what guests need. With `fetch_kernel`, it downloads a guest
    /// kernel into the cache if there is none.
    pub fn check_host(&self, fetch_kernel: bool) -> HostReport {
        doctor::check_host(self, fetch_kernel)
    }

    /// Carries out one task of a job array on a Slurm node. Only `smrlab slurm-task` calls this.
    #[doc(hidden)]
    pub fn run_slurm_task(
        &self,
        results: &Path,
        array: usize,
        task: usize,
    ) -> Result<Status, Error> {
        slurm::run_task(self, results, array, task)
    }

    pub(crate) fn program(&self) -> Result<&Path, Error> {
        self.program.as_deref().ok_or(Error::NoProgram)
    }

    pub(crate) fn command_name(&self) -> String {
        let of_program = || self.program.as_ref().map(|it| it.to_string_lossy().into_owned());
        self.command_name.clone().or_else(of_program).unwrap_or_else(|| "smrlab".to_owned())
    }

    pub(crate) fn accel(&self) -> Accel {
        self.accel
    }

    pub(crate) fn gdb(&self) -> Option<&GdbAddress> {
        self.gdb.as_ref()
    }

    pub(crate) fn qemu_arguments(&self) -> &[String] {
        &self.qemu_arguments
    }

    pub(crate) fn interrupt(&self) -> &Interrupt {
        &self.interrupt
    }

    pub(crate) fn emit(&self, event: Event<'_>) {
        if let Some(observer) = &self.observer {
            observer(event);
        }
    }
}

impl fmt::Debug for Harness {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Harness");
        fields.field("program", &self.program).field("accel", &self.accel).finish_non_exhaustive()
    }
}
