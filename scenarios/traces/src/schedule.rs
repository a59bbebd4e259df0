//! A trace's requests in the order of their times, on a clock that starts at zero.

use std::collections::VecDeque;

use smrlab_units::Time;

use crate::{Due, Trace, TraceError, TraceRequest};

/// How many requests are buffered for sorting. A trace that logs requests as they complete is out
/// of order by as many as were in flight.
const WINDOW: usize = 4096;
/// A longer step back in time is taken as a restart of the clock, as in concatenated files, and not
/// as a late entry.
const MAX_STEP_BACK: Time = Time::seconds(60);
/// A few requests with one time are ordinary, and do not show that the clock is coarse.
const MIN_BUNCHED: u64 = 100;

/// Yields a trace's requests in order of time, with each [`Due::At`] counted from the first
/// request. These times never decrease.
pub struct Schedule {
    trace: Trace,
    /// The buffered requests, sorted by time and then by their position in the file.
    held: VecDeque<(Time, TraceRequest)>,
    /// The latest time read so far, after `shift`.
    latest: Time,
    /// What is added to the trace's times, since its clock last started again.
    shift: Time,
    first_given: Option<Time>,
    last_given: Time,
    restarts: u64,
    late: u64,
    /// The requests that have the time of the one before, until a time has a fraction of a second.
    in_same_second: Option<u64>,
}

impl Schedule {
    pub fn new(trace: Trace) -> Self {
        Self {
            trace,
            held: VecDeque::new(),
            latest: Time::ZERO,
            shift: Time::ZERO,
            first_given: None,
            last_given: Time::ZERO,
            restarts: 0,
            late: 0,
            in_same_second: Some(0),
        }
    }

    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    /// What was done about times that run backwards or are coarse, as sentences.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let restarts = format!(
            "Steps back in time of more than {MAX_STEP_BACK}, each taken for a new start: {}.",
            self.restarts
        );
        let late = format!(
            "Requests too far out of order to be sorted, each sent with the one before: {}.",
            self.late
        );
        let bunched = self.in_same_second.filter(|&count| count >= MIN_BUNCHED).unwrap_or(0);
        let coarse = format!(
            "The times are whole seconds, so the waits are longer than they were. Requests that \
             arrive together with the one before: {bunched}."
        );
        let notes = [(self.restarts, restarts), (self.late, late), (bunched, coarse)];
        notes.into_iter().filter(|&(count, _)| count > 0).map(|(_, note)| note)
    }

    fn hold(&mut self, request: TraceRequest) {
        let mut time = self.latest;
        if let Due::At(stated) = request.due {
            if self.latest - (stated + self.shift) > MAX_STEP_BACK {
                self.shift = self.latest - stated;
                self.restarts += 1;
            }
            time = stated + self.shift;
            let is_whole = stated.0.is_multiple_of(Time::seconds(1).0);
            let is_bunched = time == self.latest && !self.held.is_empty();
            self.in_same_second =
                self.in_same_second.filter(|_| is_whole).map(|count| count + u64::from(is_bunched));
        }
        if time >= self.latest {
            self.latest = time;
            self.held.push_back((time, request));
        } else {
            self.held.insert(self.held.partition_point(|&(held, _)| held <= time), (time, request));
        }
    }
}

impl Iterator for Schedule {
    type Item = Result<TraceRequest, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.held.len() < WINDOW {
            match self.trace.next() {
                Some(Ok(request)) => self.hold(request),
                Some(Err(error)) => {
                    self.held.clear();
                    return Some(Err(error));
                }
                None => break,
            }
        }
        let (time, mut request) = self.held.pop_front()?;
        let first = *self.first_given.get_or_insert(time);
        self.late += u64::from(time < self.last_given);
        self.last_given = self.last_given.max(time);
        if let Due::At(time) = &mut request.due {
            *time = self.last_given - first;
        }
        Some(Ok(request))
    }
}
