//! How long the arm takes to cross a number of cylinders.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Time;

use crate::model::{DELAYS, ModelError, require_within};

/// A seek curve. Give either a data sheet's `one_track`, `average` and `full`, or a `table`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct SeekSpec {
    /// The time of a seek to the next cylinder.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_track: Option<Time>,
    /// The mean time of a seek between two random cylinders.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub average: Option<Time>,
    /// The time of a seek from the outermost cylinder to the innermost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub full: Option<Time>,
    /// Pairs of `[cylinders, time]` in order of rising distance. Times between them are
    /// interpolated linearly.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub table: Vec<(u32, Time)>,
}

impl SeekSpec {
    pub fn shortest(&self) -> Time {
        self.one_track.or(self.table.first().map(|&(_, time)| time)).unwrap_or_default()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct SeekCurve {
    form: CurveForm,
    /// The ratio of the model's cylinders to the drive's. It is below 1 if the layout has been
    /// stretched.
    shrink: f64,
}

/// Nanoseconds as a function of the cylinders crossed beyond the first.
#[derive(Debug, Clone)]
enum CurveForm {
    /// The square-root term models the arm's acceleration, and the linear term its coasting.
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
    pub fn new(
        key: &str,
        seek: &SeekSpec,
        cylinders: u64,
        stretched: u64,
    ) -> Result<Self, ModelError> {
        let form = match (seek.one_track, seek.average, seek.full, &seek.table[..]) {
            (Some(one_track), Some(average), Some(full), []) => {
                formula(key, [one_track, average, full], cylinders)?
            }
            (None, None, None, points @ [_, ..]) => table(key, points)?,
            _ => {
                let problem = "needs either `one_track`, `average` and `full`, or a `table`";
                return Err(ModelError::new(key, problem));
            }
        };
        Ok(Self { form, shrink: cylinders as f64 / stretched as f64 })
    }

    #[inline]
    pub fn time(&self, distance: u64) -> Time {
        let Some(beyond_first) = distance.checked_sub(1) else { return Time::ZERO };
        let further = beyond_first.cast_signed() as f64 * self.shrink;
        let nanos = match &self.form {
            CurveForm::Formula { base, root, line } => {
                base + root * further.sqrt() + line * further
            }
            CurveForm::Table(pieces) => {
                let after = pieces.partition_point(|piece| piece.from <= further);
                let piece = pieces[after.saturating_sub(1)];
                piece.time + piece.slope * (further - piece.from).max(0.0)
            }
        };
        Time(nanos as u64)
    }
}

fn formula(key: &str, times: [Time; 3], cylinders: u64) -> Result<CurveForm, ModelError> {
    let [one_track, average, full] = times;
    require_within(format_args!("{key}.one_track"), one_track, DELAYS)?;
    require_within(format_args!("{key}.full"), full, one_track..=*DELAYS.end())?;
    // With an average outside these bounds, the fitted curve would not be monotonic.
    let rise = (full - one_track).0;
    let averages = one_track + Time(rise / 3)..=one_track + Time(rise * 11 / 15);
    require_within(format_args!("{key}.average"), average, averages)?;

    // A random seek covers 1/3 of the stroke on average, and its square root averages 8/15.
    let root = 5.0 * ((average - one_track).0 as f64 - rise as f64 / 3.0);
    let stroke = cylinders.saturating_sub(2).max(1) as f64;
    let line = (rise as f64 - root) / stroke;
    Ok(CurveForm::Formula { base: one_track.0 as f64, root: root / stroke.sqrt(), line })
}

fn table(key: &str, points: &[(u32, Time)]) -> Result<CurveForm, ModelError> {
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
    // Past its last point the table is extrapolated at the slope of its second half, which is less
    // sensitive to measurement noise than that of the last two points.
    let middle = pieces[(pieces.len() - 1) / 2];
    if let [_, .., last] = &mut pieces[..] {
        last.slope = ((last.time - middle.time) / (last.from - middle.from)).max(0.0);
    }
    Ok(CurveForm::Table(pieces))
}
