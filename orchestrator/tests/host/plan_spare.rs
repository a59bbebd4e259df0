//! `smrlab plan spare` against values that were computed independently of this project.

use crate::lab::Lab;

fn spare(options: &str) -> f64 {
    let command = format!("plan spare --json {options}");
    let arguments: Vec<_> = command.split(' ').collect();
    Lab::new().smrlab(&arguments).expect(0).json()["spare_percent"].as_f64().unwrap()
}

/// Each range is that of three seeds. The tolerance is a tenth of the value, or 2 points.
fn check(did: u32, delete: &str, seed: u32, expected: &[(f64, f64)]) {
    for (allocator, &(low, high)) in ["best", "first", "next", "worst"].iter().zip(expected) {
        let options =
            format!("--did {did} --allocator {allocator}-fit --delete {delete} --seed {seed}");
        let found = spare(&options);
        println!("{options}: {found}");
        let allowed = low - (low / 10.0).max(2.0)..=high + (high / 10.0).max(2.0);
        assert!(allowed.contains(&found), "{options}: {found} is not in {allowed:?}");
    }
}

const RANDOM_16: [(f64, f64); 4] = [(39.0, 40.0), (42.0, 43.0), (90.0, 106.0), (127.0, 136.0)];
const RANDOM_512: [(f64, f64); 4] =
    [(124.0, 127.0), (124.0, 127.0), (127.0, 135.0), (132.0, 137.0)];

#[test]
fn deleting_the_oldest_needs_almost_no_spare_space() {
    check(16, "oldest", 1, &[(1.0, 1.0); 4]);
    check(512, "oldest", 1, &[(2.0, 2.0), (2.0, 2.0), (1.0, 1.0), (2.0, 2.0)]);
}

#[test]
fn random_deletes_need_much() {
    check(16, "random", 1, &RANDOM_16[..2]);
}

#[test]
#[ignore = "takes minutes"]
fn every_allocator_needs_what_was_computed() {
    for seed in 1..=3 {
        check(16, "random", seed, &RANDOM_16);
        check(512, "random", seed, &RANDOM_512);
    }
}

#[test]
fn a_footer_larger_than_the_data_has_an_answer() {
    // One sector of data, and its footer.
    assert_eq!(spare("--did 100 --fill 4KiB --operations 50"), 10_000.0);
}

#[test]
fn wrong_options_are_named() {
    let lab = Lab::new();
    lab.smrlab(&["plan", "spare", "--allocator", "bestfit"]).expect(2).says("best-fit");
    lab.smrlab(&["plan", "spare", "--delete", "any"]).expect(2).says("oldest");
    lab.smrlab(&["plan", "spare", "--fill", "1KiB"]).expect(2).says("--fill");
}

#[test]
fn with_a_cleaner_a_fraction_of_that_is_enough() {
    let only = ["--only", "drive=did-16-spare-10", "--only", "drive=did-512-spare-25"];
    Lab::new().smrlab(&[&["run", "spare-frontier"][..], &only].concat()).expect(0).says("2 passed");
}
