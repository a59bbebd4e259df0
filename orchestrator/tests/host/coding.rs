//! What protection does to a workload, against what `smrlab plan` expects.

use serde_json::Value;

use crate::lab::Lab;

/// The metrics of a run on a drive whose sectors fail at `rate`.
fn measure(rate: &str, mkfs: &str, steps: &str) -> impl Fn(&str) -> f64 + use<> {
    let lab = Lab::new();
    let drive =
        format!("{{capacity: 512MiB, kind: conventional, faults: {{soft_failure_rate: {rate}}}}}");
    let steps = format!("[{{mkfs: {{{mkfs}}}}}, mount, {steps}]");
    lab.file("test.yaml", format!("runs_on: host\ndrives: {{main: {drive}}}\nsteps: {steps}\n"));
    let results = lab.smrlab(&["run", "test.yaml", "--json"]).expect(0).json();
    let metrics: Value = results["runs"][0]["metrics"].clone();
    move |name| metrics[name].as_f64().unwrap_or_else(|| panic!("no {name} in {metrics}"))
}

fn plan(arguments: &str, name: &str) -> f64 {
    let arguments: Vec<_> =
        ["plan"].into_iter().chain(arguments.split(' ')).chain(["--json"]).collect();
    Lab::new().smrlab(&arguments).expect(0).json()[name].as_f64().unwrap()
}

#[test]
fn each_class_takes_the_space_that_was_planned() {
    for (class, codeword) in
        [("immutable-a", 255), ("immutable-a", 1023), ("immutable-b", 63), ("mutable", 255)]
    {
        for size in ["10kB", "9MB"] {
            let mkfs = format!("protect: {class}, codeword: {codeword}");
            let write = format!("{{write_files: {{count: 2, size: {size}}}}}");
            let measured = measure("1e-2", &mkfs, &write)("fs.redundancy_percent");
            let options =
                format!("--rate 1e-2 --protect {class} --codeword {codeword} --size {size}");
            let planned = plan(&format!("redundancy {options}"), "redundancy_percent");
            assert!((measured - planned).abs() < 1e-9, "{options}: {measured} for {planned}");
        }
    }
}

#[test]
fn mutable_files_on_a_weak_drive_keep_up_with_plain_ones_on_a_sound_one() {
    let [sound, weak] = ["sound", "mutable"].map(|system| {
        let only = format!("system={system}");
        let ran = Lab::new().smrlab(&["run", "zero-forcing-updates", "--only", &only, "--json"]);
        ran.expect(0).json()["runs"][0]["metrics"].clone()
    });
    for rate in ["updates", "mixed", "small"].map(|step| format!("{step}.work.ops_per_second")) {
        let [sound, weak] = [&sound, &weak].map(|metrics| metrics[&rate].as_f64().unwrap());
        assert!(weak >= 0.85 * sound, "{rate}: {weak} and {sound}");
    }
}

#[test]
fn a_code_shortens_the_tail_about_as_planned() {
    let steps = "{write_files: {count: 1, size: 8000KiB}}, {id: read, read_files: {passes: 100}}";
    let [plain, coded] =
        ["none", "immutable-a"].map(|class| measure("5e-3", &format!("protect: {class}"), steps));
    let fall = 100.0 * (1.0 - coded("read.work.p99_ms") / plain("read.work.p99_ms"));
    let planned = plan("tail --sectors 2000 --rate 5e-3", "reduction_percent");
    assert!((fall - planned).abs() < 6.0, "{fall} for {planned}");
    assert_eq!(coded("read.drive.retries"), 0.0);
    assert!(coded("read.fs.decoded_sectors") > 500.0);
}

#[test]
fn random_reads_of_a_weak_drive_keep_up_with_a_sound_one() {
    let sizes = [4, 32, 64, 128];
    let read = |size| {
        format!("{{id: kib{size}, read_files: {{count: 600, size: {size}KiB, order: random}}}}")
    };
    let steps =
        format!("{{write_files: {{count: 40, size: 5MB}}}}, {}", sizes.map(read).join(", "));
    let (sound, weak) =
        (measure("0", "", &steps), measure("1e-2", "protect: immutable-b, codeword: 255", &steps));
    for rate in sizes.map(|size| format!("kib{size}.work.ops_per_second")) {
        assert!(weak(&rate) >= 0.9 * sound(&rate), "{rate}: {} and {}", weak(&rate), sound(&rate));
    }
}
