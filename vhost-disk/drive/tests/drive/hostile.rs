//! Whatever a guest sends, the drive answers.

use smrlab_scsi::{Data, OPERATIONS, Transport};
use smrlab_units::Seed;

use crate::bench::{Bench, ZONED};

/// Mostly zeroes and small numbers, so that many commands get past the first checks.
fn plausible_bytes(seed: Seed, bytes: &mut [u8]) {
    for (index, byte) in bytes.iter_mut().enumerate() {
        let [choice, value, ..] = seed.with(index as u64).0.to_le_bytes();
        *byte = match choice {
            0..12 => value,
            12..16 => 0xff,
            16..48 => value % 5,
            _ => 0,
        };
    }
}

#[test]
fn random_commands_never_panic_and_never_overstate_their_data() {
    let shingled = "kind: caveat-scriptor, capacity: 1MiB, unshingled: 4KiB, sector_size: 512, \
                    on_damage: wrong-data, faults: {soft_failure_rate: 0.5}";
    for keys in ["capacity: 1MiB, cache_size: 32KiB", shingled, ZONED] {
        let drive = Bench::new(keys);
        let mut handle = drive.drive_set.drive(0);
        let mut accepted = 0;
        for round in 0..30_000 {
            let seed = Seed(0).named(keys).with(round);
            let draw = |what, below: usize| seed.named(what).0 as usize % below;
            let mut cdb = [0; 32];
            plausible_bytes(seed, &mut cdb);
            cdb[0] = OPERATIONS[draw("outer", OPERATIONS.len())].opcode;
            cdb[16] = OPERATIONS[draw("inner", OPERATIONS.len())].opcode;
            let mut buffer = vec![0; [0, 3, 24, 4096, 16_400][draw("size", 5)]];
            let capacity = buffer.len();
            plausible_bytes(seed.named("data"), &mut buffer[..capacity.min(40)]);
            let data = match draw("direction", 2) {
                0 => Data::ToDrive(&buffer),
                _ => Data::FromDrive(&mut buffer),
            };
            let reply = handle.execute(&cdb, data).unwrap();
            assert!(reply.transferred <= capacity, "{cdb:02x?}");
            accepted += u32::from(reply.sense.is_none());
            if draw("power", 500) == 0 {
                drive.drive_set.power_cut();
            }
        }
        assert!(accepted > 3_000, "only {accepted} commands were accepted");
    }
}
