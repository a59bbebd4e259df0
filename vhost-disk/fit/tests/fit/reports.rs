//! Reports in fio's form, of jobs that an emulated drive has served.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smrlab_drive::{Drive, DriveSet, DriveSpec};
use smrlab_fit::{Error, Fitted, Known};
use smrlab_scsi::{Client, Tag};
use smrlab_units::{Bytes, Extent, Lba, Seed, Time};

pub const CAPACITY: Bytes = Bytes::gib(64);

/// A job's name is its `rw` and its depth.
#[derive(Clone, Copy)]
pub struct Job {
    pub rw: &'static str,
    pub size: Bytes,
    pub depth: usize,
    pub offset_percent: u64,
    pub count: usize,
}

pub const READS: Job =
    Job { rw: "randread", size: Bytes::kib(4), depth: 1, offset_percent: 0, count: 2500 };

pub struct Folder(pub tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        fs::write(&path, content).unwrap();
        path
    }
}

pub fn fit(files: &[PathBuf], rpm: u32) -> Result<Fitted, Error> {
    let mut known = Known::default();
    (known.capacity, known.rpm) = (Some(CAPACITY), Some(rpm));
    smrlab_fit::fit(files, &known)
}

impl Job {
    /// When each command completed on a new drive, and its latency.
    pub fn run(self, profile: &Path) -> Vec<(Time, Time)> {
        let mut spec = DriveSpec::default();
        spec.profile = Some(profile.to_str().unwrap().to_owned());
        let drive = Drive::temporary(spec.resolve(Path::new("")).unwrap(), Seed(5)).unwrap();
        let mut client = Client::connect(DriveSet::new(vec![drive]).drive(0)).unwrap();
        let (blocks, length) =
            (CAPACITY.0 / self.size.0, client.sector_size().sectors_within(self.size));
        let (mut sent, mut done, mut now) = (Vec::new(), Vec::new(), Time::ZERO);
        while done.len() < self.count {
            while sent.len() < self.count.min(done.len() + self.depth) {
                let index = sent.len() as u64;
                let block = match self.rw.starts_with("rand") {
                    true => Seed(5).with(index).0 % blocks,
                    false => blocks * self.offset_percent / 100 + index,
                };
                let extent = Extent::new(Lba(0) + length * block, length);
                let send = if self.rw.ends_with("read") {
                    Client::read_dataless
                } else {
                    Client::write_dataless
                };
                client.detached(Tag(index), |client| send(client, extent)).unwrap();
                sent.push(now);
            }
            let completion = client.next_completion(None).unwrap().unwrap();
            now = completion.at;
            done.push((now, now - sent[completion.tag.0 as usize]));
        }
        done
    }

    pub fn per_second(self, profile: &Path) -> f64 {
        self.count as f64 / self.run(profile)[self.count - 1].0.as_seconds_f64()
    }

    /// Writes the report and the latency log of a run.
    pub fn measure(self, profile: &Path, folder: &Folder) -> [PathBuf; 2] {
        let name = format!("{}-{}-{}-{}", self.rw, self.size.0, self.depth, self.offset_percent);
        let done = self.run(profile);
        let writes = u8::from(self.rw.ends_with("write"));
        let line = |(at, latency): &(Time, Time)| {
            format!("{}, {}, {writes}, {}, 0\n", at.0 / 1_000_000, latency.0, self.size.0)
        };
        let log =
            folder.file(&format!("{name}_lat.1.log"), done.iter().map(line).collect::<String>());
        let mut latencies: Vec<_> = done.iter().map(|it| it.1.0).collect();
        latencies.sort_unstable();
        let options = json!({
            "rw": self.rw, "bs": self.size.0.to_string(), "iodepth": self.depth.to_string(),
            "offset": format!("{}%", self.offset_percent), "norandommap": "", "write_lat_log": name,
        });
        let mut report =
            report(&name, options, self.count as f64 / done[self.count - 1].0.as_seconds_f64());
        let result = &mut report["jobs"][0][["read", "write"][usize::from(writes)]];
        result["total_ios"] = self.count.into();
        result["clat_ns"] = json!({"percentile": {"1.000000": latencies[self.count / 100]}});
        [folder.file(&format!("{name}.json"), report.to_string()), log]
    }
}

pub fn report(name: &str, options: Value, iops: f64) -> Value {
    let result = json!({"iops": iops, "total_ios": 3000});
    json!({
        "global options": {"direct": "1", "ioengine": "libaio"},
        "jobs": [{"jobname": name, "groupid": 0, "error": 0, "job options": options, "read": result, "write": result}],
    })
}
