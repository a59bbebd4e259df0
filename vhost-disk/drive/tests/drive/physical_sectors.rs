//! Drives whose 512-byte sectors lie in physical ones of 4096 bytes.

use smrlab_scsi::{Command, Data, Sense};
use smrlab_units::{Bytes, Lba, Seed};

use crate::bench::{Bench, sense};
use crate::load::{Load, Verb};

const EMULATED: &str = "sector_size: 512, physical_sector_size: 4096";
/// One conventional zone of 2,048 sectors, and seven sequential ones.
const ZONED: &str = "kind: host-managed, capacity: 8MiB, zone_size: 1MiB, conventional_zones: 1";

#[test]
fn a_sequential_zone_takes_only_whole_physical_sectors() {
    let mut bench = Bench::new(&format!("{ZONED}, {EMULATED}"));
    bench.put(3..5, 1).unwrap();
    bench.put(2048..2064, 2).unwrap();
    assert_eq!(sense(bench.put(2064..2071, 3)), Sense::UNALIGNED_WRITE.at(Lba(2064)));
    let mut rewind = |to| bench.execute(Command::SetWritePointer { pointer: Lba(to) }, Data::None);
    assert!(sense(rewind(2051)).is(Sense::INVALID_FIELD));
    rewind(2056).unwrap();
    bench.put(2056..2064, 4).unwrap();
    assert_eq!(bench.marks([4, 2055, 2056, 2064]), [1, 2, 4, 0].map(Some));
}

#[test]
fn no_crash_state_leaves_a_write_pointer_within_a_physical_sector() {
    let mut bench = Bench::new(&format!("{ZONED}, {EMULATED}"));
    bench.drive_set.watch_for_crashes().unwrap();
    [2048..2056, 2056..2088, 2088..2112].into_iter().for_each(|it| bench.put(it, 1).unwrap());
    let crashes = bench.drive_set.crash_states().unwrap();
    let mut lengths = Vec::new();
    for state in crashes.states(Seed(1)).take(200) {
        crashes.load(&state).unwrap();
        lengths.push(bench.marks(2048..2112).iter().filter(|&&mark| mark == Some(1)).count());
    }
    assert!(lengths.iter().all(|length| length % 8 == 0), "{lengths:?}");
    assert!(lengths.iter().any(|length| ![0, 8, 40, 64].contains(length)), "{lengths:?}");
}

#[test]
fn a_write_to_part_of_a_physical_sector_reads_it_first() {
    let kinds = [
        "conventional",
        "caveat-scriptor",
        "host-managed, conventional_zones: 99",
        "drive-managed",
    ];
    for (kind, verb) in
        kinds.into_iter().flat_map(|it| [(it, Verb::Write), (it, Verb::ForcedWrite)])
    {
        let millis = |keys: &str, shift| {
            let load = Load::new(verb, Bytes::kib(4), 1);
            let offsets = load.random(Bytes::gib(20)).map(|offset| offset + Bytes(shift)).take(300);
            1e3 / load.run(&mut Bench::new(&format!("kind: {kind}, {keys}")), offsets).per_second()
        };
        let (whole, partial) = (millis(EMULATED, 0), millis(EMULATED, 1024));
        // A revolution takes 8.3 ms. A translation layer reads in one place and writes in another.
        let costs = if kind == "drive-managed" { 4.0..25.0 } else { 7.0..10.0 };
        assert!(costs.contains(&(partial - whole)), "{kind}: {whole} {partial}");
        let native = millis("sector_size: 512", 1024);
        assert!((native - whole).abs() < 0.7, "{kind}: {whole} {native}");
    }
}

#[test]
fn a_cached_stream_that_is_not_aligned_loses_nothing() {
    for kind in ["conventional", "drive-managed"] {
        let [aligned, shifted] = [0, 63 * 512].map(|shift| {
            let load = Load::new(Verb::Write, Bytes::kib(64), 1);
            let offsets = load.sequential(Bytes::gib(1)).map(|it| it + Bytes(shift)).take(4000);
            load.run(&mut Bench::new(&format!("kind: {kind}, {EMULATED}")), offsets).seconds()
        });
        assert!(shifted < 1.05 * aligned, "{kind}: {aligned} {shifted}");
    }
}
