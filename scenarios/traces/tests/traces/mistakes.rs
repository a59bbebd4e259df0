//! Every problem with a file is reported, and nothing is dropped silently.

use proptest::prelude::*;
use smrlab_traces::{Stats, StatsOptions, TraceError};

use crate::formats::SAMPLES;
use crate::{open, options, stats_with, try_read};

fn message(content: impl AsRef<[u8]>) -> String {
    try_read(content, &options(|_| ())).unwrap_err().to_string()
}

#[test]
fn a_bad_line_is_reported_wherever_it_occurs() {
    for (name, text) in SAMPLES {
        let lines: Vec<_> = text.lines().collect();
        for (index, line) in lines.iter().enumerate().filter(|(_, line)| line.contains("4096")) {
            for bad in [line.replace("4096", "4o96"), line.replace("4096", "-4096")] {
                let mut broken = lines.clone();
                broken[index] = &bad;
                let broken = format!("\r\n{}", broken.join("\r\n"));
                let error = try_read(&broken, &options(|_| ())).unwrap_err();
                let number = index as u64 + 2;
                assert!(
                    matches!(error, TraceError::BadLine { line, .. } if line == number),
                    "{name}: {error}"
                );
                let stats = stats_with(&broken, &options(|it| it.skip_bad_lines = true));
                assert!(stats.notes.contains(&format!("Bad lines were skipped: {number}.")));
            }
        }
    }
}

#[test]
fn a_line_cut_short_far_into_the_file_is_named() {
    let text = "7,W,0,512,1600000003000000\n".repeat(2000) + "7,W,0,5";
    assert!(message(text).contains("line 2001: it has 4 fields instead of 5"));
}

#[test]
fn a_spreadsheets_error_does_not_pass_for_a_comment() {
    assert!(message("7,W,0,512,1\n#REF!,W,0,512,2\n7,R,0,512,3\n").contains("line 2"));
}

#[test]
fn files_that_are_not_traces_are_explained() {
    for (content, expected) in [
        (&b""[..], "no requests"),
        (b"fio version 2 iolog\ndisk add\n", "no requests"),
        (b"h,R,1.000.000,4\nh,W,2.000.000,4\n", "thousands separators"),
        (b"1,2,3\n4,5,6\n", "line 1 is in no known format"),
        (b"PERFILE2\0\0", "`perf script`"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x33", "cannot read"),
        (b"abcd\0\0\0\0", "not text"),
        (b"device,op,size,where,time\n7,W,512,4096,1\n", "`size` in the place of `offset`"),
    ] {
        assert!(message(content).contains(expected), "{}", message(content));
    }
}

#[test]
fn a_missing_device_lists_those_that_exist() {
    let error = try_read(SAMPLES[2].1, &options(|it| it.device = Some("5".into()))).unwrap_err();
    assert!(error.to_string().ends_with("no device `5`, only web_2"), "{error}");
    assert_eq!(stats_with(SAMPLES[2].1, &options(|it| it.device = Some("2".into()))).requests, 3);
}

proptest! {
    #[test]
    fn a_damaged_file_gives_an_error_or_no_more_requests_than_lines(
        sample in 0..SAMPLES.len(),
        place in any::<prop::sample::Index>(),
        noise in "[0-9]{0,24}|[ -~\n]{0,6}|e[0-9]{1,5}",
        skip_bad_lines: bool,
    ) {
        let mut text = SAMPLES[sample].1.to_owned();
        text.insert_str(place.index(text.len()), &noise);
        let trace = open(&text, &options(|it| it.skip_bad_lines = skip_bad_lines));
        if let Ok(stats) = trace.and_then(|trace| Stats::of(trace, &StatsOptions::default())) {
            prop_assert!(stats.requests <= text.lines().count() as u64);
        }
    }
}
