//! Lines with fixed columns, which a header may name and reorder.

use std::borrow::Cow;

use smrlab_units::{Bytes, Time};

use crate::text::{Fields, fields, number, plain_name};
use crate::{Due, Operation, Request};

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

/// A role, and the name that the format's makers give the column, as `plain_name` spells it.
pub(crate) type Column = (Role, &'static str);

impl Role {
    /// What people mean by a column's name, if that is clear.
    fn named(name: &str) -> Option<Self> {
        Some(match name.strip_suffix("bytes").filter(|stem| !stem.is_empty()).unwrap_or(name) {
            "time" | "timestamp" | "ts" | "arrival" | "arrivaltime" => Self::Time,
            "device" | "deviceid" | "dev" | "devno" | "disk" | "disknumber" | "volume"
            | "volumeid" | "lun" | "asu" => Self::Device,
            "op" | "opcode" | "operation" | "type" | "iotype" | "rw" | "flags" => Self::Operation,
            "offset" | "lba" | "block" | "blkno" | "sector" | "address" => Self::Offset,
            "size" | "length" | "len" | "blocks" | "bcount" | "sectors" | "bytes" => Self::Length,
            "response" | "responsetime" | "latency" | "servicetime" => Self::Response,
            _ => return None,
        })
    }
}

/// Where a file has each of a format's columns.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    /// By role, of which `Other` is the last.
    places: [Option<usize>; Role::Other as usize + 1],
    /// How many fields a line needs. Only a measured time may be left out.
    least_width: usize,
    /// How many fields a line has.
    width: usize,
    /// Whether the header has the very names that the format's makers use.
    pub is_named: bool,
}

impl Layout {
    /// Says how the header disagrees with the format, if it does.
    pub fn new(columns: &[Column], header: &[&str]) -> Result<Self, String> {
        let names: Vec<_> = header.iter().map(|name| plain_name(name)).collect();
        let by_name = columns.iter().map(|&(role, name)| {
            let mut places = (0..names.len()).filter(|&place| names[place] == name);
            places.next().filter(|_| places.next().is_none()).map(|place| (role, place))
        });
        if let Some(places) = by_name.collect::<Option<Vec<_>>>().filter(|_| !columns.is_empty()) {
            return Ok(Self { width: names.len(), is_named: true, ..Self::with(places) });
        }
        for (&(role, usual), name) in columns.iter().zip(&names) {
            // A measured time is a time too.
            let agrees = |named| named == role || (role, name.as_str()) == (Role::Response, "time");
            let disagrees = Role::named(name).is_some_and(|named| !agrees(named));
            if disagrees && role != Role::Other && names.len() == columns.len() {
                return Err(format!("the header has `{name}` in the place of `{usual}`"));
            }
        }
        Ok(Self::usual(columns))
    }

    pub fn usual(columns: &[Column]) -> Self {
        Self::with(columns.iter().map(|&(role, _)| role).zip(0..).collect())
    }

    fn with(places: Vec<(Role, usize)>) -> Self {
        let needed = places.iter().filter(|&&(role, _)| role != Role::Response);
        let place_of = |wanted| places.iter().find(|&&(role, _)| role as usize == wanted);
        Self {
            places: std::array::from_fn(|role| place_of(role).map(|&(_, place)| place)),
            least_width: needed.map(|&(_, place)| place + 1).max().unwrap_or(0),
            width: places.len(),
            is_named: false,
        }
    }

    #[inline]
    pub fn row<'a>(&'a self, line: &'a str, time_unit: Time) -> Row<'a> {
        let fields = if self.width == 0 { Fields::new() } else { fields(line) };
        Row { line, time_unit, fields, layout: self }
    }
}

/// One line of a trace.
pub(crate) struct Row<'a> {
    pub line: &'a str,
    pub time_unit: Time,
    fields: Fields<'a>,
    layout: &'a Layout,
}

impl Row<'_> {
    /// Empty if the line is too short.
    pub fn field(&self, role: Role) -> &str {
        let place = self.layout.places[role as usize];
        place.and_then(|place| self.fields.get(place)).copied().unwrap_or_default()
    }

    pub fn has_fractional_time(&self) -> bool {
        self.field(Role::Time).contains(['.', ','])
    }

    /// Fails if fields are missing, or if there are more than `extra` too many.
    pub fn require_width(&self, extra: usize) -> Result<(), String> {
        let (found, width) = (self.fields.len(), self.layout.width);
        if found < self.layout.least_width || found > width.saturating_add(extra) {
            return Err(format!("it has {found} fields instead of {width}"));
        }
        Ok(())
    }

    pub fn time(&self, role: Role) -> Result<Time, String> {
        number::time(self.field(role), self.time_unit)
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

    /// The request in the offset, length, time and response columns, given the first two's units.
    pub fn request(&self, operation: Operation, units: [Bytes; 2]) -> Result<Request, String> {
        let offset = number::size(self.field(Role::Offset), units[0], "offset")?;
        let length = number::size(self.field(Role::Length), units[1], "size")?;
        let mut request = Request::new(operation, offset, length, Due::At(self.time(Role::Time)?));
        if !self.field(Role::Response).is_empty() {
            request.measured = Some(self.time(Role::Response)?);
        }
        Ok(request)
    }

    /// A device that the format numbers.
    pub fn device_number(&self) -> Result<Cow<'_, str>, String> {
        let text = self.field(Role::Device);
        let number = number::whole(text, "device")?;
        let is_plain = text.len() == number.checked_ilog10().unwrap_or(0) as usize + 1;
        Ok(if is_plain { text.into() } else { number.to_string().into() })
    }
}
