use smrlab_units::{Sectors, Seed};

use super::*;
use crate::Sense;

const EXTENT: Extent = Extent::new(Lba(0x0102_0304_0506), Sectors(0x0708));

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// The bytes are typed from the standards and the manual, because a round trip alone would accept
/// two matching mistakes.
#[test]
fn commands_have_their_documented_bytes() {
    let (extent, force_unit_access) = (EXTENT, true);
    let reset = |target| Command::ManageZones { action: ZoneAction::Reset, target };
    for (command, bytes) in [
        (Command::Inquiry { page: Some(0xb6), allocation: 0x140 }, "12 01 b6 01 40 00"),
        (
            Command::Write { extent, force_unit_access },
            "8a 08 00 00 01 02 03 04 05 06 00 00 07 08 00 00",
        ),
        (
            reset(ZoneTarget::Zones { start: Lba(0x100), count: 3 }),
            "94 04 00 00 00 00 00 00 01 00 00 00 00 03 00 00",
        ),
        (reset(ZoneTarget::All), "94 04 00 00 00 00 00 00 00 00 00 00 00 00 01 00"),
        (Command::ReadNoRetry { extent }, "c0 00 00 00 01 02 03 04 05 06 00 00 07 08 00 00"),
        (
            Command::Composite { extent, operator: Operator::Nor },
            "c1 00 00 00 01 02 03 04 05 06 00 00 07 08 05 00",
        ),
        (
            Command::SetWritePointer { pointer: Lba(0x2008) },
            "c2 00 00 00 00 00 00 00 20 08 00 00 00 00 00 00",
        ),
        (Command::Mark { length: 5 }, "c7 00 00 00 00 00 00 00 00 00 00 00 00 05 00 00"),
        (Command::HeadPosition, "c3 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00"),
        (
            Command::DamageMap { start: Lba(9), allocation: 0x400 },
            "c4 00 00 00 00 00 00 00 00 09 00 00 04 00 00 00",
        ),
        (
            Command::Wait(WaitFor::Completion { deadline: None }),
            "c5 01 ff ff ff ff ff ff ff ff 00 00 00 00 00 00",
        ),
        (Command::XdRead { extent }, "d2 00 00 00 01 02 03 04 05 06 00 00 07 08 00 00"),
    ] {
        assert_eq!(*command.encode(), hex(bytes), "{command:?}");
        assert_eq!(Command::decode(&hex(bytes)), Ok(command));
    }
}

#[test]
fn short_forms_name_the_same_sectors() {
    let extent = Extent::new(Lba(0x08_0203), Sectors(256));
    for bytes in [
        "08 08 02 03 00 00",
        "28 00 00 08 02 03 00 01 00 00",
        "a8 00 00 08 02 03 00 00 01 00 00 00",
    ] {
        let read = Command::Read { extent, force_unit_access: false };
        assert_eq!(Command::decode(&hex(bytes)), Ok(read), "{bytes}");
    }
}

#[test]
fn an_envelope_carries_its_command_in_its_second_half() {
    let envelope = Envelope { detached: Some(Tag(0x0a0b)), dataless: true, metadata: true };
    let read = Command::Read { extent: EXTENT, force_unit_access: false };
    let cdb = envelope.encode(&read);
    assert_eq!(cdb[..16], hex("c6 07 00 00 00 00 00 00 0a 0b 00 00 00 00 00 00"));
    assert_eq!(Envelope::decode(&cdb), Ok((envelope, &*read.encode())));
}

#[test]
fn refusals_say_whether_the_operation_or_a_field_is_wrong() {
    for (bytes, sense) in [
        ("", Sense::INVALID_OPCODE),
        ("04 00 00 00 00 00", Sense::INVALID_OPCODE),
        ("88 00 00", Sense::INVALID_FIELD),
        ("28 20 00 00 00 00 00 00 01 00", Sense::INVALID_FIELD),
        ("12 00 80 00 40 00", Sense::INVALID_FIELD),
        ("c3 00 00 00 00 00 00 00 00 00 00 00 00 00 01 00", Sense::INVALID_FIELD),
    ] {
        assert_eq!(Command::decode(&hex(bytes)), Err(sense), "{bytes}");
    }
}

#[test]
fn whatever_decodes_is_encoded_with_the_same_meaning() {
    let mut decoded = 0;
    for round in 0..20_000 {
        let (mut cdb, mut mask) = ([0; 32], [0; 32]);
        Seed(round).fill(&mut cdb);
        Seed(!round).fill(&mut mask);
        cdb.iter_mut().zip(mask).for_each(|(byte, mask)| *byte &= field_mask(mask));
        cdb[0] = OPERATIONS[round as usize % OPERATIONS.len()].opcode;
        if let Ok(command) = Command::decode(&cdb) {
            assert_eq!(Command::decode(&command.encode()), Ok(command), "{cdb:02x?}");
            decoded += 1;
        }
    }
    assert!(decoded > 5_000, "only {decoded} CDBs were valid");
}

/// Clears three bytes in four, because few fully random CDBs are valid.
fn field_mask(draw: u8) -> u8 {
    if draw < 64 { 0xff } else { 0 }
}
