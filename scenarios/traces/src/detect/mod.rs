//! Detects a trace's format, header and time unit from its first lines.

mod table;
mod units;

use smrlab_text::visible;
use smrlab_units::Time;

use self::table::{Table, header_names};
use crate::formats::columns::{ColumnLayout, Role};
use crate::formats::names::{Columns, EXAMPLE};
use crate::sink::Sink;
use crate::text::{Line, number, words};
use crate::{FormatName, ReadOptions, TraceRequest};

/// How much of a line a message shows.
const MAX_SHOWN_CHARS: usize = 160;

/// What a spreadsheet leaves in a cell that it could not compute.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

/// Everything that detection found out about how to read a file.
pub(crate) struct Dialect {
    pub format: FormatName,
    pub layout: ColumnLayout,
    pub time_unit: Time,
    /// The title and header lines. They are skipped wherever they occur, because concatenated files
    /// repeat them.
    pub headings: Vec<String>,
    pub notes: Vec<String>,
}

impl Dialect {
    fn new(format: FormatName, layout: ColumnLayout, time_unit: Time, headings: &[Line]) -> Self {
        let titles: Vec<_> = headings.iter().filter(|line| !is_comment(&line.text)).collect();
        let note = match titles[..] {
            [] => None,
            [only] => Some(format!("Line {} is taken for a header.", only.number)),
            [first, .., last] => {
                Some(format!("Lines {} to {} are taken for a header.", first.number, last.number))
            }
        };
        let headings = titles.iter().map(|line| line.text.clone()).collect();
        Self { format, layout, time_unit, headings, notes: Vec::from_iter(note) }
    }

    /// Adds a note for each of the units in doubt that makes the first requests implausible.
    fn doubt(&mut self, body: &[&Line], times: bool, sizes: bool) {
        let (mut reader, mut sink) = (self.format.reader(), Sink::default());
        for line in body {
            // A bad line is reported when the trace is read.
            let _ = reader.read(&self.layout.row(&line.text, self.time_unit), &mut sink);
        }
        let sample = Vec::from(sink.requests);
        self.notes.extend(units::doubt_times(&sample, self.time_unit).filter(|_| times));
        self.notes.extend(units::doubt_sizes(&sample, &self.layout.columns).filter(|_| sizes));
    }
}

/// The result of trying one format on the sample.
struct Attempt {
    format: FormatName,
    layout: ColumnLayout,
    lines_read: usize,
    likelihood: u8,
    /// The requests that were read, with their times taken as nanoseconds because the unit is not
    /// known yet.
    requests: Vec<TraceRequest>,
    has_fractions: bool,
}

#[inline]
pub(crate) fn is_comment(line: &str) -> bool {
    if line.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric) {
        return false;
    }
    let line = line.trim_start_matches([' ', '\t', '"']);
    (line.starts_with(['#', '%']) || line.starts_with("// "))
        && !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error))
}

/// Whether at least half of the line's words are numbers. This holds for a damaged record too, so
/// it is not mistaken for a title.
fn looks_like_a_record(line: &str) -> bool {
    let numbers = words(line).filter(|word| number::is_number(word)).count();
    numbers >= 2 && 2 * numbers >= words(line).count()
}

fn attempt(format: FormatName, layout: ColumnLayout, lines: &[&Line]) -> Attempt {
    let (mut reader, mut sink) = (format.reader(), Sink::default());
    let (mut lines_read, mut has_fractions) = (0, false);
    for line in lines {
        let row = layout.row(&line.text, Time(1));
        if reader.read(&row, &mut sink).is_ok() {
            lines_read += 1;
            has_fractions |= row.has_fractional_time();
        }
    }
    reader.finish(&mut sink);
    let requests = Vec::from(sink.requests);
    let likelihood = if layout.is_named { u8::MAX } else { reader.likelihood(&requests) };
    Attempt { format, layout, lines_read, likelihood, requests, has_fractions }
}

/// Whether the line belongs to a format without fixed columns. Such lines may have few numbers, and
/// must not be mistaken for titles.
fn is_free_form(line: &str) -> bool {
    let layout = ColumnLayout::standard(&[]);
    let mut readers =
        FormatName::all().map(FormatName::reader).filter(|it| it.columns().is_empty());
    let mut sink = Sink::default();
    let is_read = readers.any(|mut it| it.read(&layout.row(line, Time(1)), &mut sink).is_ok());
    // The blkparse reader accepts its summary lines, which start with a capital letter as titles
    // do, so those do not count.
    is_read && (line.contains("iolog") || !line.starts_with(char::is_uppercase))
}

pub(crate) fn detect(sample: &[Line], options: &ReadOptions) -> Result<Dialect, String> {
    if let Some(columns) = options.format.and_then(|format| format.columns) {
        return Ok(Table::with_columns(sample, columns).into_dialect(sample, options));
    }
    if let Some(dialect) = by_signature(sample, options) {
        return Ok(dialect);
    }
    let known = by_attempts(sample, options);
    let table = Table::by_header(sample)
        .filter(|_| options.format.is_none_or(|format| format == FormatName::table()));
    // A known format's units hold only for its own header. Another header describes its own table.
    match (table, known) {
        (_, Ok(known)) if known.layout.is_named => Ok(known),
        (Some(table), Ok(known))
            if options.format.is_none() && table.has_coded_operations(sample) =>
        {
            Ok(known)
        }
        (Some(table), _) => Ok(table.into_dialect(sample, options)),
        (None, known) => known,
    }
}

fn by_signature(sample: &[Line], options: &ReadOptions) -> Option<Dialect> {
    let candidates = FormatName::all().filter(|&it| options.format.is_none_or(|only| only == it));
    let (format, signed) = candidates.into_iter().find_map(|format| {
        let reader = format.reader();
        Some((format, sample.iter().position(|line| reader.is_signature(&line.text))?))
    })?;
    let (mut reader, layout) = (format.reader(), ColumnLayout::standard(&[]));
    let time_unit = options.time_unit.map_or(reader.time_unit(), |unit| unit.0);
    let mut is_unreadable =
        |line| reader.read(&layout.row(line, time_unit), &mut Sink::default()).is_err();
    let headings = sample[..signed].iter().take_while(|line| {
        is_comment(&line.text) || (!looks_like_a_record(&line.text) && is_unreadable(&line.text))
    });
    let headings = &sample[..headings.count()];
    Some(Dialect::new(format, layout.clone(), time_unit, headings))
}

fn by_attempts(sample: &[Line], options: &ReadOptions) -> Result<Dialect, String> {
    let is_heading = |line: &&Line| {
        is_comment(&line.text) || !(looks_like_a_record(&line.text) || is_free_form(&line.text))
    };
    let (headings, body) = sample.split_at(sample.iter().take_while(is_heading).count());
    let body: Vec<_> = body.iter().filter(|line| !is_comment(&line.text)).collect();
    let Some(first) = body.first() else {
        let Some(last) = headings.iter().rfind(|line| !is_comment(&line.text)) else {
            return Err("it has no requests".to_owned());
        };
        let why = "no line is mostly numbers, written without thousands separators";
        return Err(format!("it has no requests: {why}. {}", unknown_format(last, headings)));
    };

    let (mut attempts, mut disagreement) = (Vec::new(), None);
    for format in FormatName::all().filter(|&it| options.format.is_none_or(|wanted| wanted == it)) {
        let columns = format.reader().columns();
        let layouts =
            headings.iter().map(|it| ColumnLayout::new(columns, &header_names(&it.text).1));
        match layouts.max_by_key(|layout| layout.as_ref().map_or(1, |it| 2 * u8::from(it.is_named)))
        {
            Some(Ok(layout)) => attempts.push(attempt(format, layout, &body)),
            None => attempts.push(attempt(format, ColumnLayout::standard(columns), &body)),
            Some(Err(problem)) if options.format.is_some() => return Err(problem),
            Some(Err(problem)) => {
                if attempt(format, ColumnLayout::standard(columns), &body).lines_read == body.len()
                {
                    disagreement = Some(format!("its lines look like {format}, but {problem}. "));
                }
            }
        }
    }
    attempts.retain(|attempt| options.format.is_some() || 2 * attempt.lines_read >= body.len());
    // A plausible format that reads nearly every line beats an implausible one that happens to read
    // all.
    attempts.sort_by_key(|it| (it.likelihood > 0, it.lines_read, it.likelihood));
    let best = attempts
        .pop()
        .ok_or_else(|| disagreement.unwrap_or_default() + &unknown_format(first, headings))?;

    let mut notes = Vec::new();
    if let Some(rival) = attempts.last().filter(|it| it.lines_read >= best.lines_read)
        && rival.likelihood > 0
        && !best.layout.is_named
    {
        let (best, rival) = (best.format, rival.format);
        notes.push(format!("Read as {best}, though it could be {rival}; --format changes that."));
    }
    let (time_unit, guess) = choose_time_unit(&best, options);
    let has_columns = !best.format.reader().columns().is_empty();
    let mut dialect = Dialect::new(best.format, best.layout, time_unit, headings);
    dialect.notes.splice(0..0, notes);
    dialect.notes.extend(guess);
    dialect.doubt(&body, has_columns && options.time_unit.is_none(), has_columns);
    Ok(dialect)
}

/// The unit, and a note if it is a guess.
fn choose_time_unit(best: &Attempt, options: &ReadOptions) -> (Time, Option<String>) {
    let named = options.time_unit.map(|unit| unit.0).or(best.layout.columns.time_unit(Role::Time));
    let reader = best.format.reader();
    match (named, reader.guess_time_unit(&best.requests, best.has_fractions)) {
        (None, Some(unit)) => {
            let name = units::time_unit_name(unit);
            let note = format!("The times are assumed to be {name}; --time-unit changes that.");
            (unit, Some(note))
        }
        _ => (named.unwrap_or(reader.time_unit()), None),
    }
}

/// Shows a line that no format reads, and says how to name its columns.
fn unknown_format(line: &Line, headings: &[Line]) -> String {
    let shown = visible(&line.text.chars().take(MAX_SHOWN_CHARS).collect::<String>());
    let start = format!("line {} is in no known format:\n    {shown}\n", line.number);
    if headings.iter().any(|it| it.text.starts_with("TIME(ms)") && it.text.contains("LAT(ms)")) {
        return start
            + "This is bpftrace's biosnoop, which logs no offsets and no sizes. Capture with \
               BCC's biosnoop, or with blktrace.";
    }
    let missing = headings.iter().map(|it| Columns::named(&header_names(&it.text).1).missing());
    let header = match missing.filter(|names| matches!(names.len(), 1 | 2)).min_by_key(Vec::len) {
        Some(names) => format!("The header names no `{}`. ", names.join("` and no `")),
        None => String::new(),
    };
    format!(
        "{start}{header}Name the columns in their order, as in --columns {EXAMPLE}, where - skips \
         one. Or see why it is not of a format, with --format and one of {}",
        FormatName::NAMES.join(", ")
    )
}
