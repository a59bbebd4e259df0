//! What a run's figures depend on besides its scenario and its inputs: the timing model, the
//! accelerator and QEMU. `compare` and `--resume` notice when one of them has changed.

use std::collections::BTreeSet;

use smrlab_text::visible;

use crate::vm::qemu;
use crate::{Accel, Harness, Record};

/// A name that fits before "has changed", and the value that a run had, if it had any.
type Condition = (&'static str, fn(&Record) -> Option<String>);

const CONDITIONS: [Condition; 3] = [
    ("the timing model", |run| Some(run.timing_model.unwrap_or(1).to_string())),
    ("the accelerator", |run| run.accelerator.clone()),
    ("QEMU", |run| run.qemu.clone()),
];

/// The first condition that would differ if the `stored` run were done again. The nodes of a
/// cluster have their own QEMU and choose their own accelerator, which cannot be known from here.
pub fn change_since(stored: &Record, harness: &Harness, on_slurm: bool) -> Option<&'static str> {
    let mut now = Record { timing_model: Some(smrlab_drive::TIMING_MODEL), ..Record::default() };
    if stored.accelerator.is_some() {
        now.accelerator = match harness.accel() {
            Accel::Kvm => Some("kvm".to_owned()),
            Accel::Auto if on_slurm => None,
            accel => accel.choose().ok().map(|it| it.to_string()),
        };
        now.qemu = (!on_slurm).then(qemu::release).flatten();
    }
    let differs =
        |(_, value): &Condition| value(stored).zip(value(&now)).is_some_and(|(a, b)| a != b);
    CONDITIONS.into_iter().find(differs).map(|(name, _)| name)
}

/// A sentence for each condition that differs between two sets of runs.
pub fn differences(old: &[Record], new: &[Record]) -> Vec<String> {
    let difference = |(name, value): Condition| {
        let [old, new] =
            [old, new].map(|runs| runs.iter().filter_map(value).collect::<BTreeSet<_>>());
        let list = |values: BTreeSet<String>| visible(&Vec::from_iter(values).join(" and "));
        (old != new && !old.is_empty() && !new.is_empty())
            .then(|| format!("{name} has changed, from {} to {}", list(old), list(new)))
    };
    CONDITIONS.into_iter().filter_map(difference).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guest(accelerator: &str, qemu: Option<String>) -> Record {
        let (accelerator, timing_model) =
            (Some(accelerator.into()), Some(smrlab_drive::TIMING_MODEL));
        Record { accelerator, qemu, timing_model, ..Record::default() }
    }

    #[test]
    fn two_sets_differ_only_in_what_both_know() {
        let sets =
            [Record::default(), guest("kvm", Some("7.2".into())), guest("tcg", Some("9.0".into()))];
        let model =
            format!("the timing model has changed, from 1 to {}", smrlab_drive::TIMING_MODEL);
        assert_eq!(differences(&sets[..1], &sets[1..2]), [model]);
        assert_eq!(
            differences(&sets[1..2], &sets[2..]),
            ["the accelerator has changed, from kvm to tcg", "QEMU has changed, from 7.2 to 9.0"]
        );
        assert!(differences(&sets[1..], &sets[1..]).is_empty());
    }

    #[test]
    fn a_run_is_stale_if_it_would_now_be_done_otherwise() {
        let harness = Harness::default().with_accel(Accel::Tcg);
        let change = |stored, on_slurm| change_since(&stored, &harness, on_slurm);
        assert_eq!(change(guest("tcg", qemu::release()), false), None);
        assert_eq!(change(Record::default(), false), Some("the timing model"));
        assert_eq!(change(guest("kvm", qemu::release()), true), Some("the accelerator"));
        let older = || guest("tcg", Some("0.9".into()));
        assert_eq!(change(older(), false), qemu::release().map(|_| "QEMU"));
        assert_eq!(change(older(), true), None);
    }
}
