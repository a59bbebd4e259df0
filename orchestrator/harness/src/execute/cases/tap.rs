//! Reads the Test Anything Protocol, up to version 14, and the kernel's KTAP.
//!
//! A subtest is indented, and counts through the line that sums it up.

use super::Parsed;
use crate::results::{CaseOutcome, CaseRecord};

pub fn parse(text: &str) -> Parsed {
    let (mut cases, mut planned) = (Vec::<CaseRecord>::new(), None);
    for line in text.lines().map(str::trim_end) {
        if let Some(case) = test_line(line, cases.len() + 1) {
            cases.push(case);
        } else if let Some(count) = plan(line) {
            // A file may hold the output of several programs.
            planned = Some(count.saturating_add(planned.unwrap_or(0)));
        } else if line.trim_start().starts_with("Bail out!") {
            return Parsed {
                cases,
                flaw: Some(format!("the suite gave up: {}", line.trim_start())),
            };
        } else if let Some(failed) = cases.last_mut().filter(|it| it.outcome == CaseOutcome::Failed)
            && line.starts_with(['#', ' '])
        {
            failed.add_to_message(&format!("{}\n", line.trim_start_matches(['#', ' '])));
        }
    }
    let flaw = match planned {
        None if cases.is_empty() => Some("it is neither JUnit XML nor TAP".to_owned()),
        None => {
            Some(format!("it has no plan such as `1..{}`, so it may be cut short", cases.len()))
        }
        Some(planned) if planned != cases.len() => {
            Some(format!("its plan is 1..{planned}, but it has results for {}", cases.len()))
        }
        Some(_) => None,
    };
    Parsed { cases, flaw }
}

fn plan(line: &str) -> Option<usize> {
    line.strip_prefix("1..")?.split('#').next()?.trim().parse().ok()
}

fn test_line(line: &str, place: usize) -> Option<CaseRecord> {
    let is_ok = !line.starts_with("not ");
    let rest = line.strip_prefix(if is_ok { "ok" } else { "not ok" })?;
    let rest = (rest.is_empty() || rest.starts_with([' ', '\t'])).then(|| rest.trim_start())?;
    let (first, after) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
    let (number, rest) = first.parse().map_or((place, rest), |number| (number, after));

    let directive = rest.match_indices('#').find_map(|(at, _)| {
        let words = rest[at + 1..].trim_start();
        let word = words.get(..4)?.to_ascii_lowercase();
        let is_directive = ["skip", "todo"].contains(&&*word) && !rest[..at].ends_with('\\');
        is_directive.then(|| (&rest[..at], word, words))
    });
    let (description, word, words) = directive.unwrap_or((rest, String::new(), ""));
    let outcome = match (is_ok, &*word) {
        (true, "skip") => CaseOutcome::Skipped,
        (true, _) => CaseOutcome::Passed,
        (false, "todo") => CaseOutcome::KnownFailure,
        (false, _) => CaseOutcome::Failed,
    };
    // What follows a `#` is a remark, such as a time, which would make the name differ between runs.
    let description = description.split(" # ").next().unwrap_or_default().trim();
    let name = match description.strip_prefix("- ").unwrap_or(description) {
        "" | "-" => number.to_string(),
        name => name.replace(r"\#", "#"),
    };
    let mut case = CaseRecord { name, outcome, ..CaseRecord::default() };
    case.add_to_message(words);
    Some(case)
}

#[cfg(test)]
mod tests {
    use super::super::tests::outline;
    use super::*;

    #[test]
    fn reads_each_kind_of_line() {
        let text = "TAP version 14\r\nok 1 - first # time=3ms\nokay, noise\n    not ok 1 - inner\n\
                    not ok 2 - a \\# skip\n# got 3\n  ---\nok\nok 4 # SKIP no drive\n\
                    not ok 5 later # todo soon\nnot ok 4k # SKIP\n1..6\n";
        assert_eq!(parse(text).cases[1].message, "got 3\n---\n");
        assert_eq!(
            outline(parse(text)),
            "first:Passed, a # skip:Failed, 3:Passed, 4:Skipped, later:KnownFailure, 4k:Failed"
        );
    }

    #[test]
    fn notices_a_suite_that_did_not_finish() {
        for (text, words) in [
            ("1..2\nok 1\n", "1:Passed, its plan is 1..2, but it has results for 1"),
            ("ok 1\n", "no plan"),
            ("1..1\nok 1\nBail out! no disk\n", "gave up: Bail out! no disk"),
            ("", "neither"),
        ] {
            assert!(outline(parse(text)).contains(words), "{text}");
        }
    }
}
