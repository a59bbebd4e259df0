//! `smrlab plan ldpc`, and the table that a drive takes from it.

use serde_json::Value;

use crate::lab::{Lab, Ran};

const BUILT_IN_TABLE: &str = include_str!("../../../vhost-disk/drive/src/config/ldpc_table.yaml");

fn plan(options: &str) -> Ran {
    let arguments: Vec<_> = ["plan", "ldpc"].into_iter().chain(options.split(' ')).collect();
    Lab::new().smrlab(&arguments)
}

fn points(report: &Value, curve: usize) -> &[Value] {
    report["curves"][curve]["points"].as_array().unwrap()
}

#[test]
fn a_point_is_measured_with_twenty_failures_or_marked_as_extrapolated() {
    let options = "--zero-tail 0 --raw-bit-error-rate 0.016,1.84%,0.017,0.0196,0.019 \
                   --failures 40 --max-sectors 800";
    let ran = plan(&format!("{options} --json")).expect(0);
    let report = ran.json();
    let bases: Vec<_> = points(&report, 0).iter().map(|it| it["basis"].as_str().unwrap()).collect();
    assert_eq!(bases, ["measured", "measured", "measured", "extrapolated", "extrapolated"]);
    for point in points(&report, 0) {
        assert_eq!(point["failures"].as_u64() >= Some(20), point["basis"] == "measured");
        let figures = [&point["interval"][0], &point["failure_rate"], &point["interval"][1]];
        assert!(figures.map(|it| it.as_f64().unwrap()).is_sorted_by(|a, b| a < b), "{point}");
    }
    assert_eq!(ran.stderr.lines().filter(|line| line.ends_with(" failed")).count(), 4);
    plan(options).expect(0).says("95% interval").says("An error floor would");
}

#[test]
fn the_plain_decoder_and_more_threads_give_the_same_curves() {
    let options = "--zero-tail 0,256 --raw-bit-error-rate 0.0184 --max-sectors 40 --json";
    let [vector, plain] = ["--jobs 1", "--jobs 2 --plain-decoder"]
        .map(|how| plan(&format!("{options} {how}")).expect(0).json());
    assert_eq!(vector["curves"], plain["curves"]);
    assert_ne!(vector["instructions"], plain["instructions"]);
    assert_eq!(points(&plain, 1)[0]["failure_rate"], Value::Null);
}

#[test]
fn a_printed_table_makes_a_profile() {
    let rates = "0.0256,0.025,0.0244,0.0224,0.0218,0.0212,0.0206,0.02,0.0194,0.019,0.0186";
    let table =
        plan(&format!("--table --failures 20 --max-sectors 400 --raw-bit-error-rate {rates}"));
    let table = table.expect(0).says("# extrapolated: ").stdout;
    let lab = Lab::new();
    let profile = lab.smrlab(&["drive", "profile", "desktop-7200"]).expect(0).stdout;
    lab.file("mine.yaml", profile + &table);
    lab.smrlab(&["drive", "create", "a.img", "--profile", "mine.yaml"]).expect(0);
    let info = lab.smrlab(&["drive", "info", "a.img", "--json"]).expect(0).stdout;
    assert_eq!(info.matches("tail_1024").count(), table.matches("{plain").count(), "{info}");
}

#[test]
fn a_drive_with_the_measured_table_gets_more_parity_than_with_the_fit() {
    for (table, parities) in [("fit", 1), ("ldpc", 2)] {
        let lab = Lab::new();
        let create =
            "drive create a.img --capacity 16MiB --soft-failure-rate 1e-2 --zero-tail-table";
        lab.smrlab(&create.split(' ').chain([table]).collect::<Vec<_>>()).expect(0);
        let made = lab.smrlab(&["fs", "mkfs", "a.img", "--json"]).expect(0).json();
        assert_eq!(made["immutable_b_parities"], parities);
    }
    let misspelt = ["drive", "create", "a.img", "--zero-tail-table", "lpdc"];
    Lab::new().smrlab(&misspelt).expect(2).says("`ldpc`");
}

#[test]
fn the_built_in_table_starts_with_what_the_decoder_gives() {
    let report = plan("--zero-tail 0,256 --raw-bit-error-rate 0.0192 --json").expect(0).json();
    let [plain, tail] = [0, 1].map(|it| points(&report, it)[0]["failure_rate"].as_f64().unwrap());
    let row = format!("{{plain: {plain:.2e}, tail_256: {tail:.2e},");
    assert!(BUILT_IN_TABLE.contains(&row), "{row}");
}

#[test]
#[ignore = "takes 12 core-minutes"]
fn the_built_in_table_is_what_the_decoder_gives() {
    assert_eq!(plan("--table --max-sectors 300000").expect(0).stdout, BUILT_IN_TABLE);
}

#[test]
fn what_cannot_be_measured_is_refused() {
    for (options, message) in [
        ("--failures 19", "at least 20 failures"),
        ("--max-sectors 0", "at least 20 failures"),
        ("--raw-bit-error-rate 0.02,0", "more than 0 and less than 0.5"),
        ("--raw-bit-error-rate -1", "from 0 to 1"),
        ("--zero-tail 128", "0, 256, 512 and 1024"),
        ("--jobs 0", "--jobs"),
        ("--table --zero-tail 256", "cannot be used with"),
        ("--table --raw-bit-error-rate 0.001 --max-sectors 20", "no point has"),
    ] {
        assert_eq!(plan(options).expect(2).says(message).stdout, "");
    }
}
