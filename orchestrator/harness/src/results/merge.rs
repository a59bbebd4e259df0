//! Merges several folders of results, and finds runs that are missing, repeated or inconsistent.

use std::collections::HashMap;
use std::path::Path;

use indexmap::IndexMap;
use smrlab_text::{counted, visible};

use super::{Record, Stored, Verdict};
use crate::Status;

/// A message names at most this many runs. The reports name all of them.
const MAX_NAMED: usize = 50;

pub struct Merged<'a> {
    pub plan: Vec<Record>,
    /// A record for each planned run. A missing run is `skipped`.
    pub records: Vec<Record>,
    /// The folder of each of `records`.
    origins: Vec<Option<&'a Path>>,
    /// Why the folders are not the parts of one whole.
    pub problems: Vec<String>,
}

impl<'a> Merged<'a> {
    pub fn of(sources: &'a [Stored]) -> Self {
        let mut plan = IndexMap::new();
        let mut found = HashMap::<_, Vec<_>>::new();
        for source in sources {
            for run in source.plan.iter().chain(&source.finished) {
                plan.entry(&run.id).or_insert(run);
            }
            for run in &source.finished {
                found.entry(&run.id).or_default().push((run, source.folder.as_path()));
            }
        }
        let mut merged = Self {
            plan: Vec::new(),
            records: Vec::new(),
            origins: Vec::new(),
            problems: Vec::new(),
        };
        let [mut missing, mut repeated, mut differing] = [const { Vec::new() }; 3];
        for (position, (id, planned)) in plan.into_iter().enumerate() {
            let copies = found.remove(id).unwrap_or_default();
            // Take the copy with the worst verdict, so that a second try cannot hide a failure.
            let chosen = copies.iter().rev().max_by_key(|(run, _)| run.status());
            let mut record = Record { position, ..chosen.map_or(planned, |(run, _)| run).clone() };
            let name = visible(&format!("{} ({id})", record.title()));
            if chosen.is_none() {
                record.verdict = Verdict::Skipped;
                record.reason = Some("missing: no folder has a result for it".to_owned());
                missing.push(name);
            } else if copies.len() > 1 {
                let places: Vec<_> = copies.iter().map(|(_, it)| it.to_string_lossy()).collect();
                let places = visible(&places.join(" and "));
                record.warnings.push(format!("present more than once, in {places}"));
                repeated.push(format!("{name}, in {places}"));
            } else if record.fingerprint.scenario != planned.fingerprint.scenario {
                record.warnings.push("its scenario differs from that of the first folder".into());
                differing.push(name);
            }
            merged.plan.push(Record { position, ..planned.clone() });
            merged.records.push(record);
            merged.origins.push(chosen.map(|(_, folder)| *folder));
        }
        merged.note("missing", &missing);
        merged.note("present twice", &repeated);
        merged.note("from another version of the scenario", &differing);
        merged
    }

    fn note(&mut self, problem: &str, names: &[String]) {
        if !names.is_empty() {
            let mut lines = vec![format!("{} {problem}:", counted(names.len(), "run"))];
            lines.extend(names.iter().take(MAX_NAMED).cloned());
            let unnamed = names.len().checked_sub(MAX_NAMED).filter(|&more| more > 0);
            lines.extend(unnamed.map(|more| format!("and {more} more, which the reports name")));
            self.problems.push(lines.join("\n  "));
        }
    }

    /// Each finished run's id, and the results folder that it is taken from.
    pub fn origins(&self) -> impl Iterator<Item = (&str, &'a Path)> {
        let pairs = self.records.iter().zip(&self.origins);
        pairs.filter_map(|(record, origin)| Some((record.id.as_str(), (*origin)?)))
    }

    pub fn status(&self) -> Status {
        let finished = self.records.iter().filter(|record| record.verdict != Verdict::Skipped);
        let least = if self.problems.is_empty() { Status::Passed } else { Status::BadInput };
        finished.map(Record::status).fold(least, Status::max)
    }
}
