//! `smrlab plan bands`: the capacity arithmetic of Amer et al., "Design Issues for a Shingled
//! Write Disk System", sections IV and V.

use anyhow::anyhow;
use serde::Serialize;
use smrlab_text::Table;
use smrlab_units::{Bytes, Probability, SectorSize};

use crate::exit::{Error, Result, Status};
use crate::print;

/// The size of an entry in a table that maps every sector. The paper calls this estimate
/// "generous".
const TABLE_ENTRY: Bytes = Bytes(8);

#[derive(clap::Args)]
pub struct Args {
    /// The tracks that a write destroys (k)
    #[arg(long, value_name = "TRACKS", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    overlap: u32,

    /// The tracks in a band (b)
    #[arg(long, value_name = "TRACKS", default_value_t = 45, value_parser = clap::value_parser!(u32).range(1..))]
    tracks: u32,

    /// Find the smallest band that loses at most this share of the surface, such as 10%
    #[arg(long, value_name = "SHARE", conflicts_with = "tracks")]
    loss: Option<Probability>,

    /// What one track holds
    #[arg(long, value_name = "SIZE", default_value = "1.5MB")]
    track_size: Bytes,

    /// How many times more a wholly shingled surface holds than an unshingled one (alpha)
    #[arg(long, value_name = "FACTOR", default_value_t = 2.3, value_parser = factor)]
    shingling_gain: f64,

    /// The overall gain to keep (L). The rest pays for a random-access zone [default: 2 and 2.2]
    #[arg(long, value_name = "FACTOR", value_parser = factor, value_delimiter = ',')]
    gain: Vec<f64>,

    /// The drive's capacity, for the sizes of the zone and of the translation table
    #[arg(long, value_name = "SIZE", default_value = "2TB")]
    capacity: Bytes,

    /// 512 or 4096
    #[arg(long, value_name = "BYTES", default_value = "4096")]
    sector_size: SectorSize,

    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

fn factor(text: &str) -> std::result::Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| number.is_normal() && *number > 0.0);
    number.ok_or("a gain is a number above 0, such as 2.3")
}

#[derive(Serialize)]
struct Plan {
    overlap: u32,
    tracks: u64,
    band_bytes: u64,
    loss_percent: f64,
    shingling_gain: f64,
    random_zones: Vec<RandomZone>,
    table_bytes: u64,
}

#[derive(Serialize)]
struct RandomZone {
    gain: f64,
    surface_percent: f64,
    capacity_percent: f64,
    bytes: u64,
}

impl Args {
    fn band_tracks(&self) -> Result<u64> {
        let Some(loss) = self.loss.map(Probability::get) else { return Ok(self.tracks.into()) };
        if loss == 0.0 {
            return Err(Error::bad_input(anyhow!("--loss: every band loses something to its gap")));
        }
        // Allow for rounding: a tenth is not exact in binary, and must still give 45 tracks and not
        // 46.
        let tracks = f64::from(self.overlap) * (1.0 - loss) / loss * (1.0 - 1e-12);
        Ok((tracks.ceil() as u64).max(1))
    }

    /// `None` unless `gain` lies between that of a drive that is all zone and one that has none.
    fn random_zone(&self, gain: f64) -> Option<RandomZone> {
        let (overlap, shingled) = (f64::from(self.overlap), self.shingling_gain);
        let surface = overlap * (shingled - gain) / ((overlap - 1.0) * shingled);
        let capacity = surface * shingled / (overlap * gain);
        (0.0..=1.0 + 1e-12).contains(&surface).then_some(RandomZone {
            gain,
            surface_percent: 100.0 * surface,
            capacity_percent: 100.0 * capacity,
            bytes: (self.capacity.0 as f64 * capacity).round() as u64,
        })
    }

    fn random_zones(&self) -> Result<Vec<RandomZone>> {
        if self.gain.is_empty() {
            return Ok([2.0, 2.2].into_iter().filter_map(|gain| self.random_zone(gain)).collect());
        }
        let (least, most) = (self.shingling_gain / f64::from(self.overlap), self.shingling_gain);
        let impossible = |gain| match self.overlap {
            1 => anyhow!("--gain: the formula for a random-access zone needs an overlap above 1"),
            _ => {
                anyhow!("--gain: {gain} is not between {least:.3} (all zone) and {most} (no zone)")
            }
        };
        let zone = |&gain| self.random_zone(gain).ok_or_else(|| Error::bad_input(impossible(gain)));
        self.gain.iter().map(zone).collect()
    }
}

pub fn run(args: &Args) -> Result<Status> {
    let (overlap, tracks) = (args.overlap, args.band_tracks()?);
    let plan = Plan {
        overlap,
        tracks,
        band_bytes: (args.track_size * tracks).0,
        loss_percent: 100.0 * f64::from(overlap) / (tracks as f64 + f64::from(overlap)),
        shingling_gain: args.shingling_gain,
        random_zones: args.random_zones()?,
        table_bytes: (TABLE_ENTRY * args.sector_size.sectors_holding(args.capacity).0).0,
    };
    if args.json {
        print::json(&plan)?;
        return Ok(Status::Passed);
    }
    let (band, loss) = (plan.band_bytes as f64 / 1e6, plan.loss_percent);
    outln!(
        "Bands of {tracks} tracks ({band:.1} MB) with an overlap of {overlap} lose {loss:.1}% of the surface."
    );
    if !plan.random_zones.is_empty() {
        let mut table = Table::new([], ["gain kept", "of the surface", "of the capacity", "size"]);
        for zone in &plan.random_zones {
            table.row([
                zone.gain.to_string(),
                format!("{:.1}%", zone.surface_percent),
                format!("{:.2}%", zone.capacity_percent),
                format!("{:.1} GB", zone.bytes as f64 / 1e9),
            ]);
        }
        outln!("\nThe random-access zone, if shingling gains {}:\n\n{table}", plan.shingling_gain);
    }
    let (capacity, table) = (args.capacity, plan.table_bytes as f64 / 1e9);
    outln!("\nA table of {TABLE_ENTRY} for each sector of {capacity} takes {table:.2} GB.");
    Ok(Status::Passed)
}
