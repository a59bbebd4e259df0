//! What the user's own programs report from `run` steps: their figures and their test cases.

use indexmap::IndexMap;
use smrlab_scenario::{CASE_METRICS, ListedStep, USER_PREFIX};

use super::cases::{self, Snapshot};
use super::steps::{Role, StepRunner};
use super::stopped::{Limit, Stopped};
use crate::kept_crash;
use crate::machine::Stop;
use crate::results::{CaseOutcome, CaseRecord};

/// The `user.*` and `cases.*` metrics of some steps.
#[derive(Default)]
pub struct UserFigures {
    values: IndexMap<String, f64>,
    /// How many cases had each of [`CaseOutcome::ALL`].
    cases: Option<[usize; 4]>,
}

impl UserFigures {
    /// Nothing says whether the user's figures can be summed, so the later value stands.
    pub fn add(&mut self, later: &Self) {
        self.values.extend(later.values.clone());
        if let Some(counts) = later.cases {
            let sums = self.cases.get_or_insert_default();
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        }
    }

    pub fn metrics(&self) -> impl Iterator<Item = (String, f64)> {
        let values =
            self.values.iter().map(|(name, value)| (format!("{USER_PREFIX}{name}"), *value));
        let counts = CASE_METRICS.into_iter().zip(self.cases.into_iter().flatten());
        values.chain(counts.map(|(name, count)| (name.to_owned(), count as f64)))
    }
}

/// A step that has begun.
pub(super) struct Begun<'a> {
    title: &'a str,
    listed: &'a ListedStep,
    role: Role,
    limit: Limit,
    case_files: Option<Snapshot>,
}

impl StepRunner<'_> {
    pub fn before_user_results<'a>(
        &self,
        title: &'a str,
        listed: &'a ListedStep,
        role: Role,
        limit: Limit,
    ) -> Begun<'a> {
        let out = || kept_crash::out(self.context.folder);
        let case_files = listed.cases.as_ref().map(|wanted| Snapshot::of(&out(), wanted));
        Begun { title, listed, role, limit, case_files }
    }

    /// Gathers what a step reported, however it ended, and returns how it ends given its cases.
    pub fn collect_user_results(
        &mut self,
        Begun { title, listed, role, limit, case_files }: Begun<'_>,
        figures: &mut UserFigures,
        ending: Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        figures.values = self.machine.take_user_metrics();
        let (Some(wanted), Some(before)) = (&listed.cases, case_files) else { return ending };
        let mut judged = cases::judge(&kept_crash::out(self.context.folder), wanted, &before);
        let count = |outcome| judged.cases.iter().filter(|case| case.outcome == outcome).count();
        figures.cases = Some(CaseOutcome::ALL.map(count));
        let has_known_failure = count(CaseOutcome::KnownFailure) > 0;
        // A check's cases are repeated for each crash state, so they only decide its verdict.
        if role != Role::Check {
            let of_step = |case| CaseRecord { step: title.to_owned(), ..case };
            self.cases.extend(judged.cases.drain(..).map(of_step));
            self.warnings.extend(judged.warning.map(|warning| format!("{title}: {warning}")));
        }
        let failures = judged.failures.join("\n");
        match ending {
            Ok(()) if failures.is_empty() => Ok(()),
            Ok(()) => Err(Stopped::new(Stop::Failed(failures), title, limit)),
            Err(mut stopped) => {
                if let Stop::Failed(why) = &mut stopped.stop {
                    if !failures.is_empty() {
                        *why += &format!("\n{failures}");
                    } else if has_known_failure {
                        *why += "\nOnly known failures failed, but the script's own status counts \
                                 too: put `|| true` after the suite.";
                    }
                }
                Err(stopped)
            }
        }
    }
}
