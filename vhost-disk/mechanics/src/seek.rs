//! How long the arm takes to cross a number of cylinders.

use serde::{Deserialize, Serialize};
use smrlab_units::Time;

use crate::model::{DELAYS, ModelError, require_within};

/// A seek curve as a profile gives it: a data sheet's three figures, or a table.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Seek {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_track: Option<Time>,
    /// Between two cylinders drawn at random.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub average: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub full: Option<Time>,
    /// Rising distances in cylinders, each with its time.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub table: Vec<(u32, Time)>,
}

impl Seek {
    pub fn shortest(&self) -> Time {
        self.one_track.or(self.table.first().map(|&(_, time)| time)).unwrap_or_default()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct SeekCurve {
    shape: Shape,
    /// The model's cylinders for each of ours: below 1 when the model has been stretched.
    shrink: f64,
}

/// Nanoseconds as a function of the cylinders crossed beyond the first.
#[derive(Debug, Clone)]
enum Shape {
    /// The arm accelerates (the root) and then coasts (the line).
    Formula {
        base: f64,
        root: f64,
        line: f64,
    },
    Table(Vec<Piece>),
}

#[derive(Debug, Clone, Copy)]
struct Piece {
    from: f64,
    time: f64,
    slope: f64,
}

impl SeekCurve {
    /// The curve of a model with `cylinders`, spread over `stretched` of them.
    pub fn new(key: &str, seek: &Seek, cylinders: u64, stretched: u64) -> Result<Self, ModelError> {
        let shape = match (seek.one_track, seek.average, seek.full, &seek.table[..]) {
            (Some(one_track), Some(average), Some(full), []) => {
                formula(key, [one_track, average, full], cylinders)?
            }
            (None, None, None, points @ [_, ..]) => table(key, points)?,
            _ => {
                let problem = "needs either `one_track`, `average` and `full`, or a `table`";
                return Err(ModelError::new(key, problem));
            }
        };
        Ok(Self { shape, shrink: cylinders as f64 / stretched as f64 })
    }

    #[inline]
    pub fn time(&self, distance: u64) -> Time {
        let Some(beyond_first) = distance.checked_sub(1) else { return Time::ZERO };
        let further = beyond_first.cast_signed() as f64 * self.shrink;
        let nanos = match &self.shape {
            Shape::Formula { base, root, line } => base + root * further.sqrt() + line * further,
            Shape::Table(pieces) => {
                let after = pieces.partition_point(|piece| piece.from <= further);
                let piece = pieces[after.saturating_sub(1)];
                piece.time + piece.slope * (further - piece.from).max(0.0)
            }
        };
        Time(nanos as u64)
    }
}

fn formula(key: &str, times: [Time; 3], cylinders: u64) -> Result<Shape, ModelError> {
    let [one_track, average, full] = times;
    require_within(format_args!("{key}.one_track"), one_track, DELAYS)?;
    require_within(format_args!("{key}.full"), full, one_track..=*DELAYS.end())?;
    // Outside these bounds, no curve of this shape rises all the way.
    let rise = (full - one_track).0;
    let averages = one_track + Time(rise / 3)..=one_track + Time(rise * 11 / 15);
    require_within(format_args!("{key}.average"), average, averages)?;

    // A random seek covers 1/3 of the stroke on average, and its square root averages 8/15.
    let root = 5.0 * ((average - one_track).0 as f64 - rise as f64 / 3.0);
    let stroke = cylinders.saturating_sub(2).max(1) as f64;
    let line = (rise as f64 - root) / stroke;
    Ok(Shape::Formula { base: one_track.0 as f64, root: root / stroke.sqrt(), line })
}

fn table(key: &str, points: &[(u32, Time)]) -> Result<Shape, ModelError> {
    let mut pieces: Vec<Piece> = Vec::with_capacity(points.len());
    let mut previous = 0;
    for (index, &(distance, time)) in points.iter().enumerate() {
        let key = format!("{key}.table[{index}]");
        require_within(&key, time, DELAYS)?;
        if distance <= previous {
            let problem = format!("has the distance {distance}, but must be above {previous}");
            return Err(ModelError::new(key, problem));
        }
        previous = distance;
        let (from, time) = (f64::from(distance - 1), time.0 as f64);
        if let Some(last) = pieces.last_mut() {
            last.slope = (time - last.time) / (from - last.from);
        }
        pieces.push(Piece { from, time, slope: 0.0 });
    }
    // Past its end the table goes on at the slope of its later half, which noise cannot tilt.
    let middle = pieces[(pieces.len() - 1) / 2];
    if let [_, .., last] = &mut pieces[..] {
        last.slope = ((last.time - middle.time) / (last.from - middle.from)).max(0.0);
    }
    Ok(Shape::Table(pieces))
}
