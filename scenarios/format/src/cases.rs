//! The `cases` and `known_failures` keys of a `run` step.

use std::path::{Component, Path};

use glob::{MatchOptions, Pattern};
use smrlab_yaml::{Node, Result};

/// The keys that a `run` step may have, and no other.
pub(crate) const KEYS: [&str; 2] = [CASES, KNOWN_FAILURES];
const CASES: &str = "cases";
const KNOWN_FAILURES: &str = "known_failures";

/// The counts of the user's test cases.
pub const CASE_METRICS: [&str; 4] =
    ["cases.passed", "cases.failed", "cases.skipped", "cases.known_failures"];

/// As in a shell, `*` stays within one folder.
const AS_A_SHELL: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// The files in `$OUT` that hold a step's test cases, and the cases that are known to fail.
#[derive(Debug, Clone)]
pub struct CaseFiles {
    files: Vec<Pattern>,
    known_failures: Vec<Pattern>,
}

impl CaseFiles {
    pub(crate) fn read(step: &Node, is_script: bool) -> Result<Option<Self>> {
        let Some(key) = KEYS.into_iter().find(|key| step.keys().contains(key)) else {
            return Ok(None);
        };
        let files = texts(step, CASES)?;
        if !is_script {
            return Err(step.problem_with(key, "only a `run` step has test cases"));
        } else if files.is_empty() {
            let message = "`cases` must name the JUnit or TAP files, as in `cases: \"*.xml\"`";
            return Err(step.problem_with(key, message));
        }
        let files =
            files.iter().map(|file| file_pattern(file)).collect::<std::result::Result<_, _>>();
        let names = texts(step, KNOWN_FAILURES)?;
        Ok(Some(Self {
            files: files.map_err(|message| step.problem_with(CASES, message))?,
            known_failures: names.iter().filter_map(|name| name_pattern(name)).collect(),
        }))
    }

    /// Whether `cases` names the file, whose path starts in `$OUT`.
    pub fn names_file(&self, path: &Path) -> bool {
        self.files.iter().any(|pattern| pattern.matches_path_with(path, AS_A_SHELL))
    }

    /// The entries of `cases` that name none of `paths`.
    pub fn patterns_without<'a>(
        &self,
        paths: impl Iterator<Item = &'a Path> + Clone,
    ) -> impl Iterator<Item = &str> {
        let is_unmatched = move |pattern: &&Pattern| {
            !paths.clone().any(|path| pattern.matches_path_with(path, AS_A_SHELL))
        };
        self.files.iter().filter(is_unmatched).map(Pattern::as_str)
    }

    pub fn is_known_failure(&self, case: &str) -> bool {
        self.known_failures.iter().any(|pattern| pattern.matches(case))
    }
}

/// One value may stand for a list of one.
fn texts(step: &Node, key: &str) -> Result<Vec<String>> {
    let items = step.get(key).map_or(&[][..], Node::items);
    items.iter().map(|item| item.to().map_err(|problem| problem.under(key))).collect()
}

fn file_pattern(text: &str) -> std::result::Result<Pattern, String> {
    let inside = ["$OUT/", "./"].iter().find_map(|it| text.strip_prefix(it)).unwrap_or(text);
    let is_plain = |part| matches!(part, Component::Normal(_));
    if inside.is_empty() || !Path::new(inside).components().all(is_plain) {
        return Err(format!("`{text}` is not a path inside $OUT, such as `logs/*.xml`"));
    }
    Pattern::new(inside).map_err(|error| format!("`{text}` is not a pattern: {}", error.msg))
}

/// Only `*` is special, since the names of cases often hold brackets.
fn name_pattern(name: &str) -> Option<Pattern> {
    let mut pattern = name.split('*').map(Pattern::escape).collect::<Vec<_>>().join("*");
    while pattern.contains("**") {
        pattern = pattern.replace("**", "*");
    }
    Pattern::new(&pattern).ok()
}
