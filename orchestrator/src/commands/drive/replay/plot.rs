//! Line plots over model time, as SVG.

use std::fmt::Write;

use smrlab_units::Time;

const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 240.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 28.0;
const BOTTOM: f64 = HEIGHT - 40.0;

pub struct Plot {
    pub title: &'static str,
    /// Whether values are percentages. Others are drawn on a logarithmic axis.
    pub is_percent: bool,
    /// The points of each drive.
    pub curves: Vec<Vec<(Time, f64)>>,
    /// Named values, each drawn as a line across the plot.
    pub limits: Vec<(&'static str, f64)>,
}

/// Maps values to a coordinate.
struct Axis {
    ticks: Vec<f64>,
    is_logarithmic: bool,
    /// The coordinates of the first and the last tick.
    ends: (f64, f64),
}

impl Axis {
    fn linear(highest: f64, ends: (f64, f64)) -> Self {
        let power = 10_f64.powf((highest / 5.0).log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
        let step = steps.into_iter().find(|step| highest / step <= 8.0).unwrap_or(10.0 * power);
        let ticks = (0..=(highest / step).ceil() as u32).map(|index| f64::from(index) * step);
        Self { ticks: ticks.collect(), is_logarithmic: false, ends }
    }

    fn logarithmic(values: impl Iterator<Item = f64> + Clone, ends: (f64, f64)) -> Self {
        let powers = values.filter(|&value| value > 0.0).map(f64::log10);
        let lowest = powers.clone().reduce(f64::min).unwrap_or(0.0).floor() as i32;
        let highest = powers.reduce(f64::max).unwrap_or(0.0).floor() as i32 + 1;
        let ticks = (lowest..=highest).map(|power| 10_f64.powi(power));
        Self { ticks: ticks.collect(), is_logarithmic: true, ends }
    }

    fn place(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.is_logarithmic { value.log10() } else { value };
        let (first, last) = (scaled(self.ticks[0]), scaled(self.ticks[self.ticks.len() - 1]));
        let share = ((scaled(value) - first) / (last - first)).clamp(0.0, 1.0);
        self.ends.0 + share * (self.ends.1 - self.ends.0)
    }
}

/// Without the noise that binary fractions leave in the last digits.
fn tick_label(value: f64) -> String {
    format!("{value:.9}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

impl Plot {
    /// `marks` are named instants, each drawn as an upright line.
    pub fn svg(&self, end: Time, marks: &[(&str, Time)]) -> Result<String, std::fmt::Error> {
        let units = [("days", 86_400.0), ("h", 3600.0), ("min", 60.0)];
        let seconds = end.as_seconds_f64().max(1e-6);
        let (unit, size) = units.into_iter().find(|it| seconds >= 5.0 * it.1).unwrap_or(("s", 1.0));
        let across = Axis::linear(seconds / size, (LEFT, RIGHT));
        let x = |time: Time| across.place(time.as_seconds_f64() / size);
        let values = self.curves.iter().flatten().map(|point| point.1);
        let up = match self.is_percent {
            true => Axis::linear(100.0, (BOTTOM, TOP)),
            false => {
                Axis::logarithmic(values.chain(self.limits.iter().map(|it| it.1)), (BOTTOM, TOP))
            }
        };

        let mut svg = String::new();
        write!(
            svg,
            r#"<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{}">"#,
            self.title
        )?;
        let mut line = |class, (x1, y1): (f64, f64), (x2, y2): (f64, f64)| {
            write!(svg, r#"<path class="{class}" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"/>"#)
        };
        let mut labels =
            vec![("middle", (LEFT + RIGHT) / 2.0, HEIGHT - 4.0, format!("model time, {unit}"))];
        for &tick in &up.ticks {
            let y = up.place(tick);
            line("grid", (LEFT, y), (RIGHT, y))?;
            labels.push(("end", LEFT - 6.0, y + 4.0, tick_label(tick)));
        }
        for &tick in &across.ticks {
            labels.push(("middle", across.place(tick), BOTTOM + 16.0, tick_label(tick)));
        }
        for (&(name, value), (anchor, x)) in
            self.limits.iter().zip([("end", RIGHT), ("end", RIGHT - 120.0)])
        {
            let y = up.place(value);
            line("mark", (LEFT, y), (RIGHT, y))?;
            labels.push((anchor, x, y - 3.0, name.to_owned()));
        }
        for (&(name, time), y) in marks.iter().zip([TOP - 17.0, TOP - 5.0]) {
            line("mark", (x(time), y), (x(time), BOTTOM))?;
            let anchor = if x(time) > WIDTH / 2.0 { "end" } else { "start" };
            labels.push((anchor, x(time), y, name.to_owned()));
        }
        for (anchor, x, y, text) in labels {
            write!(svg, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#)?;
        }
        for (index, curve) in self.curves.iter().enumerate() {
            write!(svg, r#"<polyline class="drive{index}" points=""#)?;
            for &(time, value) in curve {
                write!(svg, "{:.1},{:.1} ", x(time), up.place(value))?;
            }
            svg.push_str(r#""/>"#);
        }
        Ok(svg + "</svg>")
    }
}
