//! Feeds the lines of a text file to the reader of its format.

use smrlab_units::Time;

use crate::detect::{Dialect, detect, is_comment};
use crate::formats::Format;
use crate::sink::Sink;
use crate::text::{Line, Lines};
use crate::trace::{Input, MAX_LISTED, some_of};
use crate::{FormatName, ReadOptions, TraceError};

/// How many lines decide the format.
const SAMPLE_LINES: usize = 500;

pub(crate) struct TextInput {
    lines: Lines,
    sample: std::vec::IntoIter<Line>,
    dialect: Dialect,
    reader: Box<dyn Format>,
    skips_bad_lines: bool,
    skipped: u64,
    first_skipped: Vec<u64>,
}

impl TextInput {
    pub fn open(
        mut lines: Lines,
        options: &ReadOptions,
        sink: &mut Sink,
    ) -> Result<Self, TraceError> {
        let sample = std::iter::from_fn(|| lines.next_line().transpose()).take(SAMPLE_LINES);
        let sample: Vec<_> = sample.collect::<Result<_, _>>()?;
        let mut dialect = detect(&sample, options).map_err(|problem| lines.bad_file(problem))?;
        sink.notes.append(&mut dialect.notes);
        Ok(Self {
            lines,
            sample: sample.into_iter(),
            reader: dialect.format.reader(),
            dialect,
            skips_bad_lines: options.skip_bad_lines,
            skipped: 0,
            first_skipped: Vec::new(),
        })
    }

    pub fn format(&self) -> (FormatName, Time) {
        (self.dialect.format, self.dialect.time_unit)
    }

    fn read_line(&mut self, line: &Line, sink: &mut Sink) -> Result<(), TraceError> {
        if is_comment(&line.text) {
            self.reader.read_comment(&line.text, sink);
            return Ok(());
        }
        if self.dialect.headings.contains(&line.text) {
            return Ok(());
        }
        let row = self.dialect.layout.row(&line.text, self.dialect.time_unit);
        let Err(problem) = self.reader.read(&row, sink) else { return Ok(()) };
        if !self.skips_bad_lines {
            let format = self.dialect.format;
            let advice = format!("{problem} (read as {format}; --skip-bad-lines passes over it)");
            return Err(self.lines.bad_line(line.number, advice));
        }
        self.skipped += 1;
        if self.first_skipped.len() < MAX_LISTED {
            self.first_skipped.push(line.number);
        }
        Ok(())
    }
}

impl Input for TextInput {
    fn read(&mut self, sink: &mut Sink) -> Result<bool, TraceError> {
        let line = self.sample.next().map_or_else(|| self.lines.next_line(), |it| Ok(Some(it)))?;
        if let Some(line) = line {
            self.read_line(&line, sink)?;
            self.lines.recycle(line);
            return Ok(true);
        }
        self.reader.finish(sink);
        if self.skipped > 0 {
            let numbers = some_of(self.first_skipped.iter(), self.skipped);
            sink.notes.push(format!("Bad lines were skipped: {numbers}."));
        }
        Ok(false)
    }
}
