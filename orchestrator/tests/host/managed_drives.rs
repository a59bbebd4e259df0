//! Drive-managed disks through the command: `plan bands`, images, profiles and scenarios.

use serde_json::Value;

use crate::lab::{Lab, Ran};

fn smrlab(lab: &Lab, arguments: &str) -> Ran {
    lab.smrlab(&arguments.split(' ').collect::<Vec<_>>())
}

fn rounded(figure: &Value, decimals: usize) -> String {
    format!("{:.decimals$}", figure.as_f64().unwrap())
}

#[test]
fn plan_bands_gives_the_papers_figures() {
    let lab = Lab::new();
    let plan =
        smrlab(&lab, "plan bands --overlap 5 --loss 10% --gain 2,2.2 --json").expect(0).json();
    assert_eq!((&plan["tracks"], &plan["band_bytes"]), (&45.into(), &67_500_000.into()));
    assert_eq!(rounded(&plan["loss_percent"], 1), "10.0");
    let zones = plan["random_zones"].as_array().unwrap().iter();
    let shares =
        zones.map(|it| [rounded(&it["surface_percent"], 1), rounded(&it["capacity_percent"], 2)]);
    assert_eq!(shares.collect::<Vec<_>>(), [["16.3", "3.75"], ["5.4", "1.14"]]);
    let large = smrlab(&lab, "plan bands --capacity 2TiB --sector-size 512 --json").json();
    assert_eq!(large["table_bytes"], 32_u64 << 30);
    smrlab(&lab, "plan bands").expect(0).says("lose 10.0%").says("3.75%");
}

#[test]
fn plan_bands_refuses_what_no_drive_can_be() {
    let lab = Lab::new();
    for wrong in ["--gain 2.4", "--gain 0.4", "--gain nan", "--loss 0", "--overlap 0", "--tracks 0"]
    {
        smrlab(&lab, &format!("plan bands {wrong}"))
            .expect(2)
            .says(wrong.split(' ').next().unwrap());
    }
    smrlab(&lab, "plan bands --overlap 1 --gain 2").expect(2).says("above 1");
}

#[test]
fn a_printed_profile_can_be_edited_and_used() {
    let lab = Lab::new();
    let text = smrlab(&lab, "drive profile archive-8tb").expect(0).stdout;
    lab.file("mine.yaml", text.replace("map_entries: 180000", "map_entries: 5000"));
    smrlab(&lab, "drive create disk.img --profile mine.yaml --cleaning greedy").expect(0);
    let info = smrlab(&lab, "drive info disk.img --json").expect(0).json();
    assert_eq!((&info["map_entries"], &info["cleaning"]), (&5000.into(), &"greedy".into()));
    assert_eq!(info["media_cache_size"], 28_u64 << 30);
    lab.file("wrong.yaml", text.replace("overlap: 4", "overlap: 0"));
    smrlab(&lab, "drive profile wrong.yaml").expect(2).says("wrong.yaml:13:");
}

#[test]
fn hinted_writes_pass_the_nvram_by_and_survive_crashes() {
    let lab = Lab::new();
    let scenario = "
name: hints
runs_on: host
drives:
  main: {kind: drive-managed, translation: log, capacity: 64MiB, metadata_hint: true}
steps:
  - {id: data, io: {pattern: random-write, count: 20}}
  - explore_crashes:
      states: 10
      during: [{id: marked, io: {pattern: random-write, count: 20, metadata: true, sync: 5}}]
      check: [verify]
expect:
  - data.drive.media_bytes_written == 0
  - marked.drive.media_bytes_written > 0
  - crash.states == 10
";
    smrlab(lab.file("hints.yaml", scenario), "run hints.yaml").expect(0);
}
