//! Random requests, many at once, against a plain copy.

use std::collections::BTreeMap;

use smrlab_array::{ArrayConfig, ArrayRequest, Order, Sweep, Update};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Seed};

use crate::bench::{Bench, SMALL, SWEEP, UPDATES, bytes, design, extent};

/// Keeps 16 requests under way. A read must give what was submitted before it.
fn churn(bench: &mut Bench, seed: Seed, count: u64, longest: u64) {
    let mut under_way = BTreeMap::new();
    let capacity = bench.array.capacity().0;
    let mut numbers = 0..count;
    loop {
        while under_way.len() < 16
            && let Some(number) = numbers.next()
        {
            let draw = |name, below| seed.with(number).named(name).0 % below;
            let start = draw("start", capacity);
            let length = 1 + draw("length", if number % 4 == 0 { longest } else { 6 });
            let sectors = start..capacity.min(start + length);
            let request = match draw("kind", 3) {
                0 => ArrayRequest::Read(extent(&sectors)),
                _ => bench.next_write(sectors.clone()),
            };
            under_way.insert(Tag(number), bench.expected[bytes(&sectors)].to_vec());
            bench.array.submit(Tag(number), request).unwrap();
        }
        let Some(done) = bench.array.next_completion(None).unwrap() else { break };
        assert!(done.result.unwrap() == under_way.remove(&done.tag).unwrap(), "{:?}", done.tag);
    }
    assert!(under_way.is_empty());
}

#[test]
fn data_survives_as_many_deaths_as_there_are_parities_and_their_rebuilds() {
    for (parities, update) in (1..=3).flat_map(|parities| UPDATES.map(|it| (parities, it))) {
        let (members, seed) = (parities + 4, Seed(parities as u64).with(update as u64));
        let mut bench = Bench::new(SMALL, members, parities, design(parities, update));
        churn(&mut bench, seed, 200, 80);
        assert_eq!(bench.mismatches(), 0, "{parities} {update:?}");
        for dead in 0..parities {
            bench.kill(2 * dead);
            churn(&mut bench, seed.with(dead as u64), 150, 80);
        }
        for (spare, order) in (members..).zip([Order::Scattered, Order::Sequential].repeat(2)) {
            if spare < members + parities {
                bench.array.rebuild(spare, &Sweep { order, ..SWEEP }, |_, _| ()).unwrap();
            }
        }
        bench.run(ArrayRequest::Flush).unwrap();
        bench.power_cut();
        assert!(bench.array.roster().iter().all(Option::is_some));
        assert_eq!(bench.mismatches(), 0, "{parities} {update:?}");
        (0..parities).for_each(|dead| bench.kill(2 * dead + 1));
        assert!(bench.is_intact(), "{parities} {update:?}");
    }
}

#[test]
fn a_stripe_unit_may_be_longer_than_a_command_or_the_only_data() {
    for (members, stripe_unit) in [(4, Bytes::kib(300)), (2, Bytes::kib(8))] {
        let design = ArrayConfig { stripe_unit, ..design(1, Update::ControllerXor) };
        let mut bench = Bench::new("capacity: 1MiB, sector_size: 512", members, 0, design);
        churn(&mut bench, Seed(1), 60, 1500);
        bench.kill(1);
        assert!(bench.is_intact());
    }
}
