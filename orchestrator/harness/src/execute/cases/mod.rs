//! The user's test cases: reads them from the files that a step leaves in `$OUT`, and judges them.

mod junit;
mod tap;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use smrlab_scenario::CaseFiles;
use smrlab_text::counted;
use smrlab_units::Bytes;

use crate::results::{CaseOutcome, CaseRecord};

const MAX_FILE: Bytes = Bytes::mib(256);
/// A reason names at most this many cases. The reports have all of them.
const MAX_NAMED: usize = 10;

/// The cases in one file, as far as it could be read.
#[derive(Default)]
struct Parsed {
    cases: Vec<CaseRecord>,
    /// Why they may not be all.
    flaw: Option<String>,
}

/// The files that a step's `cases` name, with the length and the time of each.
pub struct Snapshot(BTreeMap<PathBuf, (u64, Option<SystemTime>)>);

impl Snapshot {
    pub fn of(out: &Path, wanted: &CaseFiles) -> Self {
        let (mut files, mut folders) = (BTreeMap::new(), vec![PathBuf::new()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(out.join(&folder)).into_iter().flatten().flatten() {
                let path = folder.join(entry.file_name());
                match entry.metadata() {
                    Ok(found) if found.is_dir() => folders.push(path),
                    Ok(found) if wanted.names_file(&path) => {
                        files.insert(path, (found.len(), found.modified().ok()));
                    }
                    _ => {}
                }
            }
        }
        Self(files)
    }
}

/// What one step's cases come to.
#[derive(Default)]
pub struct Judged {
    pub cases: Vec<CaseRecord>,
    /// Each of these fails the step.
    pub failures: Vec<String>,
    pub warning: Option<String>,
}

/// Only the files that have changed since `before` are read, so that no step takes another's.
pub fn judge(out: &Path, wanted: &CaseFiles, before: &Snapshot) -> Judged {
    let mut judged = Judged::default();
    let mut written = Snapshot::of(out, wanted).0;
    written.retain(|path, stamp| before.0.get(path) != Some(stamp));
    for path in written.keys() {
        let Parsed { cases, flaw } = read(&out.join(path));
        let file = path.to_string_lossy();
        judged.failures.extend(flaw.map(|flaw| format!("$OUT/{file}: {flaw}")));
        judged
            .cases
            .extend(cases.into_iter().map(|it| CaseRecord { file: file.to_string(), ..it }));
    }
    let unmatched = wanted.patterns_without(written.keys().map(PathBuf::as_path));
    judged.failures.extend(unmatched.map(|it| format!("the step wrote no $OUT/{it} for `cases`")));

    let mut mended = Vec::new();
    for case in &mut judged.cases {
        if wanted.is_known_failure(&case.name) || wanted.is_known_failure(&case.full_name()) {
            match case.outcome {
                CaseOutcome::Failed => case.outcome = CaseOutcome::KnownFailure,
                CaseOutcome::Passed => mended.push(case.name.clone()),
                _ => {}
            }
        }
    }
    judged.warning = (!mended.is_empty())
        .then(|| format!("{} passed: {}", counted(mended.len(), "known failure"), listed(&mended)));

    let with = |outcome| judged.cases.iter().filter(move |case| case.outcome == outcome);
    let failed: Vec<_> = with(CaseOutcome::Failed).map(|case| case.name.clone()).collect();
    if !failed.is_empty() {
        let all = counted(judged.cases.len(), "case");
        judged.failures.insert(0, format!("{} of {all} failed: {}", failed.len(), listed(&failed)));
    } else if judged.failures.is_empty() && with(CaseOutcome::Skipped).count() == judged.cases.len()
    {
        let skipped = judged.cases.len();
        judged.failures.push(format!("no case ran ({skipped} skipped), so nothing was checked"));
    }
    judged
}

fn listed(names: &[String]) -> String {
    let rest = names.len().saturating_sub(MAX_NAMED);
    let more = if rest > 0 { format!(" and {rest} more") } else { String::new() };
    names[..names.len() - rest].join(", ") + &more
}

fn read(file: &Path) -> Parsed {
    // A test may print any bytes into its report.
    let text = smrlab_text::read(file, MAX_FILE).or_else(|error| match file.metadata()?.len() {
        length if length > MAX_FILE.0 => Err(error),
        _ => Ok(String::from_utf8_lossy(&fs::read(file)?).into_owned()),
    });
    match text {
        Ok(text) if text.trim_start().starts_with('<') => junit::parse(&text),
        Ok(text) => tap::parse(&text),
        Err(error) => Parsed { flaw: Some(error.to_string()), ..Parsed::default() },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each case as `name:outcome`, and then the flaw.
    pub fn outline(Parsed { cases, flaw }: Parsed) -> String {
        let cases = cases.iter().map(|case| format!("{}:{:?}", case.full_name(), case.outcome));
        cases.chain(flaw).collect::<Vec<_>>().join(", ")
    }
}
