//! Progress on standard error: live bars on a terminal, and plain lines elsewhere.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use crate::print::visible;
use crate::results::Record;

const TICK: Duration = Duration::from_millis(200);

pub struct Progress {
    bars: MultiProgress,
    overall: ProgressBar,
    total: usize,
    finished: AtomicUsize,
}

pub struct RunProgress<'a> {
    all: &'a Progress,
    name: String,
    /// Only on a terminal.
    bar: Option<ProgressBar>,
}

impl Progress {
    pub fn new(total: usize) -> Self {
        let bars = MultiProgress::new();
        let overall = bars
            .add(styled(ProgressBar::new(total as u64), "{bar:30} {pos}/{len} runs  {wide_msg}"));
        Self { bars, overall, total, finished: AtomicUsize::new(0) }
    }

    pub fn start(&self, record: &Record) -> RunProgress<'_> {
        let name = visible(&record.title());
        if self.bars.is_hidden() {
            errln!("started: {name}");
            return RunProgress { all: self, name, bar: None };
        }
        let bar = styled(ProgressBar::new_spinner(), "{spinner} {elapsed:>3} {wide_msg}");
        let bar = self.bars.insert_before(&self.overall, bar.with_message(name.clone()));
        bar.enable_steady_tick(TICK);
        self.overall.tick();
        RunProgress { all: self, name, bar: Some(bar) }
    }

    /// Announces a run that has ended, here or on another machine.
    pub fn count(&self, record: &Record) {
        let why = record.reason.as_ref().map(|_| format!(": {}", visible(record.headline())));
        let (verdict, seconds, why) =
            (record.verdict, record.wall_seconds, why.unwrap_or_default());
        let (name, total) = (visible(&record.title()), self.total);
        self.bars.suspend(|| {
            let count = self.finished.fetch_add(1, Ordering::Relaxed) + 1;
            errln!("[{count}/{total}] {verdict}: {name} ({seconds:.1} s){why}");
        });
        self.overall.inc(1);
    }

    /// What the whole is waiting for. Away from a terminal, each change is a line.
    pub fn set_state(&self, state: &str) {
        let state = visible(state);
        if self.bars.is_hidden() && self.overall.message() != state {
            errln!("{state}");
        }
        self.overall.set_message(state);
    }

    pub fn say(&self, line: &str) {
        self.bars.suspend(|| errln!("{line}"));
    }
}

impl RunProgress<'_> {
    pub fn set_activity(&self, activity: &str) {
        if let Some(bar) = &self.bar {
            bar.set_message(format!("{}: {activity}", self.name));
        }
    }

    pub fn finish(self, record: &Record) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
            self.all.bars.remove(bar);
        }
        self.all.count(record);
    }
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
