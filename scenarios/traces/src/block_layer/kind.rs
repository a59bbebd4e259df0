//! What a request does, as the kernel's `rwbs` letters say it.

use smrlab_units::Bytes;

use crate::sink::{OTHER_COMMANDS, Sink};
use crate::{Due, Operation, TraceRequest, ZoneOperation};

const UNNAMED_WITH_DATA: &str =
    "Requests of no named kind (N), such as those that write zeroes, taken for writes";
const WITHOUT_PLACE: &str = "Writes with no sectors, left out (blkparse prints the zone commands \
                             of older kernels so; its binary input has their sectors)";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Kind {
    /// `None` for what the kernel has no letter for, and for a flush alone.
    pub operation: Option<Operation>,
    pub zone: Option<ZoneOperation>,
    /// Whether the cache is flushed, before any data is written.
    pub flushes: bool,
    pub force_unit_access: bool,
    pub is_synchronous: bool,
}

impl Kind {
    /// The letters are a flush, the operation, forced unit access and hints, in this order.
    pub fn parse(letters: &str) -> Result<Self, String> {
        let (flushes, rest) = letters.strip_prefix('F').map_or((false, letters), |it| (true, it));
        let zoned = |zone, hints| (Some(ZoneOperation::operation(zone)), Some(zone), hints);
        let (operation, zone, hints) = match rest.as_bytes() {
            [b'Z', b'A', hints @ ..] => zoned(ZoneOperation::Append, hints),
            [b'Z', b'R', b'A', hints @ ..] => zoned(ZoneOperation::ResetAll, hints),
            [b'Z', b'R', hints @ ..] => zoned(ZoneOperation::Reset, hints),
            [b'Z', b'F', hints @ ..] => zoned(ZoneOperation::Finish, hints),
            [b'Z', b'O', hints @ ..] => zoned(ZoneOperation::Open, hints),
            [b'Z', b'C', hints @ ..] => zoned(ZoneOperation::Close, hints),
            [b'W', b'Z', hints @ ..] | [b'W', hints @ ..] => (Some(Operation::Write), None, hints),
            [b'R', hints @ ..] => (Some(Operation::Read), None, hints),
            [b'D' | b'E', hints @ ..] => (Some(Operation::Discard), None, hints),
            [b'N' | b'Z', hints @ ..] => (None, None, hints),
            hints if flushes => (None, None, hints),
            _ => (None, None, &b"?"[..]),
        };
        if !hints.iter().all(|hint| b"ABEFMPSU".contains(hint)) {
            return Err(format!("`{letters}` is not a kind of request"));
        }
        // Before Linux 3.1 a barrier (B) stood for both a flush and forced unit access.
        let is_barrier = hints.contains(&b'B');
        Ok(Self {
            operation,
            zone,
            flushes: flushes || is_barrier,
            force_unit_access: hints.contains(&b'F') || is_barrier,
            is_synchronous: hints.contains(&b'S'),
        })
    }

    /// Gives `sink` the requests of one event, or counts the event as left out.
    pub fn emit(self, device: &str, extent: (Option<Bytes>, Bytes), due: Due, sink: &mut Sink) {
        if self.flushes {
            sink.push(device, TraceRequest::flush(due));
        }
        let may_write = matches!(self.operation, None | Some(Operation::Write));
        let request = match (self.zone, extent) {
            (Some(ZoneOperation::ResetAll), _) => {
                TraceRequest::on_zone(ZoneOperation::ResetAll, Bytes(0), Bytes(0), due)
            }
            (Some(zone), (Some(offset), length)) => {
                TraceRequest::on_zone(zone, offset, length, due)
            }
            (None, (Some(offset), length)) if length.0 > 0 => {
                sink.tally(UNNAMED_WITH_DATA, self.operation.is_none().into());
                TraceRequest::new(self.operation.unwrap_or(Operation::Write), offset, length, due)
            }
            _ if self.flushes => return,
            // A command that is passed through has the sector 0 too, but is never synchronous.
            (None, (Some(offset), _)) if may_write && (offset.0 > 0 || self.is_synchronous) => {
                TraceRequest::on_zone(ZoneOperation::Unnamed, offset, Bytes(0), due)
            }
            _ if self.zone.is_some() || (may_write && self.is_synchronous) => {
                return sink.tally(WITHOUT_PLACE, 1);
            }
            _ => return sink.tally(OTHER_COMMANDS, 1),
        };
        let force_unit_access = self.force_unit_access && request.operation == Operation::Write;
        sink.push(device, TraceRequest { force_unit_access, ..request });
    }
}
