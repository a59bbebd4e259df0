// The cells side by side: a plot for each metric, and the same figures as a table.

import * as d3 from "d3";
import { asBars, domainOf } from "./bars.js";
import { cellsOf, estimate, figure, metricIndex, named, tally, VERDICTS } from "./data.js";
import { badge, controls, element, menu, note, picked, region, section } from "./dom.js";
import { COLORS, colorsFor, plotFigure, plotGrid } from "./figure.js";
import { asLines, numbersOf } from "./lines.js";
import { sortableTable } from "./table.js";

/** With more values than this, a key goes along the bottom even if they are not numbers. */
const MAX_ROWS = 12;
/** Two numbers are easier to compare as bars. */
const MIN_NUMBERS = 3;

/** @typedef {Swatch & {cells: Cell[]}} Series */

/** @param {Scenario} scenario @param {Cell[]} cells */
export function comparisonSection(scenario, cells) {
  const counts = scenario.keys.map((_, key) => new Set(cells.map((it) => it.labels[key])).size);
  const varying = scenario.keys.filter((_, key) => counts[key] > 1);
  // The key with the most values leaves the fewest series to tell apart.
  const longest = varying.length > 0 ? scenario.keys[d3.maxIndex(counts)] : "";
  const names = scenario.metrics.map((metric) => metric.name);
  const body = region(() => {
    const key = scenario.keys.indexOf(picked("by", varying) ?? longest);
    const metrics = [...new Set([...scenario.compare, picked("also", names) ?? []].flat())];
    const series = seriesOf(scenario, cells, key);
    const shown = series.slice(0, COLORS.length);
    const groups = d3.groups(metrics, (name) => withoutStep(scenario, name));
    return [
      note(
        cells.some((cell) => cell.runs.length > 1)
          ? "Means over the seeds that passed, each with its own 95% confidence interval."
          : "One seed for each cell, so there are no confidence intervals. Set `repeat` to get them.",
      ),
      series.length > shown.length &&
        note(`The plots show ${shown.length} of ${series.length} series. Filter for the others.`),
      plotGrid(...groups.flatMap(([, own]) => metricFigures(scenario, own, key, shown))),
      sortableTable("cells", cellColumns(scenario, metrics), cells),
    ];
  });
  const inputs = controls(
    varying.length > 1 && menu("Compare by", "by", varying, body.redraw, { shown: longest }),
    menu("Also show", "also", names, body.redraw, { none: "no other metric" }),
  );
  return section("comparison", "Comparison", inputs, body);
}

/** The figures that the user's own steps gave. @param {Scenario} scenario @param {Cell[]} cells */
export function userFiguresSection(scenario, cells) {
  const names = scenario.metrics.map((metric) => metric.name);
  const ofUser = names.filter((name) => withoutStep(scenario, name).startsWith("user."));
  const ofSteps = ofUser.filter((name) => !name.startsWith("user."));
  // A run's own figure only repeats or combines those of its steps.
  const covered = new Set(ofSteps.map((name) => withoutStep(scenario, name)));
  const own = ofUser.filter((name) => !covered.has(name));
  if (own.length === 0) return null;
  const table = sortableTable("figures", cellColumns(scenario, own), cells);
  return section("figures", "Your figures", table, note('"Also show", above, plots any of them.'));
}

/** `steady.work.ops` gives `work.ops`. @param {Scenario} scenario @param {string} name */
function withoutStep(scenario, name) {
  const rest = name.slice(name.indexOf(".") + 1);
  const isMetric = rest.startsWith("user.") || metricIndex(scenario, rest) >= 0;
  return isMetric && !name.startsWith("user.") ? rest : name;
}

/**
 * Groups the cells by all keys but `key`. Names and colours are those of the unfiltered scenario.
 * @param {Scenario} scenario @param {Cell[]} cells @param {number} key @returns {Series[]}
 */
function seriesOf(scenario, cells, key) {
  const all = cellsOf(scenario);
  const others = d3
    .range(scenario.keys.length)
    .filter((at) => at !== key && all.some((cell) => cell.labels[at] !== all[0].labels[at]));
  const labelOf = (/** @type {Cell} */ cell) =>
    others.map((at) => named(scenario.keys[at], cell.labels[at])).join(", ");
  const places = new Map([...new Set(all.map(labelOf))].map((label, place) => [label, place]));
  const groups = d3.groups(cells, labelOf);
  const colors = colorsFor(groups.slice(0, COLORS.length).map(([it]) => places.get(it) ?? 0));
  return groups.map(([label, own], at) => ({ label, color: colors[at], cells: own }));
}

/**
 * The plots of one metric in several steps, which share an axis.
 * @param {Scenario} scenario @param {string[]} names @param {number} key @param {Series[]} shown
 */
function metricFigures(scenario, names, key, shown) {
  const legend = shown.filter((series) => series.label);
  const sets = names.map((name) => ({ name, points: pointsOf(scenario, name, key, shown) }));
  const drawn = sets.filter(({ points }) => points.some((it) => it.mean !== null || it.failure));
  const domain = domainOf(drawn.flatMap(({ points }) => points));
  /** @param {string} title @param {string} name */
  const titled = (title, name) => {
    const good = scenario.metrics[metricIndex(scenario, name)]?.good;
    return good ? `${title} (${good} is better)` : title;
  };
  if (key < 0 && drawn.length > 1) {
    const base = withoutStep(scenario, names[0]);
    const stepOf = (/** @type {string} */ name) => name.slice(0, -base.length - 1) || "whole run";
    const steps = drawn.map(({ name, points }) => ({ ...points[0], group: stepOf(name) }));
    return [plotFigure(titled(base, names[0]), legend, (width) => asBars(steps, domain, width))];
  }
  return drawn.map(({ name, points }) => {
    const values = [...new Set(points.map((point) => point.value))];
    const isAxis = values.length > MAX_ROWS || (values.length >= MIN_NUMBERS && numbersOf(values));
    return plotFigure(titled(name, name), legend, (width) =>
      isAxis ? asLines(points, domain, scenario.keys[key], width) : asBars(points, domain, width),
    );
  });
}

/** @param {Scenario} scenario @param {string} name @param {number} key @param {Series[]} shown @returns {Point[]} */
function pointsOf(scenario, name, key, shown) {
  const metric = metricIndex(scenario, name);
  return shown.flatMap(({ cells, color }) =>
    cells.map((cell) => {
      const found = estimate(cell, metric);
      const [mean, margin] = [found?.mean ?? null, found?.margin ?? 0];
      const [low, high] = [(mean ?? 0) - margin, (mean ?? 0) + margin];
      const value = cell.labels[key] ?? cell.name;
      const group = key < 0 ? value : named(scenario.keys[key], value);
      const failure = failureOf(cell);
      const tip = `${cell.name}: ${withMargin(found)} ${failure}`.trim();
      return { group, value, color, mean, low, high, failure, tip };
    }),
  );
}

/** Nothing if every run passed, or is only missing beside some that did. @param {Cell} cell */
function failureOf({ runs }) {
  const counts = tally(runs).filter(([verdict]) => verdict !== "passed");
  const [verdict, count] = counts[0] ?? [];
  if (!verdict || (verdict === "skipped" && count < runs.length)) return "";
  return count === runs.length ? verdict : `${verdict} in ${count} of ${runs.length}`;
}

/** @param {Estimate | null} found */
function withMargin(found) {
  if (found === null) return "–";
  const mean = figure(found.mean);
  if (!found.margin) return found.margin === null ? mean : `${mean} ± 0`;
  // As many decimals as the mean has, and one at least for a small margin.
  const decimals = mean.split(".")[1]?.length ?? (found.margin < 10 ? 1 : 0);
  return `${mean} ± ${d3.format(`,.${decimals}f`)(found.margin)}`;
}

/** @param {Scenario} scenario @param {string[]} metrics @returns {Column<Cell>[]} */
function cellColumns(scenario, metrics) {
  /** @type {Column<Cell>} */
  const verdicts = {
    title: "verdict",
    sortBy: (cell) => d3.max(cell.runs, (run) => VERDICTS.indexOf(run.verdict)) ?? null,
    show: (cell) => verdictBadges(cell.runs),
  };
  /** @param {string} title @returns {Column<Cell>} */
  const metricColumn = (title) => {
    const metric = metricIndex(scenario, title);
    const sortBy = (/** @type {Cell} */ cell) => estimate(cell, metric)?.mean ?? null;
    return { title, kind: "figure", sortBy, show: (cell) => withMargin(estimate(cell, metric)) };
  };
  return [...keyColumns(scenario), verdicts, ...metrics.map(metricColumn)];
}

/** @param {Scenario} scenario @returns {Column<{labels: string[]}>[]} */
export function keyColumns(scenario) {
  return scenario.keys.map((title, key) => {
    const label = (/** @type {{labels: string[]}} */ row) => row.labels[key];
    return { title, kind: "name", sortBy: label, show: label };
  });
}

/** @param {Run[]} runs */
export function verdictBadges(runs) {
  const badges = tally(runs).map(([verdict, count]) =>
    badge(verdict, `${figure(count)} ${verdict}`),
  );
  return element("span", { className: "badges" }, ...badges);
}
