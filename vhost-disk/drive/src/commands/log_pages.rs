//! LOG SENSE: the error counters and the health that smartctl shows (SPC-4, 7.3).

use smrlab_scsi::{Sense, field};

use crate::store::BlockStore;

const SUPPORTED_PAGES: u8 = 0x00;
const WRITE_ERRORS: u8 = 0x02;
const READ_ERRORS: u8 = 0x03;
const SELF_TESTS: u8 = 0x10;
const BACKGROUND_SCAN: u8 = 0x15;
const INFORMATIONAL_EXCEPTIONS: u8 = 0x2f;

/// A parameter's code, its control byte and its value.
type Parameter = (u16, u8, Vec<u8>);

/// The seven counters of an error counter page.
fn error_counters(corrected: u64, bytes: u64, uncorrected: u64) -> Vec<Parameter> {
    let values = [0, 0, corrected, corrected, corrected, bytes, uncorrected];
    (0..).zip(values).map(|(code, value)| (code, 0, value.to_be_bytes().to_vec())).collect()
}

pub(super) fn log_sense(
    store: &BlockStore,
    page: u8,
    subpage: u8,
    first: u16,
) -> Result<Vec<u8>, Sense> {
    let mut reply = vec![page, 0, 0, 0];
    match (page, subpage) {
        (SUPPORTED_PAGES, 0) => {
            reply.extend([
                SUPPORTED_PAGES,
                WRITE_ERRORS,
                READ_ERRORS,
                SELF_TESTS,
                BACKGROUND_SCAN,
                INFORMATIONAL_EXCEPTIONS,
            ]);
        }
        (_, 0) => {
            let mut parameters = log_parameters(store, page);
            parameters.retain(|(code, ..)| *code >= first);
            if parameters.is_empty() {
                return Err(Sense::INVALID_FIELD);
            }
            for (code, control, value) in parameters {
                reply.extend(code.to_be_bytes());
                reply.extend([control, value.len() as u8]);
                reply.extend(value);
            }
        }
        _ => return Err(Sense::INVALID_FIELD),
    }
    let length = reply.len() - 4;
    field::put(&mut reply, 2..=3, length as u64);
    Ok(reply)
}

fn log_parameters(store: &BlockStore, page: u8) -> Vec<Parameter> {
    const BINARY_LIST: u8 = 0x03;
    const FAILURE_PREDICTED: u8 = 0x5d;
    const NO_TEMPERATURE: u8 = 0xff;
    let counters = store.counters();
    match page {
        WRITE_ERRORS => error_counters(0, counters.bytes_written.0, 0),
        READ_ERRORS => {
            error_counters(counters.retries, counters.bytes_read.0, counters.damaged_reads)
        }
        // Twenty unused entries, and a status that says that no scan has run.
        SELF_TESTS => (1..=20).map(|code| (code, BINARY_LIST, vec![0; 16])).collect(),
        BACKGROUND_SCAN => vec![(0, BINARY_LIST, vec![0; 12])],
        INFORMATIONAL_EXCEPTIONS => {
            let health = field::flag(store.is_dead(), FAILURE_PREDICTED);
            vec![(0, BINARY_LIST, vec![health, 0, NO_TEMPERATURE, NO_TEMPERATURE])]
        }
        _ => Vec::new(),
    }
}
