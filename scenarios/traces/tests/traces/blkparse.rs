//! A request counts once, whichever stages were logged.

use crate::stats;

fn event(device: &str, action: &str, details: &str) -> String {
    format!("{device:>5}    0        1     0.000001000  4020  {action} {details}\n")
}

#[test]
fn any_set_of_stages_gives_the_same_count() {
    const STAGES: [&str; 6] = ["A", "Q", "G", "I", "D", "C"];
    for chosen in 1..1 << STAGES.len() {
        let stages = (0..STAGES.len()).filter(|index| chosen >> index & 1 == 1);
        // The same place is written twice, and the requests overlap in time.
        let requests = ["W 64 + 8 [x]", "R 800 + 16 [x]", "W 64 + 8 [x]"];
        let events = stages.flat_map(|stage| requests.map(|it| event("8,0", STAGES[stage], it)));
        let text: String = events.collect();
        let stats = stats(&text);
        assert_eq!((stats.reads, stats.writes, stats.bytes_written), (1, 2, 8192), "{text}");
    }
}

#[test]
fn merged_and_requeued_requests_count_as_the_drive_saw_them() {
    let events = [
        ("Q", "W 0 + 8 [x]"),
        ("G", "W 0 + 8 [x]"),
        ("P", "N [x]"),
        ("Q", "W 8 + 8 [x]"),
        ("M", "W 8 + 8 [x]"),
        ("U", "N [x] 1"),
        ("I", "W 0 + 16 [x]"),
        ("D", "W 0 + 16 [x]"),
        ("R", "W 0 + 16 [0]"),
        ("I", "W 0 + 16 [x]"),
        ("D", "W 0 + 16 [x]"),
        ("C", "W 0 + 16 [0]"),
        ("D", "W 0 + 16 [x]"),
        ("D", "FN [x]"),
        ("D", "DS 64 + 2048 [x]"),
        ("D", "R 36 (12 00 00 00 24 00) [scsi_id]"),
    ];
    let text: String = events.iter().map(|(action, it)| event("8,0", action, it)).collect();
    let summary = "CPU0 (8,0):\n Reads Queued: 0, 0KiB\t Writes Queued: 2, 8KiB\n\n\
                   Throughput (R/W): 0KiB/s / 9KiB/s\nEvents (8,0): 16 entries\n\
                   Skips: 0 forward (0 -   0.0%)\n";
    let stats = stats(text + summary);
    assert_eq!((stats.writes, stats.bytes_written), (2, 16_384));
    assert_eq!((stats.reads, stats.flushes, stats.discards), (0, 1, 1));
}

#[test]
fn each_device_has_its_own_stage() {
    let text = event("253,0", "Q", "R 0 + 8 [x]")
        + &event("8,0", "Q", "W 0 + 8 [x]")
        + &event("8,0", "D", "W 0 + 8 [x]");
    let both = stats(&text);
    assert_eq!((both.reads, both.writes), (1, 1));
    let one = crate::stats_with(&text, &crate::options(|it| it.device = Some("8:0".into())));
    assert_eq!((one.reads, one.writes), (0, 1));
}

#[test]
fn a_stack_of_devices_counts_on_one_layer() {
    let to_partition = event("8,5", "A", "W 72 + 8 <- (253,1) 8");
    let to_disk = event("8,0", "A", "W 1072 + 8 <- (8,5) 72");
    let on = |device, action| event(device, action, "W 1072 + 8 [x]");
    let on_volume = event("253,1", "Q", "W 8 + 8 [x]");
    let whole_stack = [on_volume, to_partition.clone(), to_disk.clone(), on("8,0", "D")].concat();
    for (text, device) in [
        (whole_stack.clone(), "8,0"),
        (to_partition.clone() + &to_disk + &on("8,0", "Q"), "8,0"),
        (to_partition.clone() + &to_disk, "8,0"),
        (to_partition.replace("8,5", "8,0") + &to_disk, "8,0"),
        // blktrace was given the partition.
        (to_disk + &on("8,5", "Q") + &on("8,5", "D"), "8,5"),
    ] {
        let stats = stats(&text);
        assert_eq!((stats.writes, stats.span_bytes), (1, 1080 * 512), "{text}");
        assert_eq!(stats.devices, [device], "{text}");
    }
    let volume = crate::options(|it| it.device = Some("253,1".into()));
    assert_eq!(crate::stats_with(whole_stack, &volume).span_bytes, 16 * 512);
}

#[test]
fn the_rest_of_a_split_request_is_not_queued_twice() {
    let split = event("8,0", "Q", "W 0 + 32 [x]") + &event("8,0", "X", "W 0 / 16 [x]");
    assert_eq!(stats(split.clone() + &event("8,0", "Q", "W 16 + 16 [x]")).bytes_written, 32 * 512);
    assert_eq!(stats(split + &event("8,0", "Q", "W 16 + 8 [x]")).bytes_written, 40 * 512);
}

#[test]
fn summaries_by_program_add_nothing_and_skips_are_reported() {
    let summary = "my db (77, ...)\n Reads Queued: 0, 0KiB\n Completion wait: 0\nsh (9)\n\
                   Skips: 2 forward (41 -   3.0%)\n";
    let stats = stats(event("8,0", "D", "FWFS 8 + 8 [x]") + summary);
    assert_eq!((stats.requests, stats.flushes, stats.forced_writes), (2, 1, 1));
    assert!(crate::has_note(&stats, "too low: 41."));
}
