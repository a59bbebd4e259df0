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
