//! `--follow`: turns what runs print into whole lines, so that those of two runs do not mix.

use std::collections::HashMap;

use smrlab_harness::Event;
use smrlab_text::visible_lines;

/// A longer line is broken, so that a program which never ends its line is shown too.
const MAX_LINE_BYTES: usize = 4096;

#[derive(Default)]
pub struct Follower {
    names_runs: bool,
    /// The start of each run's current line, by id.
    unfinished: HashMap<String, Vec<u8>>,
}

impl Follower {
    /// The lines that `event` completes.
    pub fn lines(&mut self, event: Event<'_>) -> Vec<String> {
        let (id, text) = match event {
            Event::RunOutput { id, text, .. } => (id, text),
            Event::BatchStarted { runs, .. } => {
                self.names_runs = runs > 1;
                return Vec::new();
            }
            _ => return Vec::new(),
        };
        let name = if self.names_runs { format!("{id}| ") } else { String::new() };
        let (mut line, mut lines) = (self.unfinished.remove(id).unwrap_or_default(), Vec::new());
        for &byte in text {
            line.push(byte);
            if byte == b'\n' || line.len() == MAX_LINE_BYTES {
                lines
                    .push(name.clone() + &visible_lines(String::from_utf8_lossy(&line).trim_end()));
                line.clear();
            }
        }
        self.unfinished.extend((!line.is_empty()).then(|| (id.to_owned(), line)));
        lines
    }
}
