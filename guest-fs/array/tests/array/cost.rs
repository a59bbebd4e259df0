//! What each way of writing costs.

use smrlab_array::{ArrayConfig, ArrayRequest, Update};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Lba, Seed, Time};

use crate::env::{SMALL, TestEnv, UPDATES, config};

fn uncached() -> String {
    format!("{SMALL}, write_cache: false")
}

fn accesses(env: &mut TestEnv, sectors: std::ops::Range<u64>) -> u64 {
    // Nothing is left in the drives' read caches.
    env.drives.power_cut();
    let before = env.drives.counters();
    env.write(sectors).unwrap();
    env.drives.counters().since(&before).media_accesses
}

#[test]
fn a_small_write_takes_the_papers_media_accesses() {
    for (parities, expected) in [(1, [4, 4, 3]), (2, [6, 6, 4]), (3, [8, 8, 5])] {
        let found = UPDATES.map(|update| {
            accesses(
                &mut TestEnv::new(&uncached(), parities + 2, 0, config(parities, update)),
                99..101,
            )
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_wide_write_reads_only_the_rest_of_its_stripe() {
    for update in UPDATES {
        let mut env = TestEnv::new(&uncached(), 6, 0, config(1, update));
        assert_eq!(accesses(&mut env, 40..80), 6);
        assert_eq!(accesses(&mut env, 80..112), 1 + 5);
        let statistics = env.array.take_statistics();
        assert_eq!((statistics.full_stripe_writes, statistics.reconstruct_writes), (1, 1));
    }
}

/// The time that nine Atlas 10K drives take for random small writes, 32 at a time.
fn busy_time(update: Update) -> Time {
    let config = ArrayConfig { stripe_unit: Bytes::kib(32), ..config(1, update) };
    let drives = crate::env::drives(["profile: atlas-10k, write_cache: false"; 9]);
    let members: Vec<_> = (0..9).collect();
    let mut array =
        smrlab_array::Array::create(crate::env::connect(&drives), &members, &config).unwrap();
    let began = drives.now();
    for number in 0..1000 {
        if number >= 32 {
            array.next_completion(None).unwrap().unwrap().result.unwrap();
        }
        let start = Lba(Seed(1).with(number).0 % (array.capacity().0 / 8) * 8);
        array.submit(Tag(number), ArrayRequest::Write(start, vec![0; 4096])).unwrap();
    }
    while array.next_completion(None).unwrap().is_some() {}
    drives.now() - began
}

#[test]
fn the_composite_operation_speeds_up_a_busy_array() {
    let [plain, composite] = [Update::ReadModifyWrite, Update::Composite].map(busy_time);
    assert!(composite * 100 < plain * 82, "{composite} against {plain}");
}
