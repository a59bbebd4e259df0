//! Writes to standard output and standard error.

use std::io::{self, ErrorKind};
use std::sync::OnceLock;

use smrlab_units::Time;

/// The first failure to write to standard output.
static LOST_OUTPUT: OnceLock<String> = OnceLock::new();

/// Keeps a failure to write to standard output for [`lost_output`]. A closed pipe is none, since a
/// reader such as `head` may stop early.
pub fn note_written(outcome: io::Result<()>) {
    if let Some(error) = outcome.err().filter(|error| error.kind() != ErrorKind::BrokenPipe) {
        LOST_OUTPUT.get_or_init(|| error.to_string());
    }
}

/// Flushes standard output, and says why some of it was lost, if any was.
pub fn lost_output() -> Option<&'static str> {
    note_written(io::Write::flush(&mut io::stdout()));
    LOST_OUTPUT.get().map(String::as_str)
}

/// Like `println!`, but a failure does not panic. It decides the exit status instead.
macro_rules! outln {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        $crate::print::note_written(writeln!(std::io::stdout(), $($text)*));
    }};
}

/// Like `eprintln!`, but it does not panic on a closed pipe.
macro_rules! errln {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}

/// Prints the output of `--json`.
pub fn json(value: &impl serde::Serialize) -> serde_json::Result<()> {
    outln!("{}", serde_json::to_string_pretty(value)?);
    Ok(())
}

/// About three digits in the largest unit that fits, such as `8.33 ms`. A time's own `Display` is
/// exact, and would give `8333271ns`.
pub fn time(time: Time) -> String {
    let units = [("h", 3600e9), ("min", 60e9), ("s", 1e9), ("ms", 1e6), ("us", 1e3), ("ns", 1.0)];
    let nanos = time.0 as f64;
    let (name, unit) = units.into_iter().find(|(_, unit)| nanos >= *unit).unwrap_or(("s", 1e9));
    let value = nanos / unit;
    let places = if value.fract() == 0.0 { 0 } else { 2 - (value.log10() as usize).min(2) };
    format!("{value:.places$} {name}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_three_digits_in_the_largest_unit() {
        let times = [0, 33, 8_333_271, 20_000_000, 123_456_789, 12_345_678_901, 90_000_000_000];
        let shown = ["0 s", "33 ns", "8.33 ms", "20 ms", "123 ms", "12.3 s", "1.50 min"];
        assert_eq!(times.map(|nanos| time(Time(nanos))), shown);
    }
}
