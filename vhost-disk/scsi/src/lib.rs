//! The drive's SCSI command set and its typed client.
