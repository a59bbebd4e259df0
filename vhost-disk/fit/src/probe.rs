//! The job file that measures a drive.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::PathBuf;

use smrlab_units::{Bytes, Time};

use crate::Error;

/// A job's description starts with this, and goes on with the drive's size in bytes.
pub(crate) const CAPACITY_LABEL: &str = "smrlab probe of a drive with bytes: ";
/// How many times longer than the others the job runs that looks for the write cliff.
const CLIFF_RUNTIMES: u64 = 40;
const PLACES_PERCENT: [u32; 3] = [0, 45, 90];

/// A job file for fio that measures what [`crate::fit`] needs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Probe {
    pub device: PathBuf,
    /// How long each job runs, in whole seconds.
    pub runtime: Time,
    /// Whether it also writes, all over the device.
    pub destroys_data: bool,
    /// The size of the random writes that look for the cliff.
    pub write_size: Bytes,
}

impl Probe {
    /// A probe that only reads.
    pub fn new(device: PathBuf) -> Self {
        Self { device, runtime: Time::seconds(30), destroys_data: false, write_size: Bytes::kib(4) }
    }

    /// It opens the device, if it may, only to learn its size.
    pub fn job_file(&self) -> Result<String, Error> {
        let bad = |message: &str| Err(Error::BadInput(message.to_owned()));
        let seconds = self.runtime.0 / Time::seconds(1).0;
        if seconds == 0 {
            return bad("each job must run for at least 1s");
        }
        let size = self.write_size;
        if !(Bytes::kib(4)..=Bytes::mib(32)).contains(&size) || !size.0.is_multiple_of(4096) {
            return bad("the size of a write must be a multiple of 4KiB, up to 32MiB");
        }
        let mut text = self.header(seconds)?;
        let mut job = |name: &str, options: &str| {
            text += &format!("\n[{name}]\nstonewall\n{}\n", options.replace(' ', "\n"));
        };
        let random = "rw=randread bs=4k time_based";
        job("cached-read", &format!("{random} size=64k norandommap runtime={}", seconds.min(3)));
        for depth in [1, 2, 4, 8, 16, 32] {
            job(&format!("random-read-{depth}"), &format!("{random} iodepth={depth} norandommap"));
        }
        job("short-seeks", &format!("{random} size=5% norandommap"));
        let mut sequential = |verb: &str| {
            for place in PLACES_PERCENT {
                let options =
                    format!("rw={verb} bs=1m iodepth=4 offset={place}% size=10% offset_align=1m");
                job(&format!("sequential-{verb}-{place}"), &options);
            }
        };
        sequential("read");
        if self.destroys_data {
            sequential("write");
            // These are few, so that they leave the cache all but empty for the last job.
            job("synchronous-write", "rw=randwrite bs=4k sync=1 number_ios=32 norandommap");
            let (name, runtime) = (
                format!("random-write-{}k", size.0 / 1024),
                seconds.saturating_mul(CLIFF_RUNTIMES),
            );
            let options =
                format!("rw=randwrite bs={} iodepth=32 time_based runtime={runtime}", size.0);
            job(&name, &format!("{options} norandommap write_lat_log={name}"));
        }
        Ok(text)
    }

    fn header(&self, seconds: u64) -> Result<String, Error> {
        // fio would read these as a comment, a variable or an escape, and then use another file.
        let is_plain = |name: &&str| {
            !name.contains(|it: char| it.is_control() || "#;$\\".contains(it))
                && name.trim() == *name
                && !["", "-"].contains(name)
        };
        let Some(device) = self.device.to_str().filter(is_plain) else {
            let name = smrlab_text::visible(&self.device.to_string_lossy());
            return Err(Error::BadInput(format!(
                "a job file cannot name `{name}`; use a link to it"
            )));
        };
        let advice = match self.destroys_data {
            true => format!(
                "; THIS DESTROYS THE DATA ON {device}.\n\
                 ;   fio --output-format=json --output=probe.json THIS-FILE\n\
                 ;   smrlab drive fit probe.json *_lat.*.log --rpm RPM"
            ),
            false => format!(
                "; This only reads {device}.\n\
                 ;   fio --readonly --output-format=json --output=probe.json THIS-FILE\n\
                 ;   smrlab drive fit probe.json --rpm RPM"
            ),
        };
        let description = self.capacity().map(|it| format!("description={CAPACITY_LABEL}{it}\n"));
        Ok(format!(
            "{advice}\n\n[global]\nfilename={}\n{}allow_file_create=0\ndirect=1\nioengine=libaio\n\
             randrepeat=0\nruntime={seconds}\n",
            device.replace(':', "\\:"),
            description.unwrap_or_default(),
        ))
    }

    fn capacity(&self) -> Option<u64> {
        use std::os::unix::fs::FileTypeExt;
        let kind = self.device.metadata().ok()?.file_type();
        let file = (kind.is_block_device() || kind.is_file()).then(|| File::open(&self.device))?;
        file.ok()?.seek(SeekFrom::End(0)).ok().filter(|&size| size > 0)
    }
}
