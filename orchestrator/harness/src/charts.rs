//! `charts.json.gz`: what the report draws of one run. `page/src/types.d.ts` explains each field.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use smrlab_drive::{DriveConfig, DriveLatencies, History};
use smrlab_fs::Slice;
use smrlab_scenario::NamedDrive;
use smrlab_steps::{Figures, Latencies, OccupancySample};
use smrlab_units::{Bytes, Time};

pub const FILE: &str = "charts.json.gz";
const FORMAT: u32 = 1;
/// The limit on a file's unpacked size, which is ten times the largest that smrlab writes.
const MAX_UNPACKED: Bytes = Bytes::mib(32);
const MAX_DRIVES: usize = 10;
const MAX_STEPS: usize = 50;
const MAX_OCCUPANCY_SAMPLES: usize = 64;

#[derive(Serialize, Deserialize)]
pub struct Charts {
    format: u32,
    latencies: Vec<(String, Curve)>,
    /// Release 0.1.0 did not store these.
    #[serde(default)]
    drive_latencies: Vec<DriveCurves>,
    traffic: Vec<(f64, u64, u64)>,
    /// Releases up to 0.1.1 did not store this.
    #[serde(default)]
    cache: Vec<(f64, f32)>,
    maps: Vec<DriveMap>,
}

/// A latency distribution. Each point is a quantile and its latency in milliseconds.
type Curve = Vec<(f64, f32)>;

/// The latencies of the drives' commands during one step, or the whole run. A curve is empty if
/// there was no such command.
#[derive(Serialize, Deserialize)]
struct DriveCurves {
    title: String,
    reads: Curve,
    writes: Curve,
}

impl DriveCurves {
    fn new(title: &str, latencies: &DriveLatencies) -> Option<Self> {
        let [reads, writes] = [&latencies.reads, &latencies.writes]
            .map(|it| if it.count() > 0 { curve(it) } else { Curve::new() });
        let has_any = !reads.is_empty() || !writes.is_empty();
        has_any.then(|| Self { title: title.to_owned(), reads, writes })
    }
}

#[derive(Serialize, Deserialize)]
struct DriveMap {
    drive: String,
    capacity: u64,
    zone_size: Option<f64>,
    medium: Vec<Frame>,
    filesystem: Vec<Frame>,
}

#[derive(Serialize, Deserialize)]
struct Frame {
    seconds: f64,
    layers: IndexMap<String, Vec<u8>>,
    pointers: Vec<f32>,
}

/// Collects the data for the charts while the steps run.
#[derive(Default)]
pub struct ChartsBuilder {
    latencies: Vec<(String, Curve)>,
    drive_latencies: Vec<DriveCurves>,
    filesystem: Vec<Frame>,
}

impl ChartsBuilder {
    pub fn add_drive_latencies(&mut self, title: &str, latencies: &DriveLatencies) {
        if self.drive_latencies.len() < MAX_STEPS {
            self.drive_latencies.extend(DriveCurves::new(title, latencies));
        }
    }

    /// Puts the whole run before its steps, since the page opens on the first entry.
    pub fn add_whole_run(&mut self, latencies: &DriveLatencies) {
        self.drive_latencies.splice(..0, DriveCurves::new("the whole run", latencies));
    }

    pub fn add_step(&mut self, title: &str, figures: &Figures, samples: &[OccupancySample]) {
        let latencies = figures.latencies().filter(|it| it.count() > 0);
        if let Some(latencies) = latencies.filter(|_| self.latencies.len() < MAX_STEPS) {
            self.latencies.push((title.to_owned(), curve(latencies)));
        }
        self.filesystem.extend(samples.iter().map(|(time, it)| occupancy(*time, it)));
        while self.filesystem.len() > MAX_OCCUPANCY_SAMPLES {
            // Drop the frame whose neighbours are closest together in time, since it adds the
            // least.
            let gap = |at: usize| self.filesystem[at + 1].seconds - self.filesystem[at - 1].seconds;
            let closest = (1..self.filesystem.len() - 1).min_by(|&a, &b| gap(a).total_cmp(&gap(b)));
            self.filesystem.remove(closest.unwrap_or_default());
        }
    }

    pub fn finish(mut self, drives: &[NamedDrive], history: &History) -> Charts {
        let map = |(index, NamedDrive { name, config, .. }): (usize, &NamedDrive)| {
            let frames = history.maps.iter().map(|it| medium(it.time, &it.drives[index], config));
            DriveMap {
                drive: name.clone(),
                capacity: config.capacity_bytes().0,
                zone_size: zone_share(config),
                medium: frames.collect(),
                // smrlab's filesystem is always on the first drive, so only that drive gets these
                // frames.
                filesystem: std::mem::take(&mut self.filesystem),
            }
        };
        let maps = drives.iter().take(MAX_DRIVES).enumerate().map(map).collect();
        let traffic = history.traffic.iter();
        let traffic =
            traffic.map(|it| (it.time.as_seconds_f64(), it.bytes_read.0, it.bytes_written.0));
        let Self { latencies, drive_latencies, .. } = self;
        let cache = history.cache.iter().map(|it| (it.time.as_seconds_f64(), it.percent as f32));
        let (traffic, cache) = (traffic.collect(), cache.collect());
        Charts { format: FORMAT, latencies, drive_latencies, traffic, cache, maps }
    }
}

impl Charts {
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        let mut packed = GzEncoder::new(File::create_new(folder.join(FILE))?, Compression::fast());
        packed.write_all(&serde_json::to_vec(self)?)?;
        packed.finish().map(drop)
    }

    /// The traffic as a header and rows.
    pub fn traffic_table(&self) -> Vec<Vec<String>> {
        let header =
            ["model_seconds", "drive.bytes_read", "drive.bytes_written"].map(str::to_owned);
        let rows = self.traffic.iter().map(|(time, read, written)| {
            vec![time.to_string(), read.to_string(), written.to_string()]
        });
        [header.to_vec()].into_iter().chain(rows).collect()
    }

    /// Returns the charts and their size as JSON. A file that cannot be read gives `None`, because
    /// a report is still useful without charts.
    pub fn read(folder: &Path) -> Option<(Self, usize)> {
        let file = Some(folder.join(FILE)).filter(|file| file.is_file())?;
        let mut text = Vec::new();
        GzDecoder::new(File::open(file).ok()?).take(MAX_UNPACKED.0).read_to_end(&mut text).ok()?;
        let charts: Self = serde_json::from_slice(&text).ok()?;
        (charts.format == FORMAT).then_some((charts, text.len()))
    }
}

/// Samples every second percentile, and then the tail at four points per decade, as far as the
/// number of operations can resolve.
fn curve(latencies: &Latencies) -> Curve {
    let body = (0..=49).map(|step| f64::from(step) / 50.0);
    let tail = (8..=24).map(|step| 10_f64.powf(-f64::from(step) / 4.0));
    let tail = tail.take_while(|slower| slower * latencies.count() as f64 >= 1.0);
    let shares = body.chain(tail.map(|slower| 1.0 - slower)).chain([1.0]);
    shares.map(|share| (share, latencies.quantile(share).as_millis_f64() as f32)).collect()
}

fn occupancy(time: Time, slices: &[Slice]) -> Frame {
    let layer = |name: &str, part: fn(&Slice) -> u64| {
        let whole = |it: &Slice| [it.metadata, it.live, it.dead, it.free].map(|it| it as f64);
        let share = |it: &Slice| 100.0 * part(it) as f64 / whole(it).iter().sum::<f64>();
        (name.to_owned(), slices.iter().map(|it| share(it).round() as u8).collect())
    };
    let layers = [
        layer("metadata", |it| it.metadata),
        layer("live", |it| it.live),
        layer("dead", |it| it.dead),
        layer("free", |it| it.free),
    ];
    Frame { seconds: time.as_seconds_f64(), layers: layers.into(), pointers: Vec::new() }
}

fn medium(time: Time, map: &smrlab_drive::DriveMap, config: &DriveConfig) -> Frame {
    let layer = |name: &str, shares: &[u8]| {
        let percent = |&share: &u8| (u16::from(share) * 100).div_ceil(u8::MAX.into()) as u8;
        (name.to_owned(), shares.iter().map(percent).collect())
    };
    let first_zone = config.zoning().map_or(0, |zoning| zoning.conventional_zones);
    let zone_size = zone_share(config).unwrap_or_default();
    // Empty and full zones are left out, since their write pointers would only mark a zone
    // boundary.
    let open = (first_zone..).zip(&map.pointers).filter(|(_, fill)| !matches!(**fill, 0 | u8::MAX));
    let place = |(zone, &fill): (u32, &u8)| f64::from(zone) + f64::from(fill) / f64::from(u8::MAX);
    Frame {
        seconds: time.as_seconds_f64(),
        layers: [layer("written", &map.written), layer("damaged", &map.damaged)].into(),
        pointers: open.map(|zone| (place(zone) * zone_size).min(1.0) as f32).collect(),
    }
}

fn zone_share(config: &DriveConfig) -> Option<f64> {
    config.zoning().map(|zoning| zoning.zone_size.0 as f64 / config.capacity.0 as f64)
}
