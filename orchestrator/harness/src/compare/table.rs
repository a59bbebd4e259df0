//! A comparison as `smrlab compare` prints it.

use smrlab_text::{Table, counted, visible};

use super::change::{Change, Finding};
use super::{Compared, Comparison, Name};
use crate::results::significant;

/// A percentage above this is not printed exactly, since it only means that there are too few
/// seeds.
const MAX_SHOWN_PERCENT: f64 = 1e4;

impl Comparison<'_> {
    /// Plain text for a terminal. It shows the named metrics and every clear change, or with
    /// `everything` all metrics.
    pub fn to_text(&self, everything: bool) -> String {
        let scenarios = self.cells.chunk_by(|a, b| a.name.scenario == b.name.scenario);
        let mut parts: Vec<_> = scenarios.map(|cells| table(cells, everything)).collect();
        let mut remarks: Vec<_> = self.cells.iter().flat_map(remarks).collect();
        remarks.extend(self.only_old.iter().map(|it| format!("only in OLD: {}", it.title())));
        remarks.extend(self.only_new.iter().map(|it| format!("only in NEW: {}", it.title())));
        let warning = |change| format!("Warning: {change}, which alone can change the figures.");
        remarks.extend(self.changed_conditions.iter().map(warning));
        let changes = || self.cells.iter().flat_map(|cell| &cell.metrics);
        if changes().any(|it| it.interval.is_none() && it.old != it.new) {
            remarks.push("Too few seeds to tell some changes from chance: use `repeat: 5`.".into());
        }
        parts.extend((!remarks.is_empty()).then(|| remarks.join("\n")));
        let count = |finding| changes().filter(|it| it.finding == finding).count();
        parts.push(format!(
            "{}: {} better, {} worse, {} with no clear change. \
             The intervals hold together at {}%.\n{} past {}%.",
            counted(self.cells.len(), "cell"),
            counted(count(Finding::Better), "metric"),
            count(Finding::Worse),
            count(Finding::Unclear),
            significant(self.confidence_percent),
            counted(self.regressions, "regression"),
            significant(self.threshold_percent),
        ));
        parts.join("\n\n")
    }
}

impl Name<'_> {
    fn title(&self) -> String {
        visible(format!("{} {}", self.scenario, self.cell).trim_end())
    }
}

fn remarks(cell: &Compared<'_>) -> Vec<String> {
    let (title, [old, new]) = (cell.name.title(), cell.failed);
    let mut remarks = Vec::new();
    if old + new > 0 {
        let mark = if cell.regression { "REGRESSION: " } else { "" };
        remarks.push(format!("{mark}{title}: {} failed, and {old} before", counted(new, "run")));
    }
    remarks
        .extend(cell.lost.then(|| format!("not compared: {title}: no run in NEW came to an end")));
    remarks.extend(cell.vanished.iter().map(|it| format!("{title}: NEW has no {}", visible(it))));
    remarks
}

fn table(cells: &[Compared<'_>], everything: bool) -> String {
    let figures = ["old", "new", "change", "interval", "seeds"];
    let mut table = Table::new(["cell", "metric", "finding"], figures);
    for cell in cells {
        let names_none = !cell.metrics.iter().any(|change| change.is_named);
        let is_shown = |it: &&Change| {
            let stands_in = names_none && it.good.is_some() && (it.old != 0.0 || it.new != 0.0);
            everything || it.is_named || stands_in || it.finding != Finding::Unclear
        };
        for change in cell.metrics.iter().filter(is_shown) {
            let name = if cell.name.cell.is_empty() { "-" } else { &cell.name.cell };
            table.row([name.to_owned()].into_iter().chain(row(change)));
        }
    }
    format!("{}\n\n{table}", visible(cells[0].name.scenario))
}

fn row(change: &Change) -> [String; 7] {
    let size = |value: f64| match change.relative {
        true if value > MAX_SHOWN_PERCENT => format!(">+{MAX_SHOWN_PERCENT}%"),
        true => format!("{value:+.1}%"),
        false => format!("{}{}", if value < 0.0 { "" } else { "+" }, significant(value)),
    };
    let [old, new] = change.seeds;
    [
        change.metric.clone(),
        format!("{}{}", change.finding, if change.regression { ": REGRESSION" } else { "" }),
        significant(change.old),
        significant(change.new),
        size(change.change),
        change
            .interval
            .map_or("-".into(), |[low, high]| format!("{} to {}", size(low), size(high))),
        if change.paired { format!("{new} paired") } else { format!("{old} and {new}") },
    ]
}
