//! Tests of invalid models, and of the stored form of valid ones.

use smrlab_mechanics::{Mechanism, Model, Setup};
use smrlab_units::Sectors;

use crate::harness::{model, setup};

#[test]
fn an_impossible_value_is_reported_with_its_key() {
    let zone =
        |keys| format!("recording: {{zones: [{{cylinders: 2, blocks_per_track: 9, {keys}}}]}}");
    let patterns =
        |list| format!("recording: {{patterns: {{cylinders: 1, blocks: 9, list: {list}}}}}");
    for (changes, key) in [
        ("rpm: 0", "rpm"),
        ("heads: 0", "heads"),
        ("head_switch: 8s", "head_switch"),
        ("bus: {per_second: 0}", "bus.per_second"),
        ("bus: {read_watermark: .nan}", "bus.read_watermark"),
        ("overheads: {read_miss: 1h}", "overheads.read_miss"),
        ("cache: {segment_size: 0}", "cache.segment_size"),
        ("cache: {segments: 4000000000}", "cache.segments"),
        ("cache: {write_segments: 0}", "cache.write_segments"),
        ("queue: {depth: 0}", "queue.depth"),
        ("seek: {average: 8ms}", "seek"),
        ("seek: {one_track: 1ms, average: 15ms, full: 16ms}", "seek.average"),
        ("write_seek: {one_track: 2ms, average: 2ms, full: 1ms}", "write_seek.full"),
        ("seek: {table: [[5, 1ms], [5, 2ms]]}", "seek.table[1]"),
        ("recording: {}", "recording"),
        (
            "recording: {zones: [{cylinders: 0, blocks_per_track: 9}]}",
            "recording.zones[0].cylinders",
        ),
        (&zone("spares: 36"), "recording.zones[0].spares"),
        (&zone("reserved: 36"), "recording.zones[0].reserved"),
        (&zone("slipped: [[35, 2]]"), "recording.zones[0].slipped"),
        (&zone("remapped: [[1, 36, 1]]"), "recording.zones[0].remapped"),
        (&patterns("[]"), "recording.patterns.list"),
        (
            &patterns("[[{at: [0, 0, 0], step: [1, 0, 0], pattern: 0}]]"),
            "recording.patterns.list[0][0]",
        ),
    ] {
        assert_eq!(model(changes).check().unwrap_err().key(), key, "{changes}");
    }
}

#[test]
fn a_capacity_beyond_all_stretching_is_refused() {
    let model = model("");
    let setup = Setup { capacity: Sectors(u64::MAX), ..setup(&model) };
    assert_eq!(Mechanism::new(&model, setup).unwrap_err().key(), "capacity");
}

#[test]
fn a_model_is_stored_without_loss() {
    let model = model(
        "write_seek: {one_track: 1234567ns, average: 5ms, full: 9ms}\n\
         bus: {per_second: 5171717B, read_watermark: 0.3}\n\
         overheads_after_write: {read_hit: 3us}\n\
         cache: {read_ahead_within: stream, keep_written: false}",
    );
    let stored = serde_json::to_string(&model).unwrap();
    assert_eq!(serde_json::from_str::<Model>(&stored).unwrap(), model);
}
