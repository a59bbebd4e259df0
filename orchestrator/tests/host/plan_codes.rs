//! `smrlab plan code`, `tail` and `redundancy`, against values that were worked out separately.

use crate::lab::{Lab, Ran};

fn plan(lab: &Lab, arguments: &str) -> Ran {
    lab.smrlab(&["plan"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>())
}

fn figure(lab: &Lab, arguments: &str, name: &str) -> f64 {
    plan(lab, &format!("{arguments} --json")).expect(0).json()[name].as_f64().unwrap()
}

#[test]
fn codes_have_the_papers_sizes() {
    let lab = Lab::new();
    for (options, expected) in [
        ("--codeword 255", [0, 3, 4, 5, 9, 12, 13]),
        ("--codeword 1023", [0, 4, 7, 9, 19, 25, 29]),
        ("--codeword 255 --zero-tail 256", [0, 0, 1, 1, 1, 2, 2]),
    ] {
        let parities = ["0", "1e-4", "5e-4", "1e-3", "5e-3", "8e-3", "1e-2"]
            .map(|rate| figure(&lab, &format!("code --rate {rate} {options}"), "parities"));
        assert_eq!(parities, expected.map(f64::from), "{options}");
    }
}

#[test]
fn long_reads_gain_what_was_computed() {
    let lab = Lab::new();
    for (read, expected) in [
        ("10000 --rate 1e-3", ["51.2", "67.9"]),
        ("10000 --rate 5e-3", ["79.5", "88.6"]),
        ("100000 --rate 5e-3", ["76.2", "86.5"]),
        ("10000 --rate 0", ["0.0", "0.0"]),
    ] {
        let reductions = ["20ms", "40ms"].map(|retry| {
            let arguments = format!("tail --sectors {read} --retry {retry}");
            format!("{:.1}", figure(&lab, &arguments, "reduction_percent"))
        });
        assert_eq!(reductions, expected, "{read}");
    }
}

#[test]
fn small_reads_need_zero_forcing() {
    let lab = Lab::new();
    let read = "tail --sectors 8 --rate 5e-3 --queue-depth 4";
    // Of 32 sectors, more than 1 fail in 1.1% of cases. Of 4 reads, more than 1 fail in 0.9%.
    let sound = 4.0 * (10.0 + 8.0 * 0.033);
    for (options, name, expected) in [
        ("", "retrying_ms", sound + 2.0 * 20.0),
        ("", "coded_ms", sound + 247.0 * 0.033),
        (" --zero-tail 256B", "coded_ms", sound),
    ] {
        let found = figure(&lab, &format!("{read}{options}"), name);
        assert!((found - expected).abs() < 1e-9, "{name}{options}: {found}");
    }
}

#[test]
fn mixes_cost_what_was_computed() {
    let lab = Lab::new();
    for (mix, expected) in [
        ("90:8:2", ["3.03", "1.97", "6.07", "3.86"]),
        ("70:24:6", ["5.10", "4.13", "7.46", "5.74"]),
        ("50:40:10", ["7.17", "6.29", "8.85", "7.62"]),
    ] {
        let cases = [(1e-3, 255, 63), (1e-3, 1023, 127), (1e-2, 255, 63), (1e-2, 1023, 127)];
        let percents = cases.map(|(rate, a, b)| {
            let options = format!("--mix {mix} --rate {rate} --codeword {a} --codeword-b {b}");
            format!("{:.2}", figure(&lab, &format!("redundancy {options}"), "redundancy_percent"))
        });
        assert_eq!(percents, expected, "{mix}");
    }
}

#[test]
fn a_tree_counts_each_file_once_and_shortens_its_last_group() {
    let lab = Lab::new();
    lab.file("tree/small", "x").file("tree/deep/large", vec![0; 250 * 4096]).file("tree/empty", "");
    std::fs::hard_link(lab.path("tree/small"), lab.path("tree/again")).unwrap();
    std::os::unix::fs::symlink("..", lab.path("tree/loop")).unwrap();
    let found = figure(&lab, "redundancy tree --rate 1e-3", "redundancy_percent");
    assert!((found - 100.0 * (1.0 + 5.0) / 251.0).abs() < 1e-9, "{found}");
    plan(&lab, "redundancy tree --rate 1e-3").expect(0).says("Redundancy of 3 files: 2.39%");
}

#[test]
fn what_cannot_be_planned_is_bad_input() {
    let lab = Lab::new();
    for (arguments, message) in [
        ("code --rate 1", "no code of 255 sectors"),
        ("code --rate 0.5 --codeword 10", "no code of 10 sectors"),
        ("code --rate -1", "from 0 to 1"),
        ("code --rate 1e-3 --codeword 1024", "from 2 to 1023 sectors"),
        ("code --rate 1e-3 --zero-tail 300", "0, 256, 512 and 1024"),
        ("tail --sectors 10 --rate 1", "no code"),
        ("tail --sectors 300 --rate 1e-3 --queue-depth 2", "250 at most"),
        ("tail --sectors 3 --rate 1e-3 --percentile 100", "between 0 and 100"),
        ("redundancy --rate 1", "no code"),
        ("redundancy --rate 1e-3 --mix 0:0:0", "three shares"),
        ("redundancy --rate 1e-3 missing", "cannot read missing"),
    ] {
        plan(&lab, arguments).expect(2).says(message);
    }
}
