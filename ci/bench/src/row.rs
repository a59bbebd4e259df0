//! One line of the table.

/// The wanted ratio of smrlab's figure to the other tool's.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// Within this share of 1.
    Within(f64),
    None,
}

pub struct Row<'a> {
    pub work: &'a str,
    pub beside: &'a str,
    pub unit: &'a str,
    pub ours: f64,
    pub theirs: f64,
    pub target: Target,
}

pub fn print_heading() {
    println!("| Work | Beside | Unit | smrlab | The other | Ratio | Target |");
    println!("|---|---|---|---|---|---|---|");
}

impl Row<'_> {
    pub fn print(self) {
        let Self { work, beside, unit, ours, theirs, target } = self;
        let ratio = ours / theirs;
        let verdict = |holds| if holds { "" } else { ", **missed**" };
        let target = match target {
            Target::AtLeast(least) => format!("≥ {least}{}", verdict(ratio >= least)),
            Target::AtMost(most) => format!("≤ {most}{}", verdict(ratio <= most)),
            Target::Within(share) => {
                format!("1 ± {share}{}", verdict((ratio - 1.0).abs() <= share))
            }
            Target::None => String::new(),
        };
        let decimals = if ours.min(theirs) < 100.0 { 2 } else { 0 };
        let figures = format!("{ours:.decimals$} | {theirs:.decimals$} | {ratio:.2}");
        println!("| {work} | {beside} | {unit} | {figures} | {target} |");
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
