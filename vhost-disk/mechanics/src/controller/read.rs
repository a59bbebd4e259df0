//! Reads, and the read-ahead that follows them.

use smrlab_units::{Extent, Lba, Sectors, Time};

use super::{CommandStart, Controller};
use crate::BLOCK;
use crate::actuator::Direction;
use crate::model::ReadAheadBound;

/// A read-ahead in progress: the heads are extending a segment up to `limit`.
#[derive(Debug, Clone, Copy)]
pub(super) struct ReadAhead {
    segment: usize,
    limit: Lba,
}

impl Controller {
    /// Serves a read, and returns the instant at which its last block has been sent.
    pub(super) fn read(
        &mut self,
        mut timing: CommandStart,
        request: Extent,
        from_medium: bool,
    ) -> Time {
        if !self.cache.reads_first {
            timing.begin = self.flush(timing.begin);
        }
        let segment = self.segment_for(request).filter(|_| !from_medium);
        let cached_end = segment.map_or(request.start, |index| self.segments.blocks(index).end());
        let decoded = if cached_end > request.start {
            timing.begin + timing.overheads.read_hit
        } else {
            timing.decoding + timing.overheads.read_miss
        };
        let mut sent = decoded.max(timing.begin) + self.bus.time_for(request.length);
        let filling = segment.is_some() && segment == self.read_ahead.map(|ahead| ahead.segment);

        if let Some(index) = segment.filter(|_| cached_end >= request.end()) {
            self.segments.touch(index);
            let idle = self.read_ahead.is_none() && self.write_back.is_empty();
            if filling || (idle && self.cache.read_ahead_on_hit) {
                if !filling {
                    self.actuator.wait_until(decoded);
                }
                self.start_read_ahead(index, request);
            }
            return sent;
        }

        if !filling {
            self.claim_heads(request, decoded);
        }
        let (bus, mut behind) = (self.bus, None);
        self.actuator.read(Extent::between(cached_end, request.end()), |pass| {
            sent = sent.max(bus.sent_after(request, &pass));
            behind.get_or_insert(pass.preceded_by);
        });
        self.activity.media_accesses += 1;

        let behind = behind.filter(|_| self.cache.read_behind).unwrap_or_default();
        let read = Extent::between(request.start - behind, request.end());
        let kept = self.segments.append(segment, read);
        self.read_ahead = None;
        if let Some(index) = kept {
            self.start_read_ahead(index, request);
        }
        sent
    }

    /// The segment that holds the start of `request`, or that read-ahead is about to extend to it.
    fn segment_for(&self, request: Extent) -> Option<usize> {
        self.segments.holding_or_ending_at(request.start).or_else(|| {
            let ReadAhead { segment, limit } = self.read_ahead?;
            let next = self.segments.blocks(segment).end();
            // If the request is more than a track ahead, a seek gets there sooner than reading on.
            let near = || request.start - next < Sectors(self.actuator.locate(next).slots);
            ((next..limit).contains(&request.start) && near()).then_some(segment)
        })
    }

    fn start_read_ahead(&mut self, segment: usize, request: Extent) {
        let mut limit = request.end() + BLOCK.sectors_within(self.cache.read_ahead);
        limit = limit.min(Lba(self.capacity.0));
        if self.cache.keep_request {
            limit = limit.min(request.start + self.segment_size);
        }
        let (last, cached) = (request.end() - Sectors(1), self.segments.blocks(segment));
        limit = match self.cache.read_ahead_within {
            ReadAheadBound::Drive => limit,
            ReadAheadBound::Track | ReadAheadBound::Cylinder => self.end_of_bound(last, limit),
            ReadAheadBound::Stream if limit <= request.end() => limit,
            ReadAheadBound::Stream => {
                let (began, now) = (self.locate(cached.start), self.locate(request.end()));
                let end = self.end_of_bound(request.end(), limit);
                let crossed = (began.cylinder, began.head) != (now.cylinder, now.head);
                if crossed && end < limit { self.end_of_bound(end, limit) } else { end }
            }
        };
        let running = self.read_ahead.map_or(limit, |ahead| ahead.limit);
        let limit = limit.max(running);
        self.read_ahead = (limit > cached.end()).then_some(ReadAhead { segment, limit });
    }

    /// The first block beyond the track or cylinder of `block`, or `limit` if that comes first.
    fn end_of_bound(&self, block: Lba, limit: Lba) -> Lba {
        let first = self.actuator.locate(block);
        let mut end = block + first.ahead;
        let by_track = self.cache.read_ahead_within != ReadAheadBound::Cylinder;
        let fills_track = first.behind + first.ahead == Sectors(first.slots);
        while end < limit && !(by_track && fills_track) {
            let location = self.actuator.locate(end);
            if location.cylinder != first.cylinder || (by_track && location.head != first.head) {
                break;
            }
            end += location.ahead;
        }
        end.min(limit)
    }

    pub(super) fn read_ahead_until(&mut self, deadline: Time) {
        let Some(ReadAhead { segment, limit }) = self.read_ahead else { return };
        let wanted = Extent::between(self.segments.blocks(segment).end(), limit);
        let reached = self.actuator.read_until(wanted, deadline);
        self.segments.extend(segment, reached);
        if reached >= limit {
            self.read_ahead = None;
        }
    }

    pub(super) fn stop_read_ahead(&mut self, now: Time) {
        self.read_ahead_until(now);
        let Some(ReadAhead { segment, .. }) = self.read_ahead.take() else { return };
        if self.actuator.free_at() < now {
            // The heads have begun to move to the next track, and a seek cannot be aborted.
            let next = self.actuator.locate(self.segments.blocks(segment).end());
            self.actuator.move_to(&next, Direction::Read);
        }
        self.actuator.wait_until(now);
    }
}
