//! The parity array as a target.

use smrlab_array::{Array, Error};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, SectorSize, Sectors, Time};

use super::target::{BlockRequest, Completion, Target};
use crate::host::connect_all;
use crate::{Host, Oracle, StepError};

/// The size is limited because the array holds a request's data in memory, even if it is all
/// zeroes.
const MAX_REQUEST_SIZE: Bytes = Bytes::mib(256);

/// Returns the array, if the run has one. After a power cut it is reassembled from its labels.
pub(crate) fn assembled<'a>(
    array: &'a mut Option<Array>,
    oracle: &Oracle,
    host: &mut dyn Host,
) -> Result<Option<&'a mut Array>, StepError> {
    if !oracle.has_array() {
        *array = None;
    } else if array.is_none() {
        *array = Some(Array::assemble(connect_all(host)?)?);
    }
    Ok(array.as_mut())
}

impl From<Error> for StepError {
    fn from(error: Error) -> Self {
        match error {
            Error::Drive(error) => error.into(),
            Error::Unsuitable(_) | Error::Version(_) | Error::OutOfRange(_) => Self::input(error),
            _ => Self::subject(error),
        }
    }
}

impl Target for &mut Array {
    fn sector_size(&self) -> SectorSize {
        Array::sector_size(self)
    }

    fn capacity(&self) -> Sectors {
        Array::capacity(self)
    }

    fn can_discard(&self) -> bool {
        false
    }

    fn has_write_cache(&mut self) -> Result<bool, StepError> {
        Ok(Array::has_write_cache(self)?)
    }

    fn now(&mut self) -> Result<Time, StepError> {
        Ok(self.clock().now()?)
    }

    fn submit(&mut self, tag: Tag, request: BlockRequest) -> Result<(), StepError> {
        use smrlab_array::Request::{Flush, Read, Write};
        let size = |length| Array::sector_size(self).bytes_in(length);
        let request = match request {
            BlockRequest::DatalessRead(extent) | BlockRequest::DatalessWrite(extent)
                if size(extent.length) > MAX_REQUEST_SIZE =>
            {
                return Err(StepError::input(format!(
                    "an array takes {MAX_REQUEST_SIZE} at a time"
                )));
            }
            BlockRequest::Read(extent) | BlockRequest::DatalessRead(extent) => Read(extent),
            BlockRequest::Write(start, data) => Write(start, data),
            BlockRequest::DatalessWrite(it) => Write(it.start, vec![0; size(it.length).as_usize()]),
            BlockRequest::Flush => Flush,
            BlockRequest::Discard(_) => return Err(StepError::input("an array cannot discard")),
            BlockRequest::DatalessForcedWrite(_) | BlockRequest::Zones(..) => {
                return Err(StepError::input("an array has neither FUA nor zones"));
            }
        };
        Ok(Array::submit(self, tag, request)?)
    }

    fn next_finished(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, StepError> {
        Ok(self.next_completion(deadline)?.map(|done| Completion {
            tag: done.tag,
            at: done.at,
            result: done.result.map_err(StepError::from),
        }))
    }
}
