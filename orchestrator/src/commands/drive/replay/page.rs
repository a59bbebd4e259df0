//! `--report`: a page with a replay's verdict, plots and figures. It needs no other file.

use std::fmt::{self, Write};

use smrlab_text::visible;
use smrlab_units::Time;

use super::cliff::{LINUX_TIMEOUT, RAID_TIMEOUT, Verdict};
use super::history::{Slice, Totals};
use super::pass::Pass;
use super::plot::Plot;
use super::summary::Summary;

fn escaped(text: &str) -> String {
    visible(text).replace('&', "&amp;").replace('<', "&lt;")
}

/// `value` is given a slice, and what was served within it.
fn curve(pass: &Pass, value: fn(&Slice, Totals) -> Option<f64>) -> Vec<(Time, f64)> {
    let mut before = Totals::default();
    let point = |slice: &Slice| {
        let within = slice.totals.since(std::mem::replace(&mut before, slice.totals));
        Some((slice.totals.time, value(slice, within)?))
    };
    pass.history.slices.iter().filter_map(point).collect()
}

fn plots(passes: &[&Pass]) -> Vec<Plot> {
    let plot = |title, passes: &[&Pass], value| {
        let curves = passes.iter().map(|pass| curve(pass, value)).collect();
        Plot { title, is_percent: false, curves, limits: Vec::new() }
    };
    let cache = passes[0].last.cache_peak_percent.map(|_| Plot {
        is_percent: true,
        ..plot("How full the cache is, %", &passes[..1], |slice, _| Some(slice.cache_percent))
    });
    let rate = plot("Requests a second", passes, |_, within| within.per_second(within.requests));
    let limits = [("Linux's timeout", LINUX_TIMEOUT), ("RAID controllers'", RAID_TIMEOUT)];
    let waits = Plot {
        limits: limits.map(|(name, time)| (name, time.as_millis_f64())).into(),
        ..plot("Longest wait, ms", passes, |slice, _| Some(slice.longest_wait.as_millis_f64()))
    };
    cache.into_iter().chain([rate, waits]).collect()
}

/// The first of `passes` is that of the drive which the user asked about.
pub fn html(
    trace: &str,
    verdict: Option<&Verdict>,
    passes: &[&Pass],
    summary: &Summary,
) -> Result<String, fmt::Error> {
    let (mut page, first) = (include_str!("page.html").to_owned(), passes[0]);
    writeln!(page, "<h1>{}</h1>", verdict.map_or("Replay", Verdict::headline))?;
    let drives = passes.iter().enumerate();
    let drives =
        drives.map(|(index, pass)| format!(r#"<b class="drive{index}">{}</b>"#, pass.kind()));
    let drives = drives.collect::<Vec<_>>().join(" and on a ");
    writeln!(page, "<p>{}, on a {drives} drive.</p>", escaped(trace))?;
    for sentence in verdict.iter().flat_map(|verdict| verdict.sentences()) {
        writeln!(page, "<p>{}</p>", escaped(&sentence))?;
    }

    let end = passes.iter().map(|pass| pass.last.time).max().unwrap_or_default();
    let trace_end = (first.once.time < first.last.time)
        .then_some(("the trace ends, and is repeated", first.once.time));
    let cliff = first.last.cliff.map(|cliff| ("the cliff", cliff.at));
    let marks: Vec<_> = trace_end.into_iter().chain(cliff).collect();
    for plot in plots(passes) {
        writeln!(page, "<h2>{}</h2>\n{}", plot.title, plot.svg(end, &marks)?)?;
    }

    writeln!(page, "<h2>Figures</h2>")?;
    if let Some(comparison) = verdict.and_then(Verdict::comparison) {
        writeln!(page, "<p>{comparison}</p>")?;
    }
    writeln!(page, "<table><tr><td><th>{}<td>", summary.headings.join("<th>"))?;
    for (label, figures, meaning) in &summary.rows {
        writeln!(page, "<tr><th>{label}<td>{}<td>{meaning}", figures.join("<td>"))?;
    }
    writeln!(page, "</table>")?;
    if !first.notes.is_empty() {
        let notes: Vec<_> = first.notes.iter().map(|note| escaped(note)).collect();
        writeln!(page, "<h2>Notes</h2>\n<ul><li>{}</ul>", notes.join("\n<li>"))?;
    }
    Ok(page)
}
