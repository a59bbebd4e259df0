//! Shows the harness's events on standard error: live bars on a terminal, and lines elsewhere.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use smrlab_harness::{Event, Record};
use smrlab_text::{counted, visible};

use crate::follow::Follower;

const TICK: Duration = Duration::from_millis(200);

/// There is one for the process, as there is one standard error, so that the log can clear it too.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Clears the bars while `write` writes to standard error, and then draws them again.
pub fn suspend<T>(write: impl FnOnce() -> T) -> T {
    BARS.suspend(write)
}

fn say(line: &str) {
    suspend(|| errln!("{line}"));
}

/// The state of the display.
#[derive(Default)]
pub struct Progress {
    /// The bar that counts finished runs, while a batch is in progress.
    overall: Option<ProgressBar>,
    /// The title and the spinner of each run in progress, by id. It is only used on a terminal.
    running: HashMap<String, (String, ProgressBar)>,
    follower: Option<Follower>,
}

impl Progress {
    /// A display that also shows what the runs print.
    pub fn following() -> Self {
        Self { follower: Some(Follower::default()), ..Self::default() }
    }

    pub fn show(&mut self, event: Event<'_>) {
        let printed = self.follower.as_mut().map(|it| it.lines(event)).unwrap_or_default();
        if !printed.is_empty() {
            say(&printed.join("\n"));
        }
        match event {
            Event::BatchStarted { runs, .. } => {
                let template = "{bar:30} {pos}/{len} runs  {wide_msg}";
                self.overall = Some(BARS.add(styled(ProgressBar::new(runs as u64), template)));
            }
            Event::RunStarted(record) => self.start(record),
            Event::RunActivity { id, activity, .. } => {
                if let Some((title, spinner)) = self.running.get(id) {
                    spinner.set_message(format!("{title}: {activity}"));
                }
            }
            Event::RunFinished(record) => self.finish(record),
            Event::BatchFinished => self.overall.take().iter().for_each(remove),
            Event::SlurmQueue { summary, .. } => self.set_state(&format!("Slurm: {summary}")),
            Event::SlurmUnreachable(error) => self.set_state(&format!("still trying: {error}")),
            _ => sentence(event).iter().for_each(|line| say(line)),
        }
    }

    fn start(&mut self, record: &Record) {
        let title = visible(&record.title());
        let Some(overall) = self.overall.as_ref().filter(|_| !BARS.is_hidden()) else {
            return say(&format!("started: {title}"));
        };
        let spinner = styled(ProgressBar::new_spinner(), "{spinner} {elapsed:>3} {wide_msg}");
        let spinner = BARS.insert_before(overall, spinner.with_message(title.clone()));
        spinner.enable_steady_tick(TICK);
        overall.tick();
        self.running.insert(record.id.clone(), (title, spinner));
    }

    fn finish(&mut self, record: &Record) {
        if let Some((_, spinner)) = self.running.remove(&record.id) {
            remove(&spinner);
        }
        let Some(overall) = &self.overall else { return };
        let (count, total) = (overall.position() + 1, overall.length().unwrap_or_default());
        let (verdict, title, seconds) =
            (record.verdict, visible(&record.title()), record.wall_seconds);
        let why = record.reason.as_ref().map(|_| format!(": {}", visible(record.headline())));
        let why = why.unwrap_or_default();
        say(&format!("[{count}/{total}] {verdict}: {title} ({seconds:.1} s){why}"));
        overall.inc(1);
    }

    /// Shows what the whole batch is waiting for. Without a terminal, each change is a line.
    fn set_state(&self, state: &str) {
        let Some(overall) = &self.overall else { return };
        let state = visible(state);
        if BARS.is_hidden() && overall.message() != state {
            say(&state);
        }
        overall.set_message(state);
    }
}

/// The line for an event that does not change the bars.
fn sentence(event: Event<'_>) -> Option<String> {
    Some(match event {
        Event::FetchingKernel { packages, cache, .. } => {
            format!("Fetching a guest kernel ({packages}) into {}", cache.display())
        }
        Event::Resuming { finished, remaining, .. } => {
            format!("Resuming: {} finished, {remaining} to go.", counted(finished, "run"))
        }
        Event::Repeating { runs, because, .. } => {
            format!("Repeating {} because {because}.", counted(runs, "run"))
        }
        Event::MovedAside { to, has_runs, .. } => {
            let what = if has_runs { "results" } else { "reports" };
            format!("The earlier {what} have moved to {}", to.display())
        }
        Event::SlurmSubmitted { job, tasks, .. } => {
            format!("Submitted job {job} with {}.", counted(tasks, "task"))
        }
        Event::SlurmResubmitting { runs, .. } => {
            format!("Slurm's jobs ended without {}; submitting those again.", counted(runs, "run"))
        }
        Event::GdbCanAttach { command, .. } => format!("To attach: {command}"),
        Event::SlurmCancelling => "Cancelling the jobs.".to_owned(),
        Event::SlurmCancelFailed { job_name, cause, .. } => {
            format!("warning: {cause}; try `scancel --name={job_name}`")
        }
        _ => return None,
    })
}

fn remove(bar: &ProgressBar) {
    bar.finish_and_clear();
    BARS.remove(bar);
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
