//! What each way of writing costs.

use smrlab_array::{ArrayConfig, ArrayRequest, Update};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Lba, Seed, Time};

use crate::bench::{Bench, SMALL, UPDATES, design};

fn uncached() -> String {
    format!("{SMALL}, write_cache: false")
}

fn accesses(bench: &mut Bench, sectors: std::ops::Range<u64>) -> u64 {
    // Nothing is left in the drives' read caches.
    bench.rack.power_cut();
    let before = bench.rack.counters();
    bench.write(sectors).unwrap();
    bench.rack.counters().since(&before).media_accesses
}

#[test]
fn a_small_write_takes_the_papers_media_accesses() {
    for (parities, expected) in [(1, [4, 4, 3]), (2, [6, 6, 4]), (3, [8, 8, 5])] {
        let found = UPDATES.map(|update| {
            accesses(
                &mut Bench::new(&uncached(), parities + 2, 0, design(parities, update)),
                99..101,
            )
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_wide_write_reads_only_the_rest_of_its_stripe() {
    for update in UPDATES {
        let mut bench = Bench::new(&uncached(), 6, 0, design(1, update));
        assert_eq!(accesses(&mut bench, 40..80), 6);
        assert_eq!(accesses(&mut bench, 80..112), 1 + 5);
        let statistics = bench.array.take_statistics();
        assert_eq!((statistics.full_stripe_writes, statistics.reconstruct_writes), (1, 1));
    }
}

/// The time that nine Atlas 10K drives take for random small writes, 32 at a time.
fn busy_time(update: Update) -> Time {
    let design = ArrayConfig { stripe_unit: Bytes::kib(32), ..design(1, update) };
    let rack = crate::bench::rack(["profile: atlas-10k, write_cache: false"; 9]);
    let members: Vec<_> = (0..9).collect();
    let mut array =
        smrlab_array::Array::create(crate::bench::connect(&rack), &members, &design).unwrap();
    let began = rack.now();
    for number in 0..1000 {
        if number >= 32 {
            array.next_completion(None).unwrap().unwrap().result.unwrap();
        }
        let start = Lba(Seed(1).with(number).0 % (array.capacity().0 / 8) * 8);
        array.submit(Tag(number), ArrayRequest::Write(start, vec![0; 4096])).unwrap();
    }
    while array.next_completion(None).unwrap().is_some() {}
    rack.now() - began
}

#[test]
fn the_composite_operation_speeds_up_a_busy_array() {
    let [plain, composite] = [Update::ReadModifyWrite, Update::Composite].map(busy_time);
    assert!(composite * 100 < plain * 82, "{composite} against {plain}");
}
