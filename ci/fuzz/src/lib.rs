//! Seeded mutations, and the loop that tries them. `SMRLAB_FUZZ=100` makes every run 100 times
//! as long, and `SMRLAB_FUZZ_CASE=N` repeats one case.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use smrlab_units::Seed;

const EDGES: [u64; 12] =
    [0, 1, 2, 7, 255, 4096, 65_536, 1 << 31, (1 << 32) - 1, 1 << 40, 1 << 63, u64::MAX];
const ODD_NUMBERS: [&str; 5] = ["-1", "0.5", "1e-300", "1e300", "99999999999999999999999"];
const PUNCTUATION: [&str; 12] = ["", "\n", " ", ",", ":", "=", "[", "]", "{", "}", "\"", "é"];

/// Runs `case` with many seeds. It returns whether its input was accepted. Some inputs must be
/// accepted and some refused, because otherwise the mutations test little.
pub fn fuzz(cases: u64, mut case: impl FnMut(Seed) -> bool) {
    let setting = |name| std::env::var(name).ok().and_then(|text| text.parse::<u64>().ok());
    if let Some(number) = setting("SMRLAB_FUZZ_CASE") {
        case(Seed(0).with(number));
        return;
    }
    let cases = cases * setting("SMRLAB_FUZZ").unwrap_or(1);
    let (mut accepted, mut panicked) = (0, Vec::new());
    for number in 0..cases {
        match panic::catch_unwind(AssertUnwindSafe(|| case(Seed(0).with(number)))) {
            Ok(was_accepted) => accepted += u64::from(was_accepted),
            Err(_) => panicked.push(number),
        }
    }
    assert!(panicked.is_empty(), "SMRLAB_FUZZ_CASE repeats each of {panicked:?}");
    assert!((cases / 20..cases).contains(&accepted), "{accepted} of {cases} were accepted");
}

pub fn below(seed: Seed, what: &str, bound: usize) -> usize {
    seed.named(what).0 as usize % bound
}

pub fn pick<'a, T>(seed: Seed, what: &str, choices: &'a [T]) -> &'a T {
    &choices[below(seed, what, choices.len())]
}

/// A number near `old`, or one at the edge of a common range.
pub fn other_number(seed: Seed, old: u64) -> u64 {
    match below(seed, "how", 6) {
        0 => old.wrapping_add(1),
        1 => old.wrapping_sub(1),
        2 => old ^ 1 << below(seed, "bit", 24),
        _ => *pick(seed, "edge", &EDGES),
    }
}

/// Mostly changes numbers, since text that still parses reaches the code behind the parser.
pub fn mutate_text(seed: Seed, text: &[u8]) -> Vec<u8> {
    let mut text = text.to_vec();
    for seed in (0..=below(seed, "changes", 2) as u64).map(|change| seed.with(change)) {
        let numbers = numbers_in(&text);
        let (span, new) = if numbers.is_empty() || below(seed, "syntax", 5) == 0 {
            let start = below(seed, "start", text.len() + 1);
            let end = text.len().min(start + below(seed, "length", 12));
            (start..end, pick(seed, "mark", &PUNCTUATION).to_string())
        } else if below(seed, "odd", 6) == 0 {
            (pick(seed, "which", &numbers).clone(), pick(seed, "new", &ODD_NUMBERS).to_string())
        } else {
            let span = pick(seed, "which", &numbers).clone();
            let old = String::from_utf8_lossy(&text[span.clone()]).parse().unwrap_or(0);
            (span, other_number(seed, old).to_string())
        };
        text.splice(span, new.bytes());
    }
    text
}

fn numbers_in(text: &[u8]) -> Vec<Range<usize>> {
    let (mut spans, mut at) = (Vec::new(), 0);
    for run in text.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        spans.extend(run[0].is_ascii_digit().then_some(at..at + run.len()));
        at += run.len();
    }
    spans
}
