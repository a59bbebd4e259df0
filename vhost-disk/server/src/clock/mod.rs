//! The thread that moves a drive set's clock, and completes requests when their time has come.

mod pacer;
mod vm_process;

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use smrlab_drive::{DriveSet, Token};

use crate::lock;
use crate::rings::{Client, Rings};
use pacer::{Guests, Observation, Pacer, Verdict};
use vm_process::VmProcess;

/// The clock waits this long for a server thread that is executing requests. After that the thread
/// is taken to be blocked in host I/O, and the other drives go on without it.
const MAX_EXECUTION_WAIT: Duration = Duration::from_millis(25);

/// Any guest is busy now and then, as when it writes back while it computes. That changes little.
const MIN_BUSY_STEPS: u64 = 200;
const MIN_BUSY_PERCENT: u64 = 25;

/// The servers of one drive set share its clock thread.
static THREADS: Mutex<Vec<Weak<ClockThread>>> = Mutex::new(Vec::new());

/// How often a model clock has moved on for a virtual machine.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockSteps {
    /// The guest had sent all that it was going to, so these times are exact.
    pub while_idle: u64,
    /// The guest was still running, so it might have sent more.
    pub while_busy: u64,
}

impl ClockSteps {
    /// A sentence for the user, if the guest was so often busy that its model times are in doubt.
    pub fn warning(&self) -> Option<String> {
        let percent = 100 * self.while_busy / (self.while_busy + self.while_idle).max(1);
        (self.while_busy >= MIN_BUSY_STEPS && percent >= MIN_BUSY_PERCENT).then(|| {
            format!(
                "the guest was computing or polling at {percent}% of the drives' completions, so it \
                 may have kept fewer commands queued than a faster machine would"
            )
        })
    }
}

/// Counts the [`ClockSteps`] of a drive set, across all the servers that it has meanwhile.
pub struct ClockWatch(Arc<ClockThread>);

impl ClockWatch {
    pub fn start(drives: &DriveSet) -> io::Result<Self> {
        ClockThread::of(drives).map(Self)
    }

    /// While nobody reads the model's times, a guest is answered at once, which is quicker than
    /// waiting until it is idle. Its queues may then be shorter than on a real drive.
    pub fn set_untimed(&self, is_untimed: bool) {
        self.0.shared.is_untimed.store(is_untimed, Ordering::Relaxed);
    }

    pub fn steps(&self) -> ClockSteps {
        ClockSteps {
            while_idle: self.0.shared.steps_while_idle.load(Ordering::Relaxed),
            while_busy: self.0.shared.steps_while_busy.load(Ordering::Relaxed),
        }
    }
}

/// Dropping it ends the thread.
pub(crate) struct ClockThread {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    drives: DriveSet,
    /// It is replaced as a whole, so that nobody holds the lock while they use a connection.
    connections: Mutex<Arc<[Arc<Rings>]>>,
    next_connection: AtomicU32,
    is_stopping: AtomicBool,
    is_untimed: AtomicBool,
    steps_while_idle: AtomicU64,
    steps_while_busy: AtomicU64,
}

impl ClockThread {
    pub fn of(drives: &DriveSet) -> io::Result<Arc<Self>> {
        let mut threads = lock(&THREADS);
        threads.retain(|thread| thread.strong_count() > 0);
        let mut running = threads.iter().filter_map(Weak::upgrade);
        if let Some(thread) = running.find(|thread| thread.shared.drives.is_same_as(drives)) {
            return Ok(thread);
        }
        let shared = Arc::new(Shared {
            drives: drives.clone(),
            connections: Mutex::default(),
            next_connection: AtomicU32::new(0),
            is_stopping: AtomicBool::new(false),
            is_untimed: AtomicBool::new(false),
            steps_while_idle: AtomicU64::new(0),
            steps_while_busy: AtomicU64::new(0),
        });
        let own = Arc::clone(&shared);
        let thread = thread::Builder::new().name("clock".into()).spawn(move || own.run())?;
        let thread = Arc::new(Self { shared, thread: Some(thread) });
        threads.push(Arc::downgrade(&thread));
        Ok(thread)
    }

    pub fn connect(&self) -> Arc<Rings> {
        let rings =
            Arc::new(Rings::new(self.shared.next_connection.fetch_add(1, Ordering::Relaxed)));
        let mut connections = lock(&self.shared.connections);
        *connections = connections.iter().chain([&rings]).cloned().collect();
        rings
    }

    pub fn disconnect(&self, rings: &Arc<Rings>) {
        let mut connections = lock(&self.shared.connections);
        *connections = connections.iter().filter(|it| !Arc::ptr_eq(it, rings)).cloned().collect();
    }

    /// See [`ClockWatch::set_untimed`].
    pub fn is_untimed(&self) -> bool {
        self.shared.is_untimed.load(Ordering::Relaxed)
    }

    /// Commands have been submitted.
    pub fn wake(&self) {
        self.thread.iter().for_each(|thread| thread.thread().unpark());
    }

    /// Completes commands that the caller has taken from the drives.
    pub fn deliver(&self, tokens: &[Token]) {
        self.shared.deliver(tokens);
    }
}

impl Drop for ClockThread {
    fn drop(&mut self) {
        self.shared.is_stopping.store(true, Ordering::Relaxed);
        self.wake();
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn connections(&self) -> Arc<[Arc<Rings>]> {
        Arc::clone(&lock(&self.connections))
    }

    /// Returns whether a guest was interrupted.
    fn deliver(&self, tokens: &[Token]) -> bool {
        !tokens.is_empty()
            && self.connections().iter().fold(false, |sent, it| it.complete(tokens) | sent)
    }

    fn run(&self) {
        // By default the kernel may end each sleep 50 µs late, which would add to every latency.
        let _ = nix::sys::prctl::set_timerslack(1);
        if self.drives.has_real_clock() { self.follow_wall_clock() } else { self.follow_guests() }
    }

    fn follow_wall_clock(&self) {
        let mut completed = Vec::new();
        // The first command has to come before anything is asked of the drives, or recorded.
        thread::park();
        while !self.is_stopping.load(Ordering::Relaxed) {
            completed.clear();
            let until_next = self.drives.advance(&mut completed).map(|wait| Instant::now() + wait);
            self.deliver(&completed);
            match until_next {
                Some(due) => thread::park_timeout(due.saturating_duration_since(Instant::now())),
                None => thread::park(),
            }
        }
    }

    fn follow_guests(&self) {
        let (mut pacer, mut completed) = (Pacer::default(), Vec::new());
        let mut guests = ConnectedVms { shared: self, processes: Vec::new() };
        while !self.is_stopping.load(Ordering::Relaxed) {
            let steps = match pacer.wait(&mut guests) {
                Verdict::NothingInFlight => {
                    thread::park();
                    continue;
                }
                Verdict::Idle => &self.steps_while_idle,
                Verdict::Busy => &self.steps_while_busy,
            };
            completed.clear();
            self.drives.advance(&mut completed);
            if completed.is_empty() {
                // The drives that have commands in flight are executing others.
                thread::park_timeout(Duration::from_millis(1));
                continue;
            }
            steps.fetch_add(1, Ordering::Relaxed);
            let cpu_time = guests.cpu_time();
            if self.deliver(&completed) {
                pacer.note_interrupt(cpu_time);
            }
        }
    }
}

/// The virtual machines that are connected to a drive set.
struct ConnectedVms<'a> {
    shared: &'a Shared,
    processes: Vec<VmProcess>,
}

impl Guests for ConnectedVms<'_> {
    fn observe(&mut self) -> Observation {
        let (mut seen, mut pids) = (Observation::default(), smallvec::SmallVec::<[_; 4]>::new());
        for rings in self.shared.connections().iter() {
            let mut state = rings.lock();
            let Client::Vm(pid) = state.client else { continue };
            if !pids.contains(&pid) {
                pids.push(pid);
            }
            seen.in_flight += state.in_drive.max(0).unsigned_abs();
            seen.submitted += state.submitted;
            seen.has_unsubmitted |= match state.executing_since {
                Some(since) => since.elapsed() < MAX_EXECUTION_WAIT,
                None => state.has_request(),
            };
        }
        if !self.processes.iter().map(VmProcess::pid).eq(pids.iter().copied()) {
            self.processes = pids.into_iter().map(VmProcess::new).collect();
        }
        seen
    }

    fn are_asleep(&mut self) -> bool {
        self.processes.iter_mut().all(VmProcess::is_asleep)
    }

    fn cpu_time(&self) -> Duration {
        self.processes.iter().map(VmProcess::cpu_time).sum()
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn pause(&mut self, time: Duration) {
        thread::sleep(time);
    }
}
