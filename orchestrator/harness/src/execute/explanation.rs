//! A crash state in words: when the power failed, what the drives lost, and how to see it again.

use std::path::{Path, PathBuf};

use smrlab_drive::{CrashState, LostWrite};
use smrlab_scenario::{NamedDrive, shell};

use smrlab_text::counted;

/// A state has more lost writes than this only if shrinking was turned off or cut short.
const MAX_LISTED: usize = 20;

/// Describes `state` in a few lines. `found` is the same state before it was shrunk.
pub fn explain(state: &CrashState, found: &CrashState, drives: &[NamedDrive]) -> Vec<String> {
    let mark = state.marks.last().map(|mark| format!("after the mark `{mark}`, "));
    let mut lines = vec![format!(
        "The power failed {}when `during` had made {} to the drives.",
        mark.unwrap_or_default(),
        counted(state.changes, "change"),
    )];
    let shrunk = match found.lost.len() {
        before if before > state.lost.len() => format!(" (shrunk from {before})"),
        _ => String::new(),
    };
    lines.push(match state.lost.len() {
        0 => format!("It lost no write{shrunk}: the drives hold all that was sent to them."),
        count => format!("It lost {}{shrunk}:", counted(count, "write")),
    });
    let name = |lost: &LostWrite| drives.get(lost.drive).map_or("", |drive| &drive.name);
    let listed = state.lost.iter().take(MAX_LISTED);
    lines.extend(listed.map(|lost| format!("  {}: {lost}", name(lost))));
    if let Some(more @ 1..) = state.lost.len().checked_sub(MAX_LISTED) {
        lines.push(format!("  and {more} more"));
    }
    lines
}

/// The commands that reproduce a crash state that a run has kept.
#[derive(Clone)]
pub struct CrashCommands {
    /// `run` and `shell` are complete except for the `--crash` option.
    pub run: String,
    pub shell: String,
    /// Where the run's folder will be.
    pub folder: PathBuf,
}

impl CrashCommands {
    pub fn lines(&self, name: &str) -> Vec<String> {
        let quoted = |path: &Path| shell::quote(&path.display().to_string());
        let state = self.folder.join(name);
        // The repeat needs its own `--out`: new results in the usual folder would move the state to
        // `earlier/`.
        let (state, out) = (quoted(&state), quoted(&state.join("again")));
        vec![
            "To check this state again:".to_owned(),
            format!("  {} --crash {state} --out {out}", self.run),
            "To open a shell on it:".to_owned(),
            format!("  {} --crash {state}", self.shell),
        ]
    }
}
