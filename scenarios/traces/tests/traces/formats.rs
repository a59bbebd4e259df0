//! Every format yields the same three requests, however its file was saved.

use std::io::Write;

use flate2::write::GzEncoder;
use smrlab_traces::{Due, FormatName, Operation, TraceRequest};
use smrlab_units::Time;

use crate::{compressed, extents, options, read, stats, try_read};

/// A write of 4 KiB at 1 MiB, a read of 8 KiB at 2 MiB a second later, and a write of 512 bytes at
/// 0 two seconds after that.
pub const SAMPLES: [(&str, &str); 17] = [
    (
        "disksim-validation",
        "W Hit 2048 8 500.00000 999500.00000\nR Miss 4096 16 700.00000 1999300.00000\n\
         W Hit 0 1 0.00000 0.00000\n",
    ),
    ("disksim-ascii", "10.5 0 2048 8 0\n1010.5 0 4096 16 1\n3010.5 0 0 1 10\n"),
    (
        "msr",
        "128166370000000000,web,2,Write,1048576,4096,5000\n\
         128166370010000000,web,2,Read,2097152,8192,7000\n\
         128166370030000000,web,2,Write,0,512,90\n",
    ),
    ("spc", "3,2048,4096,w,0.000000\n3,4096,8192,R,1.000000\n3,0,512,W,3.000000\n"),
    (
        "alibaba",
        "7,W,1048576,4096,1600000000000000\n7,R,2097152,8192,1600000001000000\n\
         7,W,0,512,1600000003000000\n",
    ),
    ("tencent", "1540000000,2048,8,1,1200\n1540000001,4096,16,0,1200\n1540000003,0,1,1,1200\n"),
    (
        "systor",
        "1450000000.25,0.0005,W,4,1048576,4096\n1450000001.25,,R,4,2097152,8192\n\
         1450000003.25,0.0001,W,4,0,512\n",
    ),
    (
        "blkparse",
        "8,16 1 1 0.000000000 77 Q WS 2048 + 8 [a b]\n8,16 1 2 0.000000500 77 D WS 2048 + 8 [a b]\n\
         8,16 0 1 1.000000500 78 D RA 4096 + 16 [cat]\n8,16 0 2 1.5 0 C RA 4096 + 16 [0]\n\
         8,16 1 3 3.000000500 77 D WM 0 + 1 [a b]\n",
    ),
    (
        "fio-v2",
        "fio version 2 iolog\ndisk add\ndisk open\ndisk write 1048576 4096\ndisk wait 1000000 0\n\
         disk read 2097152 8192\ndisk wait 2000000 0\ndisk write 0 512\ndisk close\n",
    ),
    (
        "fio-v3",
        "fio version 3 iolog\n0 disk add\n9 disk open\n20 disk write 1048576 4096\n\
         1000020 disk read 2097152 8192\n3000020 disk write 0 512\n3000030 disk close\n",
    ),
    (
        "ftrace",
        "db-7 [001] ..... 50.5: block_rq_issue: 8,0 WS 0 () 2048 + 8 [db]\n\
         db-7 [001] ..... 51.5: block_rq_issue: 8,0 R 0 () 4096 + 16 [db]\n\
         db-7 [000] ..... 53.5: block_rq_issue: 8,0 W 0 () 0 + 1 [db]\n",
    ),
    (
        "perf",
        "db 7 [001] 50.5: block:block_rq_issue: 8,0 WS 0 () 2048 + 8 [db]\n\
         db 7 [001] 51.5: block:block_rq_issue: 8,0 R 0 () 4096 + 16 [db]\n\
         db 7 [000] 53.5: block:block_rq_issue: 8,0 W 0 () 0 + 1 [db]\n",
    ),
    (
        "biosnoop",
        "0.0 db 7 sdb W 2048 4096 0.25\n1.0 my db 7 sdb R 4096 8192 0.25\n3.0 db 7 sdb W 0 512 0.25\n",
    ),
    (
        "xperf",
        "DiskWrite,900,db.exe(7),8,0xfa80,0x100000,4096,300,0,0x43\n\
         DiskRead,1000900,db.exe(7),8,0xfa80,0x200000,0x2000,300,0,0x43\n\
         DiskWrite,3000900,db.exe(7),8,0xfa80,0x0,0x200,300,0,0x43\n",
    ),
    ("cloudphysics", "1,900,2a,4096,2048\n1,901,28,8192,4096\n1,903,8a,512,0\n"),
    (
        "fiu",
        "7000000000 7 db 2048 8 W 6 0 9f\n8000000000 7 my db 4096 16 R 6 0 9f\n\
         10000000000 7 db 0 1 W 6 0 9f\n",
    ),
    ("table", "type,lba,bytes,time_ms\nW,2048,4096,0\nR,4096,8192,1000\nW,0,512,3000\n"),
];

#[test]
fn each_format_is_recognised_and_read_in_its_own_units() {
    let text_formats = FormatName::NAMES.iter().filter(|&&name| name != "blktrace");
    assert!(text_formats.eq(SAMPLES.iter().map(|(name, _)| name)));
    for (name, text) in SAMPLES {
        let expected = [
            (Operation::Write, 1 << 20, 4096),
            (Operation::Read, 2 << 20, 8192),
            (Operation::Write, 0, 512),
        ];
        assert_eq!(extents(&read(text)), expected, "{name}");
        let stats = stats(text);
        assert_eq!(stats.format.to_string(), name);
        assert_eq!(stats.duration_seconds, Some(3.0), "{name}");
    }
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    for (name, text) in SAMPLES {
        let own = if text.contains(' ') { " " } else { "," };
        let (head, tail) = text.split_at(text.len() / 2);
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let texts = [
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.trim_end().to_owned(),
            format!("\u{feff}{text}"),
            format!("\n \n{}", text.replace('\n', "\n\n")),
            format!("Monday's trace\none,two,three,four,five\n{text}"),
            format!("# 1 2 3\n{}", text.replace('\n', "\n# more\n")),
        ];
        let separated = [",", ";", "\t", " ", "|", ", "].map(|mark| {
            // Spaces cannot show an empty field.
            text.replace(",,", if mark == " " { ",0," } else { ",," }).replace(own, mark)
        });
        let binary = [gzip(text), [gzip(head), gzip(tail)].concat(), utf16];
        let timed = |requests: Vec<TraceRequest>| {
            (extents(&requests), requests.iter().map(|it| it.due).collect::<Vec<_>>())
        };
        for variant in texts.into_iter().chain(separated).map(String::into_bytes).chain(binary) {
            let shown = String::from_utf8_lossy(&variant).into_owned();
            let found = try_read(variant, &options(|_| ()));
            let found = found.unwrap_or_else(|error| panic!("{name}: {error}\n{shown}"));
            assert_eq!(timed(found), timed(read(text)), "{name}:\n{shown}");
        }
    }
}

#[test]
fn compressed_files_are_read_through_all_their_streams_and_checked() {
    let text: String = (0..9000).map(|index| format!("0,{index},512,w,{index}.5\n")).collect();
    let (head, tail) = text.as_bytes().split_at(1001);
    for program in ["gzip", "bzip2", "xz", "zstd", "pzstd"] {
        let packed = [compressed(program, head), compressed(program, tail)].concat();
        assert_eq!(read(&packed), read(&text), "{program}");
        let mut flipped = packed.clone();
        flipped[packed.len() - 2] ^= 0x10;
        for damaged in [&packed[..packed.len() - 20], &flipped] {
            assert!(
                try_read(damaged, &options(|it| it.skip_bad_lines = true)).is_err(),
                "{program}"
            );
        }
    }
}

#[test]
fn a_header_may_reorder_the_columns() {
    let text = "Size,Offset,LUN,IOType,Response,Timestamp\n4096,8192,0,W,0.25,7.5\n";
    let request = read(text)[0];
    assert_eq!(extents(&[request]), [(Operation::Write, 8192, 4096)]);
    assert_eq!(request.due, Due::At(Time::millis(7500)));
    assert_eq!(request.measured, Some(Time::millis(250)));
}

#[test]
fn a_validation_line_gives_the_pause_before_the_next_request() {
    let requests = read(format!("op hit block size time gap\n{}", SAMPLES[0].1));
    assert_eq!(requests[0].due, Due::AfterPrevious(Time::ZERO));
    assert_eq!(requests[1].due, Due::AfterPrevious(Time::micros(999_500)));
    assert_eq!(requests[1].measured, Some(Time::micros(700)));
}

#[test]
fn a_guessed_time_unit_is_reported_and_can_be_changed() {
    let text = "5000000 0 2048 8 0\n7000000 0 4096 16 1\n";
    let guessed = stats(text);
    assert_eq!(guessed.duration_seconds, Some(0.002));
    assert!(guessed.notes[0].contains("nanoseconds") && guessed.notes[0].contains("--time-unit"));

    let told = crate::stats_with(text, &options(|it| it.time_unit = "us".parse().ok()));
    assert_eq!((told.duration_seconds, told.notes.len()), (Some(2.0), 0));
    assert!(stats("5 0 2048 8 0\n7 0 4096 16 1\n").notes[0].contains("milliseconds"));
}

#[test]
fn a_guessed_format_is_reported_and_can_be_changed() {
    let text = "1540000000,2048,8,1,1201\n1540000001,4096,16,1,1201\n";
    let guessed = stats(text);
    assert_eq!(guessed.writes, 2);
    assert!(guessed.notes[0].contains("could be disksim-ascii; --format"), "{:?}", guessed.notes);
    let told = crate::stats_with(text, &options(|it| it.format = "disksim-ascii".parse().ok()));
    assert_eq!(told.reads, 2);
}

#[test]
fn fio_logs_have_trims_flushes_and_names_with_spaces() {
    let stats = stats("fio version 2 iolog\nmy disk add\nmy disk trim 0 8192\nmy disk sync 0 0\n");
    assert_eq!((stats.discards, stats.bytes_discarded, stats.flushes), (1, 8192, 1));
    assert_eq!(stats.devices, ["my disk"]);
    assert_eq!(stats.duration_seconds, None);
}
