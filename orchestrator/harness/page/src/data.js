// The results, and what is worked out from them.

import * as d3 from "d3";
import { picked } from "./dom.js";
import { chosen } from "./view.js";

/** @type {Results} */
export const results = JSON.parse(document.getElementById("results")?.textContent ?? "");

/** @type {Verdict[]} */
export const VERDICTS = ["passed", "failed", "error", "skipped"];

/** @param {Run[]} runs @returns {[Verdict, number][]} */
export function tally(runs) {
  const counts = d3.rollup(
    runs,
    (same) => same.length,
    (run) => run.verdict,
  );
  return VERDICTS.filter((it) => counts.has(it)).map((it) => [it, counts.get(it) ?? 0]);
}

export function currentScenario() {
  const { scenarios } = results;
  const withAnswer = scenarios.find((it) => it.rankings.length > 0);
  return scenarios.find((it) => it.name === chosen("scenario")) ?? withAnswer ?? scenarios[0];
}

/** Each key that is held to one label. @param {Scenario} scenario @returns {[number, string][]} */
export function currentFilter(scenario) {
  return scenario.keys.flatMap((name, key) => {
    const label =
      chosen(`only.${name}`) !== null && picked(`only.${name}`, valuesOf(scenario, key));
    return typeof label === "string" ? [[key, label]] : [];
  });
}

/** @param {Scenario} scenario @param {Run} run */
export function titleOf(scenario, run) {
  return [...scenario.keys.map((key, at) => `${key}=${run.labels[at]}`), `seed=${run.seed}`].join(
    " ",
  );
}

/** @param {Scenario} scenario */
export function cellsOf(scenario) {
  scenario.cells ??= groupedIntoCells(scenario);
  return scenario.cells;
}

/** @param {Scenario} scenario @returns {Cell[]} */
function groupedIntoCells(scenario) {
  // A key with one value tells no cells apart.
  const varies = scenario.keys.map((_, key) => valuesOf(scenario, key).length > 1);
  return d3
    .groups(scenario.runs, (run) => JSON.stringify(run.labels))
    .map(([, runs]) => {
      const { labels } = runs[0];
      const parts = labels.map((label, key) => named(scenario.keys[key], label));
      return {
        name: parts.filter((_, key) => varies[key]).join(", ") || scenario.name,
        labels,
        runs,
      };
    });
}

/** A word explains itself, and a number needs its key. @param {string} key @param {string} label */
export function named(key, label) {
  return /^\p{L}/u.test(label) && !/^(true|false)$/.test(label) ? label : `${key}=${label}`;
}

/** @param {Scenario} scenario @param {number} key */
export function valuesOf(scenario, key) {
  return [...new Set(scenario.runs.map((run) => run.labels[key]))];
}

/** @param {Scenario} scenario @param {string} name */
export function metricIndex(scenario, name) {
  return scenario.metrics.findIndex((metric) => metric.name === name);
}

/**
 * A run that stopped half way has figures of another meaning, so only those that passed count.
 * @param {Cell} cell
 * @param {number} metric
 * @returns {Estimate | null}
 */
export function estimate(cell, metric) {
  const passed = cell.runs.filter((run) => run.verdict === "passed");
  const values = passed.flatMap((run) => run.values[metric] ?? []);
  const [mean, deviation, seeds] = [d3.mean(values), d3.deviation(values), values.length];
  if (mean === undefined) return null;
  const factor = results.studentFactors[Math.min(seeds - 1, results.studentFactors.length) - 1];
  const margin = deviation === undefined ? null : (factor * deviation) / Math.sqrt(seeds);
  return { mean, margin, seeds };
}

/** With three significant digits, or whole. @param {number} value */
export function figure(value) {
  return d3.format(Number.isInteger(value) || Math.abs(value) >= 100 ? ",.0f" : ".3r")(value);
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
}
