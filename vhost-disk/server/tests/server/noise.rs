//! Seeded nonsense from the guest. Each request must be answered, and the drive must live on.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use smrlab_scsi::OPERATIONS;
use smrlab_server::Attach;

use crate::front_end::{FrontEnd, MEMORY};
use crate::{CONVENTIONAL, SECTOR, Served, ZONED, blk, scsi};

const ROUNDS: usize = 3000;
const SHINGLED: &str = "{kind: caveat-scriptor, capacity: 64MiB, dnor: 6, did: 16}";

/// Mostly zeroes and small numbers, which get further than uniform noise.
fn sparse(random: &mut Random, length: usize) -> Vec<u8> {
    let byte = |_| match random.random_range(0..12) {
        0 => random.random(),
        1 => 0xff,
        2 | 3 => 1 << random.random_range(0..4),
        _ => 0,
    };
    (0..length).map(byte).collect()
}

fn length(random: &mut Random) -> usize {
    *[0, 0, 0, 1, 16, 24, 255, 512, SECTOR, SECTOR, 8 * SECTOR].choose(random).unwrap()
}

fn send_wild_chain(guest: &mut FrontEnd, queue: usize, random: &mut Random) {
    let mut descriptor = |_| {
        let address = *[8 << 20, MEMORY - 8, MEMORY, u64::MAX - 8].choose(random).unwrap();
        let length = *[0, 1, 16, 51, 108, 4096, u32::MAX].choose(random).unwrap();
        (address, length, random.random_range(0..8))
    };
    let mut chain: Vec<_> = (0..4).map(&mut descriptor).collect();
    chain[3].2 &= !1;
    let sent = guest.add_chain(queue, &chain);
    guest.kick(queue);
    guest.finish(sent);
}

#[test]
fn no_block_request_stops_the_server() {
    let mut random = Random::seed_from_u64(1);
    for keys in [CONVENTIONAL, ZONED, SHINGLED] {
        let served = Served::new(keys, Attach::Blk);
        for mut guest in [served.connect(1), served.connect_to_port()] {
            for _ in 0..ROUNDS / 2 {
                let mut header = sparse(&mut random, 16);
                header[..4].copy_from_slice(&random.random_range(0..15_u32).to_le_bytes());
                let (sent, data_in) = (length(&mut random), length(&mut random));
                let reply =
                    guest.exchange(0, &[&header, &sparse(&mut random, sent)], &[data_in, 1]);
                assert!(reply[data_in] <= 2, "{header:?}");
                send_wild_chain(&mut guest, 0, &mut random);
            }
            assert_eq!(guest.write(0, &[1; SECTOR]), blk::OK);
        }
    }
}

#[test]
fn no_scsi_request_stops_the_server() {
    let mut random = Random::seed_from_u64(2);
    for keys in [CONVENTIONAL, ZONED, SHINGLED] {
        let served = Served::new(keys, Attach::Scsi);
        let mut guest = served.connect(3);
        let mut good = 0;
        for round in 0..ROUNDS {
            let mut cdb = sparse(&mut random, 32);
            cdb[0] = OPERATIONS.choose(&mut random).unwrap().opcode;
            let (sent, data_in) = (length(&mut random), length(&mut random));
            let data = sparse(&mut random, if data_in == 0 { sent } else { 0 });
            let header = scsi::header(scsi::DRIVE, &cdb);
            let reply =
                guest.exchange(scsi::REQUESTS, &[&header, &data], &[scsi::RESPONSE, data_in]);
            assert!(matches!(reply[10..12], [0 | 2, 0]), "{cdb:02x?}");
            good += usize::from(reply[10] == 0);
            send_wild_chain(&mut guest, round % 2 * scsi::REQUESTS, &mut random);
        }
        assert!(good > ROUNDS / 50, "only {good} commands got through");
    }
}
