//! The three forms of `plan ldpc`'s output.

use anyhow::ensure;
use serde_json::{Value, json};
use smrlab_ldpc::{Basis, CODEWORD_BITS, Curve, DATA_BITS, MIN_FAILURES, Point, Simulation};
use smrlab_text::Table;
use smrlab_units::Probability;

const ONE_IN_A_HUNDRED: Probability = Probability::new(0.01).unwrap();
/// A drive interpolates the exponent that turns the plain rate into a tail's. That grows without
/// bound as the plain rate nears 1, so the table stops here.
const MAX_PLAIN_RATE: f64 = 0.5;

pub fn json(simulation: &Simulation, curves: &[Curve]) -> Value {
    let curve = |curve: &Curve| {
        json!({
            "zero_tail": curve.zero_tail.bytes().0,
            "eb_n0_db_at_1_percent": curve.eb_n0_db_at(ONE_IN_A_HUNDRED),
            "points": curve.points,
        })
    };
    json!({
        "seed": simulation.seed,
        "data_bits": DATA_BITS,
        "codeword_bits": CODEWORD_BITS,
        "instructions": simulation.decoder.instructions(),
        "curves": curves.iter().map(curve).collect::<Vec<_>>(),
    })
}

pub fn text(simulation: &Simulation, curves: &[Curve]) -> String {
    let mut paragraphs = vec![format!(
        "A code of {DATA_BITS} data bits in {CODEWORD_BITS}, from seed {}, decoded with {} \
         instructions.",
        simulation.seed.0,
        simulation.decoder.instructions()
    )];
    for curve in curves {
        let figures = ["Eb/N0, dB", "failures", "sectors", "failure rate", "95% interval", "basis"];
        let mut table = Table::new(["raw bit error rate"], figures);
        curve.points.iter().for_each(|point| table.row(cells(point)));
        let crossing = curve.eb_n0_db_at(ONE_IN_A_HUNDRED);
        let crossing = crossing.map(|db| format!(": one sector in a hundred fails at {db:.2} dB"));
        let (bytes, crossing) = (curve.zero_tail.bytes().0, crossing.unwrap_or_default());
        paragraphs.push(format!("Zero tail of {bytes} bytes{crossing}\n{table}"));
    }
    let has = |basis| curves.iter().flat_map(|it| &it.points).any(|it| it.basis == basis);
    if has(Basis::Extrapolated) {
        paragraphs.push(format!(
            "An extrapolated rate had fewer than {MIN_FAILURES} failures, and continues the measured \
             curve.\nAn error floor would put the true rate higher, anywhere in the interval."
        ));
    }
    if has(Basis::Unknown) {
        paragraphs.push(format!(
            "An unknown rate had fewer than {MIN_FAILURES} failures, and too little of its curve was \
             measured to continue it.\nRaise --max-sectors, or add noisier points."
        ));
    }
    paragraphs.join("\n\n")
}

fn cells(point: &Point) -> [String; 7] {
    let basis = match point.basis {
        Basis::Measured => "measured",
        Basis::Extrapolated => "extrapolated",
        _ => "unknown",
    };
    [
        point.raw_bit_error_rate.to_string(),
        format!("{:.2}", point.eb_n0_db),
        point.failures.to_string(),
        point.sectors.to_string(),
        point.failure_rate.map_or("-".into(), rate),
        point.interval.map(rate).join(" to "),
        basis.into(),
    ]
}

fn rate(rate: f64) -> String {
    if rate == 0.0 { "0".into() } else { format!("{rate:.2e}") }
}

/// `curves` are those of all four tails, at the same raw bit error rates.
pub fn zero_tail_table(simulation: &Simulation, curves: &[Curve]) -> anyhow::Result<String> {
    let points = |index| curves.iter().map(move |curve: &Curve| curve.points[index]);
    let rows: Vec<_> = (0..curves[0].points.len()).filter_map(|it| row(points(it))).collect();
    ensure!(
        !rows.is_empty(),
        "no point has a plain rate of at most {MAX_PLAIN_RATE} and a rate for every zero tail; raise \
         --max-sectors, or leave out --raw-bit-error-rate"
    );
    let Simulation { seed, failures, max_sectors, .. } = simulation;
    Ok(format!(
        "# Measured by `smrlab plan ldpc` with seed {}, up to {failures} failures or {max_sectors} \
         sectors a point.\nfaults:\n  zero_tail_table:\n{}",
        seed.0,
        rows.join("\n")
    ))
}

fn row(points: impl Iterator<Item = Point>) -> Option<String> {
    let (mut entries, mut extrapolated, mut ceiling) = (Vec::new(), Vec::new(), MAX_PLAIN_RATE);
    for (key, point) in ["plain", "tail_256", "tail_512", "tail_1024"].into_iter().zip(points) {
        let found = point.failure_rate?;
        if entries.is_empty() && (found == 0.0 || found > MAX_PLAIN_RATE) {
            return None;
        }
        // Two extrapolations may cross, but a longer tail cannot fail more often.
        ceiling = ceiling.min(found);
        entries.push(format!("{key}: {}", rate(ceiling)));
        if point.basis != Basis::Measured {
            extrapolated.push(key);
        }
    }
    let note = if extrapolated.is_empty() { "" } else { "  # extrapolated: " };
    Some(format!("    - {{{}}}{note}{}", entries.join(", "), extrapolated.join(", ")))
}
