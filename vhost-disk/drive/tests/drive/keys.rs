//! Drive keys, their defaults and their limits.

use std::path::Path;

use smrlab_units::{Bytes, Sectors};

use crate::bench::{config, spec};

#[test]
fn a_wrong_value_is_blamed_on_its_key() {
    for (keys, key) in [
        ("capacity: 1KiB", "capacity"),
        ("capacity: 2000PB", "capacity"),
        ("profile: hc602", "profile"),
        ("image: nowhere.img", "image"),
        ("dnor: 3", "dnor"),
        ("physical_sector_size: 512", "physical_sector_size"),
        (
            "profile: hc620, sector_size: 512, physical_sector_size: 4096, zone_size: 2KiB",
            "zone_size",
        ),
        ("vendor: Übermäßig", "vendor"),
        ("faults: {retry_time: 2h}", "faults.retry_time"),
        ("kind: caveat-scriptor, dnor: 17, did: 16", "dnor"),
        ("kind: caveat-scriptor, capacity: 16MiB", "unshingled"),
        ("kind: caveat-scriptor, zone_size: 1MiB", "zone_size"),
        ("kind: host-managed, zone_size: 3MiB", "zone_size"),
        ("kind: host-managed, zone_size: 0", "zone_size"),
        ("kind: host-managed, zone_size: 512B", "zone_size"),
        ("kind: host-managed, capacity: 30TB, zone_size: 4KiB", "zone_size"),
        ("kind: host-managed, capacity: 64MiB", "zone_size"),
        ("kind: host-managed, capacity: 1GiB, conventional_zones: 4", "conventional_zones"),
        ("kind: host-managed, capacity: 1GiB, offline_zones: [4]", "offline_zones"),
    ] {
        let error = spec(keys).resolve(Path::new("")).expect_err(keys);
        assert_eq!(error.key(), key, "{keys}: {error}");
    }
}

#[test]
fn a_key_overrides_the_profile() {
    let small = config("profile: hc620, capacity: 4GiB, max_open_zones: 3");
    let zoning = small.zoning().unwrap();
    assert_eq!(small.capacity_bytes(), Bytes::gib(4));
    assert_eq!((zoning.zone_size, zoning.max_open_zones), (Sectors(65_536), Some(3)));
    assert_eq!(zoning.conventional_zones, 1);
    assert!(config("profile: hc620, kind: conventional").zoning().is_none());
    for (keys, exponent) in [
        ("", 3),
        ("sector_size: 4096", 0),
        ("physical_sector_size: 512", 0),
        ("kind: host-managed", 0),
    ] {
        let archive = config(&format!("profile: archive-8tb, {keys}"));
        assert_eq!(archive.physical_exponent(), exponent, "{keys}");
    }
}

#[test]
fn the_keys_of_a_drive_describe_it_again() {
    for keys in ["kind: caveat-scriptor, sector_size: 512", "profile: hc620, max_open_zones: 0"] {
        let keys = config(keys).keys();
        assert_eq!(keys.resolve(Path::new("")).unwrap().keys(), keys);
    }
}
