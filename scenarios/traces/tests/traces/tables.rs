//! Tables that a header or `--columns` describes.

use smrlab_traces::{FormatName, Operation, ReadOptions};

use crate::{extents, has_note, options, read, stats, stats_with, try_read};

const EXPECTED: [(Operation, u64, u64); 2] =
    [(Operation::Write, 3 << 20, 4096), (Operation::Read, 512 * 77, 1536)];

fn columns(list: &str) -> ReadOptions {
    options(|it| it.format = Some(FormatName::with_columns(list).unwrap()))
}

#[test]
fn the_units_that_a_header_names_are_heeded() {
    for text in [
        "disk,op,sector,bytes,time_ns\n1,W,6144,4096,4000000000\n1,R,77,1536,4500000000\n",
        "Time (ms),Process name,IO Type,Offset (KiB),Size in KB\n0,a b,Write,3072,4\n500,c,Read,38.5,1.5\n",
        "# ts [us]  rwbs  lba  nr_sectors\n7 WS 6144 8\n500007 RA 77 3\n",
        "ByteOffset;is_write;length_bytes;t_s\n0x300000;1;4096;1,25\n0x9a00;0;1536;1,75\n",
        "timestamp,cpu,opcode,slba,blocks\n2031-05-31 23:59:59.75,0,0x2a,6144,8\n2031-06-01 00:00:00.25,1,0x28,77,3\n",
        "STARTs COMM PID TYPE DEV BLOCK BYTES LATms\n9.25 a 1 W 202,1 6144 4096 0.5\n9.75 b 2 R 202,1 77 1536 0.5\n",
    ] {
        assert_eq!(extents(&read(text)), EXPECTED, "{text}");
        let stats = stats(text);
        assert_eq!((stats.format.to_string(), stats.duration_seconds), ("table".into(), Some(0.5)));
        assert!(!has_note(&stats, "guessed"), "{text}: {:?}", stats.notes);
    }
}

#[test]
fn a_known_format_heeds_its_header_too() {
    let text =
        "time_ms,offset_bytes,size_bytes,type,volume\n1000,3145728,4096,1,7\n1500,39424,1536,0,7\n";
    assert_eq!(extents(&read(text)), EXPECTED);
    assert_eq!(stats(text).duration_seconds, Some(0.5));
}

#[test]
fn other_units_are_guessed_and_the_note_can_be_given_back_as_a_flag() {
    for (records, spelling) in [
        ("0.25,W,3145728,4096\n0.75,R,39424,1536\n", "time:s,op,offset:bytes,size:bytes"),
        (
            "1700000000000,W,6144,8\n1700000000500,R,77,3\n",
            "time:ms,op,offset:sectors,size:sectors",
        ),
        (
            "133000000000000000,W,6144,4096\n133000000005000000,R,77,1536\n",
            "time:100ns,op,offset:sectors,size:bytes",
        ),
        ("0,W,3145728,4096\n500000,R,39424,1536\n", "time:us,op,offset:bytes,size:bytes"),
    ] {
        let text = format!("time,op,offset,size\n{records}");
        let stats = stats(&text);
        assert_eq!((extents(&read(&text)), stats.duration_seconds), (EXPECTED.into(), Some(0.5)));
        assert!(has_note(&stats, &format!("--columns {spelling}.")), "{:?}", stats.notes);
        assert!(has_note(&stats, "guessed from the values: time, offset, size;"));
        assert_eq!(try_read(records, &columns(spelling)).unwrap(), read(&text));
        assert_eq!(spelling.parse::<FormatName>().unwrap().to_string(), spelling);
    }
}

#[test]
fn named_columns_override_a_header_and_may_skip_some() {
    let text = "Export\nwho,lba,n,kind,rest\nsome one,768,8,0,x\nother,9.625,3,1,y\n";
    let found = try_read(text, &columns("-,offset:4KiB,size:sectors,op:1=read")).unwrap();
    assert_eq!(extents(&found), EXPECTED);
}

#[test]
fn a_table_has_flushes_trims_and_forced_writes() {
    let stats =
        stats("op,sector,sectors\nwrite-fua,8,8\nflush\ntrim,0,64\nFWFS,16,8\nzone_reset,0,\n");
    let counts = [stats.forced_writes, stats.flushes, stats.discards, stats.zone_commands];
    assert_eq!(counts, [2, 2, 1, 1]);
}

#[test]
fn implausible_units_are_reported_with_their_flag() {
    let alibaba = |line: &dyn Fn(u64) -> String| (1..=20).map(line).collect::<String>();
    for (text, doubt, flag) in [
        (
            alibaba(&|it| format!("0,W,{},4096,{it}000000000\n", it << 12)),
            "implausible",
            "--time-unit",
        ),
        (
            alibaba(&|it| format!("0,W,{},4096,0.0{it:02}\n", it << 12)),
            "implausible",
            "--time-unit",
        ),
        (alibaba(&|it| format!("0,W,{},4096,{it}000\n", it * 8)), "offsets", "--columns"),
        (alibaba(&|it| format!("0,W,{},8,{it}000\n", it << 12)), "sizes", "--columns"),
        (alibaba(&|it| format!("{it}.5 0 {} 4096 0\n", it << 12)), "2 MiB", "--columns"),
    ] {
        let stats = stats(&text);
        let is_told = stats.notes.iter().any(|it| it.contains(doubt) && it.contains(flag));
        assert!(is_told, "{text}{:?}", stats.notes);
    }
    assert_eq!(stats(alibaba(&|it| format!("0,W,{},4096,{it}000\n", it << 12))).notes, [""; 0]);
}

#[test]
fn what_cannot_be_read_says_how_to_name_the_columns() {
    for (text, expected) in [
        (
            "at,op,where,size\n1.5,W,8,512\n",
            "line 2 is in no known format:\n    1.5,W,8,512\nThe header names no `offset`. Name the columns in their order, as in --columns",
        ),
        ("op,offset,size\n1,0,512\n", "op:1=write or op:1=read"),
        ("op,offset,size\nW,0,512\nmaybe,0,512\n", "line 3"),
        ("time_ms;disk;op;offset;size\n0,5;0;W;1 048 576;4 096\n", "`1 048 576` is not a whole"),
        ("op offset size\nW 0 512\nW 0 512 9\n", "4 fields instead of 3"),
    ] {
        let error = try_read(text, &options(|_| ())).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    for (list, expected) in [
        ("op,ofset,size", "did you mean `offset`"),
        ("op,offset", "no column is `size`"),
        ("op,offset,lba,size", "two columns are `offset`"),
        ("op,offset:ms,size", "not a unit of `offset`"),
    ] {
        let error = FormatName::with_columns(list).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    let damaged = "W,x,y\nW,0,512\n";
    assert!(has_note(
        &stats_with(damaged, &columns("op,offset,size")),
        "Line 1 is taken for a header"
    ));
}
