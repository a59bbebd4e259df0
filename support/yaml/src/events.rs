//! A safe wrapper of libyaml's event parser.
//!
//! `libyaml-rs` is the YAML organization's Rust translation of libyaml, and `yaml_serde` is built
//! on it, but `yaml_serde` gives positions only in errors. The parsers with a safe interface do not
//! fit: `saphyr-parser`, `yaml-rust2` and `granit-parser` reject files that libyaml accepts (see the
//! tests), and `libyaml-safer` 0.3 panics on a block of text with no final newline.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use libyaml_rs as sys;

pub struct Event {
    pub kind: EventKind,
    /// Counted from 1.
    pub line: usize,
    pub anchor: Option<String>,
    pub tag: Option<String>,
}

pub enum EventKind {
    DocumentStart,
    /// `is_plain` means that it is neither quoted nor a block of text.
    Scalar {
        text: String,
        is_plain: bool,
    },
    Alias(String),
    ListStart,
    MapStart,
    /// The end of the innermost list or map.
    End,
    StreamEnd,
}

pub struct SyntaxError {
    pub message: String,
    /// Counted from 1.
    pub line: usize,
}

pub struct Parser<'a> {
    /// An initialized parser that this value owns. It points to itself, so it must not move, and
    /// it cannot be held in a `Box`, which would claim to be the only pointer.
    raw: NonNull<sys::yaml_parser_t>,
    /// The parser points into this text.
    text: &'a str,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Self {
        let raw = NonNull::from(Box::leak(Box::<sys::yaml_parser_t>::new_uninit())).cast();
        // SAFETY: `raw` is an allocation for a parser, which the first call initializes. `text`
        // outlives the parser, because `Self` borrows it.
        unsafe {
            assert!(sys::yaml_parser_initialize(raw.as_ptr()).ok, "out of memory");
            sys::yaml_parser_set_encoding(raw.as_ptr(), sys::YAML_UTF8_ENCODING);
            sys::yaml_parser_set_input_string(raw.as_ptr(), text.as_ptr(), text.len() as u64);
        }
        Self { raw, text }
    }

    /// After an error or the end of the stream, every further event is `StreamEnd`.
    pub fn next_event(&mut self) -> Result<Event, SyntaxError> {
        loop {
            let mut raw = MaybeUninit::uninit();
            // SAFETY: The parser is initialized and has its input. A call that succeeds fills in
            // the event, whose strings are copied before it is deleted, once.
            let event = unsafe {
                if !sys::yaml_parser_parse(self.raw.as_ptr(), raw.as_mut_ptr()).ok {
                    return Err(self.error());
                }
                let event = copy_event(raw.assume_init_ref());
                sys::yaml_event_delete(raw.as_mut_ptr());
                event
            };
            if let Some(event) = event {
                return Ok(event);
            }
        }
    }

    fn error(&self) -> SyntaxError {
        // SAFETY: The parser is initialized, and nothing changes it while `self` is borrowed.
        let parser = unsafe { self.raw.as_ref() };
        // SAFETY: libyaml sets each of the two to null or to a string literal.
        let [problem, context] = [parser.problem, parser.context].map(|it| unsafe { copy(it) });
        let mut message = problem.unwrap_or_default();
        if parser.error == sys::YAML_READER_ERROR {
            // A forbidden character is found before scanning, so it has an offset and no line.
            let before = self.text.bytes().take(parser.problem_offset as usize);
            return SyntaxError { message, line: before.filter(|&byte| byte == b'\n').count() + 1 };
        }
        let place = |mark: sys::yaml_mark_t| {
            format!(" at line {} column {}", mark.line + 1, mark.column + 1)
        };
        message += &place(parser.problem_mark);
        if let Some(context) = context {
            message += &format!(", {context}");
            if parser.context_mark.index != parser.problem_mark.index {
                message += &place(parser.context_mark);
            }
        }
        SyntaxError { message, line: parser.problem_mark.line as usize + 1 }
    }
}

impl Drop for Parser<'_> {
    fn drop(&mut self) {
        // SAFETY: The parser is initialized and is not used again. `new` leaked it from a box of
        // this type.
        unsafe {
            sys::yaml_parser_delete(self.raw.as_ptr());
            drop(Box::<MaybeUninit<sys::yaml_parser_t>>::from_raw(self.raw.as_ptr().cast()));
        }
    }
}

/// Returns `None` for the events that say nothing about the content.
///
/// # Safety
/// `event` must come from `yaml_parser_parse`, and must not have been deleted.
unsafe fn copy_event(event: &sys::yaml_event_t) -> Option<Event> {
    // SAFETY: The event's type says which member of the union is set. Names and tags are null or
    // end in a zero byte, and a scalar's value is an allocation of at least `length` bytes.
    let (kind, anchor, tag) = unsafe {
        let name = |pointer: *mut u8| copy(pointer.cast());
        match event.type_ {
            sys::YAML_SCALAR_EVENT => {
                let scalar = event.data.scalar;
                let bytes = std::slice::from_raw_parts(scalar.value, scalar.length as usize);
                let text = String::from_utf8_lossy(bytes).into_owned();
                let is_plain = scalar.style == sys::YAML_PLAIN_SCALAR_STYLE;
                (EventKind::Scalar { text, is_plain }, name(scalar.anchor), name(scalar.tag))
            }
            sys::YAML_SEQUENCE_START_EVENT => {
                let start = event.data.sequence_start;
                (EventKind::ListStart, name(start.anchor), name(start.tag))
            }
            sys::YAML_MAPPING_START_EVENT => {
                let start = event.data.mapping_start;
                (EventKind::MapStart, name(start.anchor), name(start.tag))
            }
            sys::YAML_ALIAS_EVENT => {
                (EventKind::Alias(name(event.data.alias.anchor).unwrap_or_default()), None, None)
            }
            sys::YAML_SEQUENCE_END_EVENT | sys::YAML_MAPPING_END_EVENT => {
                (EventKind::End, None, None)
            }
            sys::YAML_DOCUMENT_START_EVENT => (EventKind::DocumentStart, None, None),
            sys::YAML_STREAM_START_EVENT | sys::YAML_DOCUMENT_END_EVENT => return None,
            _ => (EventKind::StreamEnd, None, None),
        }
    };
    Some(Event { kind, line: event.start_mark.line as usize + 1, anchor, tag })
}

/// # Safety
/// `pointer` must be null, or point to a string that ends in a zero byte.
unsafe fn copy(pointer: *const c_char) -> Option<String> {
    // SAFETY: It is not null, and the caller promises the rest.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned())
}
