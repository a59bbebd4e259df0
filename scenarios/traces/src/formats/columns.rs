//! Lines with fixed columns, which a header may name and reorder.

use std::borrow::Cow;

use smrlab_units::{Bytes, Time};

use super::names::{Columns, Meaning};
use crate::text::{Fields, Separator, fields, number, plain_name};
use crate::{Due, Operation, TraceRequest};

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    Device,
    Operation,
    Offset,
    Length,
    Response,
    Other,
}

/// A column's role, and its name in the format's own documentation, normalised by `plain_name`.
pub(crate) type Column = (Role, &'static str);

impl Role {
    pub const COUNT: usize = Self::Other as usize + 1;
}

/// Where a file has each of a format's columns.
#[derive(Debug, Clone)]
pub(crate) struct ColumnLayout {
    pub columns: Columns,
    /// `None` if each line is split at whatever it has.
    separator: Option<Separator>,
    /// How many fields a line needs. Only a measured time may be left out.
    min_width: usize,
    /// How many fields a line has.
    width: usize,
    /// Whether the header uses exactly the format's own column names.
    pub is_named: bool,
}

impl ColumnLayout {
    /// Maps the format's columns to a header. The error says how the header contradicts the format.
    pub fn new(columns: &[Column], header: &[String]) -> Result<Self, String> {
        let names: Vec<_> = header.iter().map(|name| plain_name(name)).collect();
        let by_name = columns.iter().map(|&(role, name)| {
            let mut positions = (0..names.len()).filter(|&position| names[position] == name);
            positions.next().filter(|_| positions.next().is_none()).map(|position| (role, position))
        });
        if let Some(positions) = by_name.collect::<Option<Vec<_>>>().filter(|_| !columns.is_empty())
        {
            return Ok(Self { width: names.len(), is_named: true, ..Self::with(positions) });
        }
        for (&(role, usual), name) in columns.iter().zip(&names) {
            // A column of measured times may be called just `time`.
            let agrees = |named| named == role || (role, name.as_str()) == (Role::Response, "time");
            let disagrees = Meaning::of(name).is_some_and(|named| !agrees(named.role));
            if disagrees && role != Role::Other && names.len() == columns.len() {
                return Err(format!("the header has `{name}` in the place of `{usual}`"));
            }
        }
        let mut layout = Self::standard(columns);
        if names.len() == columns.len() {
            layout.columns.heed(&Columns::named(header));
        }
        Ok(layout)
    }

    pub fn standard(columns: &[Column]) -> Self {
        Self::with(columns.iter().map(|&(role, _)| role).zip(0..).collect())
    }

    /// A table whose lines have at most `width` fields.
    pub fn table(columns: Columns, separator: Separator, width: usize) -> Self {
        let needed = [Role::Time, Role::Device, Role::Operation, Role::Offset, Role::Length];
        let last = needed.into_iter().filter_map(|role| columns.position(role)).max();
        let min_width = last.map_or(0, |last| last + 1);
        Self { columns, separator: Some(separator), min_width, width, is_named: false }
    }

    fn with(positions: Vec<(Role, usize)>) -> Self {
        let needed = positions.iter().filter(|&&(role, _)| role != Role::Response);
        let mut columns = Columns::default();
        positions.iter().for_each(|&(role, position)| columns.place(role, position));
        Self {
            columns,
            separator: None,
            min_width: needed.map(|&(_, position)| position + 1).max().unwrap_or(0),
            width: positions.len(),
            is_named: false,
        }
    }

    #[inline]
    pub fn row<'a>(&'a self, line: &'a str, time_unit: Time) -> Row<'a> {
        let fields = match self.separator {
            Some(separator) => separator.split(line),
            None if self.width == 0 => Fields::new(),
            None => fields(line),
        };
        Row { line, time_unit, fields, layout: self }
    }
}

/// One line of a trace.
pub(crate) struct Row<'a> {
    pub line: &'a str,
    pub time_unit: Time,
    fields: Fields<'a>,
    layout: &'a ColumnLayout,
}

impl Row<'_> {
    /// The field with this role, which is empty if the line is too short.
    #[inline]
    pub fn field(&self, role: Role) -> &str {
        let position = self.columns().position(role);
        position.and_then(|position| self.fields.get(position)).copied().unwrap_or_default()
    }

    pub fn columns(&self) -> &Columns {
        &self.layout.columns
    }

    pub fn has_fractional_time(&self) -> bool {
        self.field(Role::Time).contains(['.', ','])
    }

    /// Fails if fields are missing, or if there are more than `extra` too many.
    pub fn require_width(&self, extra: usize) -> Result<(), String> {
        let (found, width) = (self.fields.len(), self.layout.width);
        if found < self.layout.min_width || found > width.saturating_add(extra) {
            let width = if width == usize::MAX { self.layout.min_width } else { width };
            return Err(format!("it has {found} fields instead of {width}"));
        }
        Ok(())
    }

    pub fn time(&self, role: Role) -> Result<Time, String> {
        number::time(self.field(role), self.time_unit)
    }

    pub fn due(&self) -> Result<Due, String> {
        match self.columns().position(Role::Time) {
            Some(_) => self.time(Role::Time).map(Due::At),
            None => Ok(Due::Unstated),
        }
    }

    pub fn measured(&self) -> Result<Option<Time>, String> {
        let unit = self.columns().time_unit(Role::Response).unwrap_or(self.time_unit);
        let text = Some(self.field(Role::Response)).filter(|text| !text.is_empty());
        text.map(|text| number::time(text, unit)).transpose()
    }

    pub fn read_or_write(&self) -> Result<Operation, String> {
        let word = self.field(Role::Operation);
        let is = |names: [&str; 2]| names.iter().any(|name| name.eq_ignore_ascii_case(word));
        if is(["r", "read"]) {
            Ok(Operation::Read)
        } else if is(["w", "write"]) {
            Ok(Operation::Write)
        } else {
            Err(format!("`{word}` is neither a read nor a write"))
        }
    }

    /// Builds a request from the offset, length, time and response columns. `units` are those of
    /// the offset and the length, unless the header names others.
    pub fn request(&self, operation: Operation, units: [Bytes; 2]) -> Result<TraceRequest, String> {
        if operation == Operation::Flush {
            return Ok(TraceRequest::flush(self.due()?));
        }
        let size = |role, unit, what| {
            number::size(self.field(role), self.columns().size_unit(role).unwrap_or(unit), what)
        };
        let offset = size(Role::Offset, units[0], "offset")?;
        let length = size(Role::Length, units[1], "size")?;
        let request = TraceRequest::new(operation, offset, length, self.due()?);
        Ok(TraceRequest { measured: self.measured()?, ..request })
    }

    /// The device's number in canonical form, for a format that numbers its devices.
    pub fn device_number(&self) -> Result<Cow<'_, str>, String> {
        let text = self.field(Role::Device);
        let number = number::integer(text, "device")?;
        let is_plain = text.len() == number.checked_ilog10().unwrap_or(0) as usize + 1;
        Ok(if is_plain { text.into() } else { number.to_string().into() })
    }
}
