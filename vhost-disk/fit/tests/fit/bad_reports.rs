//! What is refused, what is left out, and what the job file may do.

use serde_json::json;
use smrlab_fit::{Known, Probe};

use crate::reports::{Folder, fit, report};

#[test]
fn a_job_that_does_not_show_the_drive_is_left_out_with_its_reason() {
    let folder = Folder::new();
    for (options, iops, reason) in [
        (json!({"rw": "randrw"}), 80.0, "not plain reading or writing"),
        (json!({"rw": "randread", "direct": "0"}), 80.0, "page cache"),
        (json!({"rw": "randread", "rate_iops": "50"}), 50.0, "`rate_iops`"),
        (json!({"rw": "randread", "bs": "4k,8k"}), 80.0, "no single number"),
        (json!({"rw": "randread", "bs": "0"}), 80.0, "no commands of"),
        (json!({"rw": "randread", "size": "1t"}), 80.0, "does not lie within"),
        (json!({"rw": "randread", "iodepth": "0"}), 80.0, "its depth"),
        (json!({"rw": "read", "numjobs": "4"}), 80.0, "several sequential streams"),
        (json!({"rw": "randread"}), 0.0, "too few commands"),
        (json!({"rw": "randread"}), 9000.0, "never written"),
    ] {
        let file = folder.file("job.json", report("odd", options, iops).to_string());
        let message = fit(&[file], 7200).unwrap_err().to_string();
        assert!(message.contains("`odd` is left out") && message.contains(reason), "{message}");
    }
}

#[test]
fn a_file_that_is_no_report_is_named() {
    let folder = Folder::new();
    for (content, problem) in [
        ("", "it is empty"),
        ("{\"jobs\": [", "bad JSON"),
        ("{}", "has no `jobs`"),
        ("1, 900, 1, 4096\nread: IOPS=72", "line 2"),
    ] {
        let message = fit(&[folder.file("wrong", content)], 7200).unwrap_err().to_string();
        assert!(message.contains("wrong: ") && message.contains(problem), "{message}");
    }
}

#[test]
fn warnings_before_the_json_and_averaged_logs_do_no_harm_but_the_capacity_is_needed() {
    let folder = Folder::new();
    let text = report("plain", json!({"rw": "randread"}), 70.0);
    let files = [
        folder
            .file("job.json", format!("\u{feff}note: queue depth will be capped\r\n{text:#}\r\n")),
        folder.file("plain_lat.1.log", "500, 14000000, 0, 0\n1000, 14000000, 0, 0\n"),
    ];
    let fitted = fit(&files, 7200).unwrap();
    assert!(
        fitted.table.contains("70.0") && fitted.notes[0].contains("does not time each command")
    );
    assert!(
        smrlab_fit::fit(&files, &Known::default()).unwrap_err().to_string().contains("--capacity")
    );
    assert!(fit(&files, 0).unwrap_err().to_string().contains("--rpm"));
}

#[test]
fn what_no_hard_drive_can_do_is_missed_aloud() {
    let folder = Folder::new();
    let file = folder.file("job.json", report("slow", json!({"rw": "randread"}), 0.5).to_string());
    assert!(fit(&[file], 7200).unwrap().notes[0].contains("The model misses the IOPS of `slow`"));
}

#[test]
fn a_probe_writes_only_when_told_to_destroy_data_and_only_to_the_device_named() {
    let folder = Folder::new();
    let mut probe = Probe::new(folder.file("pci-0:1", [0; 1234]));
    let text = probe.job_file().unwrap();
    let mut patterns = text.lines().filter(|line| line.starts_with("rw="));
    assert!(patterns.clone().count() > 8 && patterns.all(|line| line.ends_with("read")), "{text}");
    assert!(text.contains("pci-0\\:1\n") && text.contains(": 1234\n"), "{text}");
    probe.destroys_data = true;
    assert!(probe.job_file().unwrap().starts_with("; THIS DESTROYS THE DATA"));
    for name in ["disk\nrw=write", "disk#2", "${HOME}", "-", ""] {
        assert!(Probe::new(name.into()).job_file().is_err(), "{name}");
    }
}
