//! The parity array as a target.

use smrlab_array::{Array, Error};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, SectorSize, Sectors, Time};

use super::target::{Done, Request, Target};
use crate::host::connect_all;
use crate::{Host, Ledger, StepError};

/// The array holds a request's data in memory, even if that is only zeroes.
const LARGEST_REQUEST: Bytes = Bytes::mib(256);

/// The array, if the run has one. After a power cut it is put together again from its labels.
pub(crate) fn assembled<'a>(
    array: &'a mut Option<Array>,
    ledger: &Ledger,
    host: &mut dyn Host,
) -> Result<Option<&'a mut Array>, StepError> {
    if !ledger.has_array() {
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

    fn submit(&mut self, tag: Tag, request: Request) -> Result<(), StepError> {
        use smrlab_array::Request::{Flush, Read, Write};
        let size = |length| Array::sector_size(self).bytes_in(length);
        let request = match request {
            Request::DatalessRead(extent) | Request::DatalessWrite(extent)
                if size(extent.length) > LARGEST_REQUEST =>
            {
                return Err(StepError::input(format!(
                    "an array takes {LARGEST_REQUEST} at a time"
                )));
            }
            Request::Read(extent) | Request::DatalessRead(extent) => Read(extent),
            Request::Write(start, data) => Write(start, data),
            Request::DatalessWrite(it) => Write(it.start, vec![0; size(it.length).as_usize()]),
            Request::Flush => Flush,
            Request::Discard(_) => return Err(StepError::input("an array cannot discard")),
        };
        Ok(Array::submit(self, tag, request)?)
    }

    fn next_done(&mut self, deadline: Option<Time>) -> Result<Option<Done>, StepError> {
        Ok(self.next_completion(deadline)?.map(|done| Done {
            tag: done.tag,
            at: done.at,
            result: done.result.map_err(StepError::from),
        }))
    }
}
