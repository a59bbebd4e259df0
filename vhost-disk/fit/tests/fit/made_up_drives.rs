//! A fitted profile behaves as the drive that was measured, also where it was not measured.

use std::path::Path;

use smrlab_units::Bytes;

use crate::reports::{Folder, Job, READS, fit};

/// Nothing in it is what the fit would assume.
const MECHANICS: &str = "
capacity: 64GiB
mechanics:
  rpm: 5900
  heads: 2
  recording:
    taper: {zones: 12, cylinders: 34000, outer_blocks_per_track: 2500, inner_blocks_per_track: 1500}
  seek: {one_track: 1500us, average: 11ms, full: 21ms}
  head_switch: 700us
  cache: {segments: 8, read_ahead: 1MiB, write_segments: 7}
";
const STREAM: Job = Job { rw: "read", size: Bytes::mib(1), depth: 4, count: 400, ..READS };

#[track_caller]
fn assert_alike(job: Job, real: &Path, fitted: &Path) {
    let (real, model) = (job.per_second(real), job.per_second(fitted));
    assert!((0.9..1.1).contains(&(model / real)), "{} {}: {model}, not {real}", job.rw, job.depth);
}

fn line<'a>(profile: &'a str, key: &str) -> &'a str {
    profile.lines().find(|line| line.trim_start().starts_with(key)).unwrap()
}

#[test]
fn reads_at_two_depths_give_those_at_the_others() {
    for queue in ["scheduler: sptf", "  queue: {lag: 4}\nscheduler: sstf"] {
        let folder = Folder::new();
        let real = folder.file("real.yaml", format!("{MECHANICS}{queue}"));
        let reports = [1, 8].map(|depth| Job { depth, ..READS }.measure(&real, &folder)).concat();
        let fitted = fit(&reports, 5900).unwrap();
        assert!(line(&fitted.profile, "average:").ends_with("# fitted"));
        assert!(line(&fitted.profile, "outer_blocks").ends_with("# assumed"));
        assert!(line(&fitted.profile, "kind: conventional").ends_with("# assumed"));
        let model = folder.file("model.yaml", fitted.profile);
        [2, 4, 16, 32]
            .into_iter()
            .for_each(|depth| assert_alike(Job { depth, ..READS }, &real, &model));
    }
}

#[test]
fn a_conventional_drive_gets_its_tracks_and_its_write_cache() {
    let folder = Folder::new();
    let real = folder.file("real.yaml", MECHANICS);
    let writes = Job { rw: "randwrite", ..READS };
    let jobs = [
        READS,
        STREAM,
        Job { offset_percent: 90, ..STREAM },
        writes,
        Job { rw: "write", ..STREAM },
    ];
    let fitted = fit(&jobs.map(|job| job.measure(&real, &folder)).concat(), 5900).unwrap();
    assert!(line(&fitted.profile, "kind: conventional").ends_with("# fitted"));
    assert_eq!(fitted.table.matches("predicted").count(), 1, "{}", fitted.table);
    let model = folder.file("model.yaml", fitted.profile);
    for job in [Job { offset_percent: 50, ..STREAM }, Job { depth: 16, ..writes }] {
        assert_alike(job, &real, &model);
    }
}

#[test]
fn a_drive_managed_disk_gets_both_its_cliffs_and_its_rates() {
    let folder = Folder::new();
    let cache = "kind: drive-managed\nmap_entries: 2500\nmedia_cache_size: 700MiB\n\
        entry_time: 600us\nband_size: 20MiB\nbatch_size: 3MiB";
    let real = folder.file("real.yaml", format!("{MECHANICS}{cache}"));
    let small = Job { rw: "randwrite", depth: 32, count: 3500, ..READS };
    let large = Job { size: Bytes::mib(1), count: 1000, ..small };
    let jobs = [READS, STREAM, Job { offset_percent: 90, ..STREAM }, small, large];
    let fitted = fit(&jobs.map(|job| job.measure(&real, &folder)).concat(), 5900).unwrap();
    assert_eq!(fitted.notes, [""; 0], "{}", fitted.table);
    let model = folder.file("model.yaml", &fitted.profile);
    // Each pair of counts lies on both sides of a cliff.
    for (job, counts) in [(small, [2400, 3500]), (large, [660, 1000]), (STREAM, [100, 400])] {
        counts.into_iter().for_each(|count| assert_alike(Job { count, ..job }, &real, &model));
    }

    // Without the logs, the cliff cannot be placed, and the profile says so.
    let [report, _] = Job { count: 2000, ..small }.measure(&real, &folder);
    let unplaced = fit(&[report], 5900).unwrap();
    assert!(unplaced.profile.contains("kind: drive-managed"));
    assert!(line(&unplaced.profile, "map_entries").ends_with("# assumed"));
    assert!(unplaced.notes.concat().contains("no latency log shows the cliff"));
}
