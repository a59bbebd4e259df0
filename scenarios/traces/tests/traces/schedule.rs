//! Times that start anywhere, and run backwards.

use smrlab_traces::{Due, Schedule};
use smrlab_units::Time;

use crate::{open, options};

/// For requests at these seconds: each one's place in the file and its time, and the notes.
fn scheduled(seconds: impl IntoIterator<Item = u64>) -> (Vec<(u64, u64)>, String) {
    let lines = seconds.into_iter().zip(0..).map(|(at, index)| format!("0,{index},512,w,{at}.0\n"));
    let mut schedule = Schedule::new(open(lines.collect::<String>(), &options(|_| ())).unwrap());
    let requests = schedule.by_ref().map(Result::unwrap).map(|request| match request.due {
        Due::At(time) => (request.offset.0 / 512, time.0 / Time::seconds(1).0),
        other => panic!("{other:?}"),
    });
    (requests.collect(), schedule.notes().collect())
}

#[test]
fn requests_are_sorted_and_counted_from_the_first() {
    let expected = vec![(1, 0), (0, 2), (2, 2), (3, 9)];
    assert_eq!(scheduled([1002, 1000, 1002, 1009]), (expected, String::new()));
}

#[test]
fn joined_traces_follow_each_other() {
    let (requests, notes) = scheduled([100, 400, 100, 400]);
    assert_eq!(requests, [(0, 0), (1, 300), (2, 300), (3, 600)]);
    assert!(notes.ends_with("new start: 1."), "{notes}");
}

#[test]
fn time_never_decreases_even_for_a_request_far_out_of_order() {
    let (requests, notes) = scheduled([0].into_iter().chain([9; 5000]).chain([5]));
    assert!(requests.is_sorted_by_key(|&(_, time)| time) && requests.len() == 5002);
    assert!(notes.contains("sent with the one before: 1."), "{notes}");
}

#[test]
fn a_clock_of_whole_seconds_gets_a_note_once_it_bunches_many_requests() {
    let (_, notes) = scheduled((0..300).map(|index| index / 100));
    assert!(notes.starts_with("The times are whole seconds") && notes.ends_with(": 297."));
    assert_eq!(scheduled(0..300).1, "");
}
