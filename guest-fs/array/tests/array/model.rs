//! Random requests, many at once, against a plain copy.

use std::collections::BTreeMap;

use smrlab_array::{ArrayConfig, ArrayRequest, Order, Sweep, Update};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Seed};

use crate::env::{SMALL, SWEEP, TestEnv, UPDATES, bytes, config, extent};

/// Keeps 16 requests in flight. A read must give what was submitted before it.
fn churn(env: &mut TestEnv, seed: Seed, count: u64, longest: u64) {
    let mut under_way = BTreeMap::new();
    let capacity = env.array.capacity().0;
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
                _ => env.next_write(sectors.clone()),
            };
            under_way.insert(Tag(number), env.expected[bytes(&sectors)].to_vec());
            env.array.submit(Tag(number), request).unwrap();
        }
        let Some(done) = env.array.next_completion(None).unwrap() else { break };
        assert!(done.result.unwrap() == under_way.remove(&done.tag).unwrap(), "{:?}", done.tag);
    }
    assert!(under_way.is_empty());
}

#[test]
fn data_survives_as_many_deaths_as_there_are_parities_and_their_rebuilds() {
    for (parities, update) in (1..=3).flat_map(|parities| UPDATES.map(|it| (parities, it))) {
        let (members, seed) = (parities + 4, Seed(parities as u64).with(update as u64));
        let mut env = TestEnv::new(SMALL, members, parities, config(parities, update));
        churn(&mut env, seed, 200, 80);
        assert_eq!(env.mismatches(), 0, "{parities} {update:?}");
        for dead in 0..parities {
            env.kill(2 * dead);
            churn(&mut env, seed.with(dead as u64), 150, 80);
        }
        for (spare, order) in (members..).zip([Order::Scattered, Order::Sequential].repeat(2)) {
            if spare < members + parities {
                env.array.rebuild(spare, &Sweep { order, ..SWEEP }, |_, _| ()).unwrap();
            }
        }
        env.run(ArrayRequest::Flush).unwrap();
        env.power_cut();
        assert!(env.array.member_drives().iter().all(Option::is_some));
        assert_eq!(env.mismatches(), 0, "{parities} {update:?}");
        (0..parities).for_each(|dead| env.kill(2 * dead + 1));
        assert!(env.is_intact(), "{parities} {update:?}");
    }
}

#[test]
fn a_stripe_unit_may_be_longer_than_a_command_or_the_only_data() {
    for (members, stripe_unit) in [(4, Bytes::kib(300)), (2, Bytes::kib(8))] {
        let config = ArrayConfig { stripe_unit, ..config(1, Update::ControllerXor) };
        let mut env = TestEnv::new("capacity: 1MiB, sector_size: 512", members, 0, config);
        churn(&mut env, Seed(1), 60, 1500);
        env.kill(1);
        assert!(env.is_intact());
    }
}
