//! Statistics of traces that are small enough to check by reading them.

use crate::stats;

/// Device, operation, offset and size in KiB, and the minute.
fn alibaba(requests: &[(u32, char, u64, u64, u64)]) -> String {
    let line = |&(device, operation, offset, size, minute): &(u32, char, u64, u64, u64)| {
        format!("{device},{operation},{},{},{}\n", offset << 10, size << 10, minute * 60_000_000)
    };
    requests.iter().map(line).collect()
}

#[test]
fn sequentiality_is_judged_for_each_device_and_direction() {
    let stats = stats(alibaba(&[
        (0, 'W', 0, 4, 0),
        (1, 'W', 4, 4, 0),
        (0, 'R', 4, 64, 0),
        (0, 'W', 4, 12, 0),
        (0, 'W', 100, 4, 0),
    ]));
    let write = stats.write.unwrap();
    assert_eq!((write.sequential_percent, write.mean_bytes), (25.0, 6144.0));
    assert_eq!(stats.read.unwrap().sequential_percent, 0.0);
    assert_eq!(stats.span_bytes, 104 << 10);
    let sizes: Vec<_> =
        stats.sizes.iter().map(|it| (it.up_to_bytes, it.reads, it.writes)).collect();
    assert_eq!(sizes, [(4096, 0, 3), (16_384, 0, 1), (65_536, 1, 0)]);
}

#[test]
fn rewrites_are_counted_within_each_period_and_over_the_trace() {
    // In the first hour blocks 0 to 3 are written and block 1 again; in the second, blocks 1 and 2.
    let stats = stats(alibaba(&[(0, 'W', 0, 16, 0), (0, 'W', 5, 1, 59), (0, 'W', 7, 2, 61)]));
    let [hour, whole] = &stats.rewrites[..] else { panic!("{:?}", stats.rewrites) };
    assert_eq!(hour.period_seconds, Some(3600.0));
    assert_eq!((hour.blocks_written, hour.blocks_updated, hour.most_updates), (6, 1, 1));
    assert_eq!((whole.blocks_written, whole.blocks_updated, whole.most_updates), (4, 2, 2));
    let shares: Vec<_> = whole.shares.iter().map(|it| (it.at_most_updates, it.percent)).collect();
    assert_eq!(shares, [(0, 50.0), (1, 75.0), (2, 100.0)]);
}
