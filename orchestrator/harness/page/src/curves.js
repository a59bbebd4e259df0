// Latency distributions, and throughput and the fill of caches over model time.

import * as Plot from "@observablehq/plot";
import * as d3 from "d3";
import { figure } from "./data.js";
import { controls, element, menu, section } from "./dom.js";
import { plotFigure, swatchesFor, tick } from "./figure.js";

/** @typedef {{name: string, charts: Charts}} Charted */

/** A logarithmic axis has no place for an answer from the cache that takes no time. */
const SHORTEST_MS = 0.001;
/** Finer than this, a curve shows single commands. */
const TIME_SLOTS = 60;

/** @param {Charted[]} charted */
export function latencySection(charted) {
  const steps = charted.flatMap((it) => it.charts.latencies.map(([step]) => step));
  return sectionWithMenu("latency", "Latency of the workloads", "Step", steps, (chosen) => {
    const curveOf = (/** @type {Charts} */ charts) =>
      charts.latencies.find(([step]) => step === chosen)?.[1];
    return latencyPlots(charted, chosen, "operations", curveOf);
  });
}

/** @param {Charted[]} charted */
export function driveLatencySection(charted) {
  const titles = charted.flatMap(({ charts }) => charts.drive_latencies.map((it) => it.title));
  return sectionWithMenu("drive-latency", "Latency of the drives", "During", titles, (chosen) => {
    const plotsOf = (/** @type {"reads" | "writes"} */ kind) => {
      const curveOf = (/** @type {Charts} */ charts) =>
        charts.drive_latencies.find((it) => it.title === chosen)?.[kind];
      return latencyPlots(charted, `${kind} in ${chosen}`, kind, curveOf);
    };
    return [...plotsOf("reads"), ...plotsOf("writes")];
  });
}

/**
 * Shows the plots of one of the distinct `names` at a time.
 * @param {string} id
 * @param {string} heading
 * @param {string} label
 * @param {string[]} names
 * @param {(name: string) => Node[]} plotsOf
 */
function sectionWithMenu(id, heading, label, names, plotsOf) {
  const choices = [...new Set(names)];
  if (choices.length === 0) return null;
  const plots = element("div", { className: "plots" }, ...plotsOf(choices[0]));
  const draw = (/** @type {number} */ index) => plots.replaceChildren(...plotsOf(choices[index]));
  return section(id, heading, choices.length > 1 && controls(menu(label, choices, draw)), plots);
}

/**
 * A distribution and its tail, with a line for each cell that has the curve.
 * @param {Charted[]} charted
 * @param {string} subject
 * @param {string} noun
 * @param {(charts: Charts) => Curve | undefined} curveOf
 */
function latencyPlots(charted, subject, noun, curveOf) {
  const legend = swatchesFor(charted.map((it) => it.name));
  const points = charted.flatMap(({ name, charts }, at) => {
    const { color } = legend[at];
    const curve = curveOf(charts) ?? [];
    return curve.map(([share, ms]) => ({ name, color, share, ms: Math.max(ms, SHORTEST_MS) }));
  });
  if (points.length === 0) return [];
  /** @param {string} title @param {typeof points} shown @param {Plot.ScaleOptions} y @param {(share: number) => number} height */
  const curves = (title, shown, y, height) => {
    const place = { x: "ms", y: (/** @type {(typeof points)[0]} */ it) => height(it.share) };
    const tip = (/** @type {(typeof points)[0]} */ it) =>
      `${it.name}: ${d3.format("~%")(it.share)} within ${figure(it.ms)} ms`;
    return plotFigure(`${title} of ${subject}`, legend, (width) => ({
      ...curveLayout(width, latencyAxis(shown, width)),
      y: { grid: true, ...y },
      marks: [
        Plot.line(shown, { ...place, z: "color", stroke: "color" }),
        Plot.tip(shown, Plot.pointer({ ...place, title: tip })),
      ],
    }));
  };
  const tail = points.filter((point) => point.share >= 0.5 && point.share < 1);
  const whole = { label: `${noun} at most this slow`, tickFormat: "%", domain: [0, 1] };
  const ticks = [0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6].filter((it) =>
    tail.some((point) => 1 - point.share <= it * 1.01),
  );
  const slower = { label: `${noun} slower than this`, tickFormat: d3.format("~%"), ticks };
  return [
    curves("Distribution", points, whole, (share) => share),
    curves("Tail", tail, { ...slower, type: "log" }, (share) => 1 - share),
  ];
}

/** Whole decades. @param {{ms: number}[]} points @param {number} width @returns {Plot.ScaleOptions} */
function latencyAxis(points, width) {
  const [least = 0, most = 0] = d3.extent(points, (point) => Math.log10(point.ms));
  const decades = d3.range(Math.floor(least), Math.floor(most) + 2);
  const steps = decades.length * 150 < width ? [1, 2, 5] : [1];
  const ticks = d3.cross(decades, steps, (decade, step) => step * 10 ** decade);
  const domain = [decades[0], decades[decades.length - 1]].map((decade) => 10 ** decade);
  return {
    type: "log",
    label: "latency (ms)",
    domain,
    ticks: ticks.filter((it) => it <= domain[1]),
  };
}

/** @param {Charted[]} charted */
export function throughputSection(charted) {
  const end = d3.max(charted, ({ charts }) => charts.traffic.at(-1)?.[0]);
  const legend = swatchesFor(charted.map((it) => it.name));
  const plots = ["Read from the drives", "Written to the drives"].flatMap((title, index) => {
    const points = charted.flatMap(({ name, charts }, at) =>
      rates(charts.traffic, index + 1).map((rate) => ({ ...rate, name, color: legend[at].color })),
    );
    if (!points.some((point) => point.rate > 0)) return [];
    const tip = (/** @type {(typeof points)[0]} */ it) => `${it.name}: ${figure(it.rate)} MB/s`;
    return plotFigure(title, legend, (width) => ({
      ...curveLayout(width, { label: "model time (s)", domain: [0, end] }),
      y: { grid: true, zero: true, nice: true, label: "MB/s", tickFormat: tick },
      marks: [
        Plot.line(points, {
          x: "seconds",
          y: "rate",
          z: "color",
          stroke: "color",
          curve: "step-before",
        }),
        Plot.tip(points, Plot.pointer({ x: "seconds", y: "rate", title: tip })),
      ],
    }));
  });
  if (plots.length === 0) return null;
  return section("throughput", "Throughput", element("div", { className: "plots" }, ...plots));
}

/** @param {Charted[]} charted */
export function cacheSection(charted) {
  const legend = swatchesFor(charted.map((it) => it.name));
  const points = charted.flatMap(({ name, charts }, at) =>
    charts.cache.map(([seconds, percent]) => ({ seconds, percent, name, color: legend[at].color })),
  );
  if (!points.some((point) => point.percent > 0)) return null;
  const end = d3.max(points, (point) => point.seconds);
  const tip = (/** @type {(typeof points)[0]} */ it) => `${it.name}: ${figure(it.percent)}% full`;
  const plot = plotFigure("Writes wait for cleaning at 100%", legend, (width) => ({
    ...curveLayout(width, { label: "model time (s)", domain: [0, end] }),
    y: { grid: true, domain: [0, 100], label: "% full", tickFormat: tick },
    marks: [
      Plot.line(points, { x: "seconds", y: "percent", z: "color", stroke: "color" }),
      Plot.tip(points, Plot.pointer({ x: "seconds", y: "percent", title: tip })),
    ],
  }));
  return section("cache", "Persistent cache", element("div", { className: "plots" }, plot));
}

/** The MB/s of the time slot that ends at each point. @param {number[][]} traffic @param {number} column */
function rates(traffic, column) {
  const slot = (traffic.at(-1)?.[0] ?? 0) / TIME_SLOTS;
  const found = [];
  let from = [0, 0, 0];
  for (const sample of traffic) {
    const passed = sample[0] - from[0];
    if (passed > 0 && (passed >= slot || sample === traffic.at(-1))) {
      found.push({ seconds: sample[0], rate: (sample[column] - from[column]) / passed / 1e6 });
      from = sample;
    }
  }
  return [...found.slice(0, 1).map((first) => ({ ...first, seconds: 0 })), ...found];
}

/** @param {number} width @param {Plot.ScaleOptions} x @returns {Plot.PlotOptions} */
function curveLayout(width, x) {
  const ticks = { ticks: width / 90, tickFormat: tick };
  const frame = { height: 280, marginLeft: 56, marginTop: 26, marginBottom: 40 };
  return { ...frame, x: { grid: true, ...ticks, ...x }, color: { type: "identity" } };
}
