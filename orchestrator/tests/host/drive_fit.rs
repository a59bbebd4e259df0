//! `drive probe` and `drive fit`.

use crate::lab::{Lab, Ran};

const REPORT: &str = r#"{"jobs": [{"jobname": "seeks", "groupid": 0,
  "job options": {"rw": "randread", "direct": "1"}, "read": {"iops": 61.5, "total_ios": 1845}}]}"#;

fn smrlab(lab: &Lab, arguments: &str) -> Ran {
    lab.smrlab(&arguments.split(' ').collect::<Vec<_>>())
}

#[test]
fn fio_accepts_the_job_files_and_finds_no_write_in_the_harmless_one() {
    let lab = Lab::new();
    lab.file("disk", vec![0; 1 << 20]);
    for (flags, is_harmless) in [("", true), (" --destroy-data --write-size 1MiB", false)] {
        lab.file("job.fio", smrlab(&lab, &format!("drive probe disk{flags}")).expect(0).stdout);
        let accepts = |flags: &[&str]| {
            let mut fio = lab.command("fio");
            fio.args(flags).args(["--parse-only", "job.fio"]).output().unwrap().status.success()
        };
        assert_eq!((accepts(&[]), accepts(&["--readonly"])), (true, is_harmless));
    }
    smrlab(&lab, "drive probe disk --write-size 1MiB").expect(2).says("--destroy-data");
}

#[test]
fn a_fitted_profile_is_printed_or_saved_and_makes_a_drive() {
    let lab = Lab::new();
    smrlab(lab.file("report.json", REPORT), "drive fit report.json").expect(2).says("--capacity");
    let fit = "drive fit report.json --capacity 2TB --rpm 5400";
    let printed = smrlab(&lab, fit).expect(0).stdout;
    smrlab(&lab, &format!("{fit} --out mine.yaml")).expect(0).says("61.5");
    assert_eq!(lab.read("mine.yaml"), printed);
    smrlab(&lab, &format!("{fit} --out mine.yaml")).expect(2).says("exists already");
    smrlab(&lab, "drive create disk.img --profile mine.yaml").expect(0);
}
