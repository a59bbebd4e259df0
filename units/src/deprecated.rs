//! Names from earlier releases, kept so that programs written against them still compile.

#![allow(deprecated)]

#[deprecated(note = "use `smrlab_poll::BusyPoll`")]
pub type Polling = smrlab_poll::BusyPoll;

#[deprecated(note = "use the crate `smrlab_text`")]
pub mod text {
    use std::io;
    use std::path::Path;

    #[deprecated(note = "use `smrlab_text::NOT_TEXT`")]
    pub const GARBAGE: &str = smrlab_text::NOT_TEXT;

    #[deprecated(note = "use `smrlab_text::read`")]
    pub fn read(path: &Path, largest: crate::Bytes) -> io::Result<String> {
        smrlab_text::read(path, largest)
    }

    #[deprecated(note = "use `smrlab_text::first_non_text_line`")]
    pub fn line_of_garbage(text: &str) -> Option<usize> {
        smrlab_text::first_non_text_line(text)
    }

    #[deprecated(note = "use `smrlab_text::tab_or_fence_in`")]
    pub fn yaml_mistake_in(text: &str, line: usize) -> Option<&'static str> {
        smrlab_text::tab_or_fence_in(text, line)
    }

    #[deprecated(note = "use `smrlab_text::special_space_near`")]
    pub fn odd_space_near(text: &str, line: usize) -> Option<String> {
        smrlab_text::special_space_near(text, line)
    }

    /// The first line on which more than 500 brackets are open.
    #[deprecated(note = "`smrlab_yaml` limits nesting while it parses")]
    pub fn line_of_deep_brackets(text: &str) -> Option<usize> {
        const MAX_OPEN_BRACKETS: usize = 500;
        let mut depth = 0_usize;
        let mut is_too_deep = |byte| {
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth > MAX_OPEN_BRACKETS
        };
        text.lines().position(|line| line.bytes().any(&mut is_too_deep)).map(|index| index + 1)
    }
}
