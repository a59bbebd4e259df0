//! What a drive says about itself.

use smrlab_scsi::{
    Command, Data, ModeForm, ModeRequest, OpcodeQuery, PageControl, ZoneFilter, field,
};
use smrlab_units::Lba;

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, ZONED};

fn ask(drive: &mut Bench, command: Command) -> Vec<u8> {
    let mut reply = vec![0; 4096];
    let length = drive.execute(command, Data::FromDrive(&mut reply)).unwrap();
    reply[..length].to_vec()
}

fn questions(drive: &mut Bench, allocation: u32) -> Vec<Command> {
    let request = ModeRequest {
        form: ModeForm::Ten,
        control: PageControl::Current,
        page: 0x3f,
        subpage: 0,
        block_descriptor: true,
        long_descriptor: true,
    };
    let mut questions = vec![
        Command::Inquiry { page: None, allocation },
        Command::ModeSense { request, allocation },
        Command::ReadCapacity16 { allocation },
        Command::ReportLuns { select: 0, allocation },
        Command::ReportOpcodes { query: OpcodeQuery::All, timeouts: true, allocation },
        Command::RequestSense { descriptors: false, allocation },
        Command::LogSense { page: 3, subpage: 0, first_parameter: 0, allocation },
    ];
    let pages = drive.inquiry(Some(0)).unwrap().split_off(4);
    questions
        .extend(pages.into_iter().map(|page| Command::Inquiry { page: Some(page), allocation }));
    if drive.is_zoned() {
        let (start, filter) = (Lba(0), ZoneFilter::All);
        questions.push(Command::ReportZones { start, filter, partial: false, allocation });
    }
    questions
}

#[test]
fn any_allocation_length_gets_the_start_of_the_whole_reply() {
    for keys in [CONVENTIONAL, SHINGLED, ZONED] {
        let mut drive = Bench::new(keys);
        let whole =
            questions(&mut drive, 4096).into_iter().map(|question| ask(&mut drive, question));
        let whole: Vec<_> = whole.collect();
        for allocation in 0..200 {
            for (question, whole) in questions(&mut drive, allocation).into_iter().zip(&whole) {
                let expected = &whole[..whole.len().min(allocation as usize)];
                assert_eq!(ask(&mut drive, question), expected, "{question:?}");
            }
        }
    }
}

#[test]
fn a_zoned_drive_has_what_linux_requires() {
    let mut drive = Bench::new(&format!("{ZONED}, max_open_zones: 5"));
    assert_eq!(drive.inquiry(None).unwrap()[0], 0x14);
    assert_eq!(drive.inquiry(Some(0)).unwrap()[4..], [0x00, 0x80, 0x83, 0xb0, 0xb1, 0xb6, 0xc0]);
    let page = drive.inquiry(Some(0xb6)).unwrap();
    assert_eq!((page.len(), &page[..5]), (64, &[0x14, 0xb6, 0, 60, 1][..]));
    assert_eq!(drive.max_open_zones().unwrap(), Some(5));
    assert_eq!(field::get(&drive.inquiry(Some(0xb1)).unwrap(), 4..=5), 7200);
}

#[test]
fn a_capacity_beyond_32_bits_sends_the_host_to_the_long_form() {
    let mut drive = Bench::new("capacity: 30TB");
    assert_eq!(ask(&mut drive, Command::ReadCapacity10), [0xff, 0xff, 0xff, 0xff, 0, 0, 0x10, 0]);
    assert_eq!(drive.capacity().0, 7_324_218_750);
}
