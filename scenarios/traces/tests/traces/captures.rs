//! What the tools of Linux and Windows print, in their several versions.

use smrlab_traces::{Due, Operation, ZoneOperation};
use smrlab_units::Time;

use crate::{extents, has_note, options, read, stats, try_read};

#[test]
fn an_issued_request_is_read_from_each_kernel_and_tool() {
    for line in [
        "  tar-71  [002] 88.25: block_rq_issue: 8,32 WS 0 () 640 + 24 [tar]",
        "  tar-71  [002] d..1  88.25: block_rq_issue: 8,32 WS 12288 () 640 + 24 [tar]",
        " my tar-71 (  70) [002] ..... 88.25: block_rq_issue: 8,32 WSU 12288 () 640 + 24 be,0,4 [1 + 2]",
        "cpus=4\nCPU 1 is empty\n tar-71 [002] 88.25: block_rq_issue:       8,32 W 12288 () 640 + 24 [tar]",
        "# tracer: blk\n#\n tar-71 [002] d..1. 88.25:   8,32   D  WS 640 + 24 [tar]",
        "tar 71/71 [002] 88.25: 1 block:block_rq_issue: 8,32 W 12288 () 640 + 24 0x2,0,4 [tar]\n\
         \tffffffff81000010 blk_mq_start_request+0x90 ([kernel.kallsyms])",
        "tar 71 [002] 88.25: block:block_rq_issue: [FAILED TO PARSE] dev=0x800020 sector=0x280 \
         nr_sector=24 bytes=12288 rwbs=WS comm=tar cmd=",
    ] {
        let requests = read(line);
        assert_eq!(extents(&requests), [(Operation::Write, 640 * 512, 12_288)], "{line}");
        assert_eq!(requests[0].due, Due::At(Time::millis(88_250)), "{line}");
        assert_eq!(stats(line).devices, ["8,32"], "{line}");
    }
}

fn ftrace(events: &[&str]) -> String {
    events.iter().map(|event| format!(" x-1 [000] ..... 5.000001: {event}\n")).collect()
}

#[test]
fn what_ftrace_lost_or_logged_besides_is_counted() {
    let text = "# entries-in-buffer/entries-written: 4/10   #P:2\n".to_owned()
        + &ftrace(&[
            "sched_wakeup: comm=x pid=1",
            "block_plug: [x]",
            "block_rq_issue: 8,0 FF 0 () 0 + 0 none,0,0 [x]",
            "block_rq_complete: 8,0 FF () 18446744073709551615 + 0 none,0,0 [0]",
            "block_rq_issue: 8,0 N 0 (00 00 00 00 00 00) 0 + 0 [x]",
            "block_rq_issue: 8,0 NS 4096 () 80 + 8 [x]",
        ])
        + "CPU:1 [LOST 30 EVENTS]\n";
    let stats = stats(text);
    assert_eq!((stats.requests, stats.flushes, stats.writes), (2, 1, 1));
    for note in
        ["too low: 36.", "other events, left out: 1.", "no sectors, left out: 1.", "for writes: 1."]
    {
        assert!(has_note(&stats, note), "{note}: {:?}", stats.notes);
    }
}

#[test]
fn zone_commands_keep_their_kind() {
    use ZoneOperation::*;
    for (letters, count, zone) in [
        ("ZAS", 8, Append),
        ("ZRS", 0, Reset),
        ("ZRAS", 0, ResetAll),
        ("ZFS", 0, Finish),
        ("ZO", 0, Open),
        ("ZC", 0, Close),
        ("NS", 0, Unnamed),
    ] {
        let text = ftrace(&[&format!("block_rq_issue: 8,0 {letters} 0 () 524288 + {count} [x]")]);
        let (request, stats) = (read(&text)[0], stats(&text));
        assert_eq!((request.zone, request.force_unit_access), (Some(zone), false));
        assert_eq!(
            (stats.writes, stats.zone_commands, stats.discards),
            (count / 8, 1 - count / 8, 0)
        );
    }
}

#[test]
fn biosnoop_logs_a_request_when_it_completes() {
    let text = "TIME(s) COMM PID DISK T SECTOR BYTES P QUE(ms) LAT(ms)\n\
                0.000000 a 2 b 12 sdc R 16 512 R 0.01 1.00\n\
                0.004000 12 sdc W 32 1024 S 0.02 9.00\n\
                Possibly lost 4 samples\n\
                0.005000 ? 0 sdc FF -1 0 ? 0.00 1.00\n\
                0.006000 db 12 sdc W 0 0 ? 0.00 1.00\n^C\n";
    let (requests, stats) = (read(text), stats(text));
    assert_eq!(
        extents(&requests[..2]),
        [(Operation::Read, 8192, 512), (Operation::Write, 16_384, 1024)]
    );
    assert_eq!((stats.flushes, stats.duration_seconds), (2, Some(0.010)));
    assert_eq!(requests[1].measured, Some(Time::millis(9)));
    assert!(has_note(&stats, "too low: 4."));
}

#[test]
fn the_biosnoop_that_logs_no_offsets_is_refused_by_name() {
    let text = "Attaching 4 probes...\nTIME(ms) DISK COMM PID LAT(ms)\n611 sda sh 4179 10\n";
    let error = try_read(text, &options(|_| ())).unwrap_err().to_string();
    assert!(error.contains("bpftrace's biosnoop, which logs no offsets"), "{error}");
}

#[test]
fn xperf_has_its_disk_events_among_many_others() {
    let header: String = (0..700).map(|it| format!("Event{it}, TimeStamp, Detail\n")).collect();
    let text = format!(
        "BeginHeader\n{header}DiskWrite, TimeStamp, Process Name ( PID), ThreadID, CPU, IrpPtr\n\
         EndHeader\nOS Version: 10.0, Trace Size: 64KB, Events Lost: 3, Buffers lost: 0\n\
         DiskWriteInit, 100, a b.exe ( 44), 7, 1, 0xffff8001\n\
         CSwitch, 150, Idle ( 0), 0\n\
         DiskWrite, 400, a b.exe ( 44), 7, 1, 0xffff8001, 0x0100000000, 0x00002000, 300, 2, 0x060043, 280, 3, Original, 0xffff9001, \"C:\\a, b.txt\"\n\
         DiskFlush, 900, System ( 4), 8, 0, 0xffff8002, 400, 2, 0x060000, 400, 3\n"
    );
    assert_eq!(
        extents(&read(&text)),
        [(Operation::Write, 1 << 32, 8192), (Operation::Flush, 0, 0)]
    );
    let stats = stats(&text);
    assert_eq!((stats.duration_seconds, &stats.devices[..]), (Some(0.0004), &["2".into()][..]));
    assert!(has_note(&stats, "too low: 3.") && has_note(&stats, "other events, left out: 1."));
}

#[test]
fn lines_that_a_format_allows_are_counted_and_are_no_errors() {
    for (text, note) in [
        ("1450000000.1,0.1,W,4,0,512\n1450000000.2,,,4,512,512\n", "no type, left out: 1."),
        (
            "fio version 3 iolog\n1 d write 0 512\n2 d copy 0 512\n3 d unlink\n",
            "`copy`, left out: 1.",
        ),
        ("version,time,op,size,lbn\n1,70,8a,512,9\n1,71,12,0,0\n", "no sectors, left out: 1."),
    ] {
        let stats = stats(text);
        assert_eq!((stats.requests, stats.writes), (1, 1), "{text}");
        assert!(has_note(&stats, note), "{:?}", stats.notes);
    }
    assert_eq!(stats("fio version 3 iolog\n1 d syncfs 0 0\n2 d sync_file_range\n").flushes, 2);
}
