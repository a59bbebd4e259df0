// The cells side by side: a plot for each metric, and the same figures as a table.

import * as Plot from "@observablehq/plot";
import * as d3 from "d3";
import { estimate, figure, metricIndex, named, tally, VERDICTS, withMargin } from "./data.js";
import { badge, controls, element, menu, note, section } from "./dom.js";
import { COLORS, LETTER_WIDTH, plotFigure, swatchesFor, tick } from "./figure.js";
import { sortableTable } from "./table.js";

/** With more values than this, a key goes along the bottom and its points are joined. */
const MAX_ROWS = 12;

/** @typedef {Estimate & {cell: Cell, value: string, series: string, color: string}} Point */

/** @param {Scenario} scenario @param {Cell[]} cells @param {{metrics: string[], key: number}} view */
export function comparisonSection(scenario, cells, view) {
  const body = element("div");
  const keys = d3.range(scenario.keys.length);
  const varying = keys.filter((key) => cells.some((it) => it.labels[key] !== cells[0].labels[key]));
  const draw = () => {
    const key = varying.includes(view.key) ? view.key : (varying[0] ?? -1);
    /** @param {Cell} cell */
    const seriesOf = (cell) =>
      varying
        .flatMap((it) => (it === key ? [] : named(scenario.keys[it], cell.labels[it])))
        .join(", ");
    const series = d3.groups(cells, seriesOf);
    const shown = series.slice(0, COLORS.length);
    const plots = view.metrics.flatMap((name) => metricFigure(scenario, name, key, shown) ?? []);
    const leftOut = `The plots show ${shown.length} of ${series.length} series. Filter for the others.`;
    body.replaceChildren(
      note(
        cells.some((cell) => cell.runs.length > 1)
          ? "Means over the seeds that passed, with their 95% confidence intervals."
          : "One seed for each cell, so there are no confidence intervals. Set `repeat` to get them.",
      ),
      series.length > shown.length ? note(leftOut) : "",
      element("div", { className: "plots" }, ...plots),
      sortableTable(cellColumns(scenario, view.metrics), cells),
    );
  };
  const byKey = (/** @type {number} */ index) => {
    view.key = varying[index];
    draw();
  };
  const names = scenario.metrics.map((metric) => metric.name);
  const add = (/** @type {number} */ index) => {
    view.metrics = [...new Set([...scenario.compare, ...names.slice(index - 1, index)])];
    draw();
  };
  const keyNames = varying.map((key) => scenario.keys[key]);
  const added = names.indexOf(view.metrics[scenario.compare.length]) + 1;
  draw();
  const inputs = controls(
    varying.length > 1 &&
      menu("Compare by", keyNames, byKey, Math.max(0, varying.indexOf(view.key))),
    menu("Also show", ["no other metric", ...names], add, added),
  );
  return section("comparison", "Comparison", inputs, body);
}

/** @param {Scenario} scenario @param {string} name @param {number} key @param {[string, Cell[]][]} shown */
function metricFigure(scenario, name, key, shown) {
  const metric = metricIndex(scenario, name);
  const points = shown.flatMap(([series, cells], index) =>
    cells.flatMap((cell) => {
      const found = estimate(cell, metric);
      const value = cell.labels[key] ?? cell.name;
      return found ? { ...found, cell, value, series, color: COLORS[index] } : [];
    }),
  );
  if (points.length === 0) return null;
  const { good } = scenario.metrics[metric];
  const values = [...new Set(points.map((point) => point.value))];
  const legend = swatchesFor(shown.map(([series]) => series)).filter((it) => it.label);
  const layout = values.length > MAX_ROWS ? asLines : asRows;
  const title = good ? `${name} (${good} is better)` : name;
  return plotFigure(title, legend, (width) => layout(points, values, scenario.keys[key], width));
}

const lowEnd = (/** @type {Point} */ it) => it.mean - (it.margin ?? 0);
const highEnd = (/** @type {Point} */ it) => it.mean + (it.margin ?? 0);
const tipOf = (/** @type {Point} */ it) => `${it.cell.name}: ${withMargin(it)}`;

/** @param {Point[]} points @param {string[]} values @param {string} key @param {number} width @returns {Plot.PlotOptions} */
function asRows(points, values, key, width) {
  const series = [...new Set(points.map((point) => point.series))];
  const label = (/** @type {string} */ value) => (key ? named(key, value) : value);
  const longest = d3.max(values, (value) => label(value).length) ?? 0;
  const marginLeft = Math.min(width * 0.4, longest * LETTER_WIDTH + 16);
  const place = { fy: "value", y: "series" };
  const hasIntervals = points.some((point) => point.margin);
  const interval = { ...place, x1: lowEnd, x2: highEnd };
  return {
    height: 36 + values.length * Math.max(28, series.length * 14 + 12),
    marginLeft,
    marginTop: 4,
    x: { zero: true, nice: true, grid: true, label: null, ticks: width / 90, tickFormat: tick },
    y: { type: "band", domain: series, axis: null },
    fy: { domain: values, label: null, padding: 0.25 },
    color: { type: "identity" },
    marks: [
      Plot.axisFy({
        anchor: "left",
        tickFormat: label,
        lineWidth: marginLeft / 12,
        textOverflow: "ellipsis",
      }),
      Plot.barX(points, { ...place, x: "mean", fill: "color", title: tipOf }),
      hasIntervals ? Plot.ruleY(points, { ...interval, strokeWidth: 1.5 }) : null,
      ...(hasIntervals ? [lowEnd, highEnd] : []).map((x) =>
        Plot.tickX(points, { ...place, x, inset: 2 }),
      ),
    ],
  };
}

/** @param {Point[]} points @param {string[]} values @param {string} key @param {number} width @returns {Plot.PlotOptions} */
function asLines(points, values, key, width) {
  const longest = d3.max(values, (value) => value.length) ?? 0;
  const every = Math.ceil((values.length * (longest + 3) * LETTER_WIDTH) / width);
  const ticks = values.filter((_, index) => index % every === 0);
  return {
    height: 260,
    marginLeft: 50,
    marginBottom: 40,
    x: { type: "point", domain: values, ticks, label: key },
    y: { zero: true, nice: true, grid: true, label: null, tickFormat: tick },
    color: { type: "identity" },
    marks: [
      Plot.areaY(points, {
        x: "value",
        y1: lowEnd,
        y2: highEnd,
        z: "series",
        fill: "color",
        fillOpacity: 0.2,
      }),
      Plot.lineY(points, { x: "value", y: "mean", z: "series", stroke: "color" }),
      Plot.tip(points, Plot.pointer({ x: "value", y: "mean", title: tipOf })),
    ],
  };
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
    return { title, isFigure: true, sortBy, show: (cell) => withMargin(estimate(cell, metric)) };
  };
  return [...keyColumns(scenario), verdicts, ...metrics.map(metricColumn)];
}

/** @param {Scenario} scenario @returns {Column<{labels: string[]}>[]} */
export function keyColumns(scenario) {
  return scenario.keys.map((title, key) => {
    const label = (/** @type {{labels: string[]}} */ row) => row.labels[key];
    return { title, sortBy: label, show: label };
  });
}

/** @param {Run[]} runs */
export function verdictBadges(runs) {
  const badges = tally(runs).map(([verdict, count]) =>
    badge(verdict, `${figure(count)} ${verdict}`),
  );
  return element("span", { className: "badges" }, ...badges);
}
