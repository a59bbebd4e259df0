// The results, and what is worked out from them.

import * as d3 from "d3";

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

/** @param {Scenario} scenario @returns {Cell[]} */
export function cellsOf(scenario) {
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
 * A run that stopped half way has figures of another meaning, so it counts only if none passed.
 * @param {Cell} cell
 * @param {number} metric
 * @returns {Estimate | null}
 */
export function estimate(cell, metric) {
  const passed = cell.runs.filter((run) => run.verdict === "passed");
  const counted = passed.length > 0 ? passed : cell.runs;
  const values = counted.flatMap((run) => run.values[metric] ?? []);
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

/** @param {Estimate | null} found */
export function withMargin(found) {
  if (found === null) return "–";
  const mean = figure(found.mean);
  if (!found.margin) return found.margin === null ? mean : `${mean} ± 0`;
  // As many decimals as the mean has, and one at least for a small margin.
  const decimals = mean.split(".")[1]?.length ?? (found.margin < 10 ? 1 : 0);
  return `${mean} ± ${d3.format(`,.${decimals}f`)(found.margin)}`;
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
}
