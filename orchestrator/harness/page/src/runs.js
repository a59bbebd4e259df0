// Every run, to search and to sort, and all the metrics of one.

import { keyColumns } from "./comparison.js";
import { figure, metricIndex, tally, titleOf, VERDICTS } from "./data.js";
import {
  badge,
  commandLine,
  controls,
  element,
  menu,
  note,
  picked,
  region,
  section,
} from "./dom.js";
import { sortableTable } from "./table.js";
import { choose, chosen } from "./view.js";

/** @param {Scenario} scenario @param {Run[]} runs */
export function runsSection(scenario, runs) {
  const verdicts = tally(runs).map(([verdict]) => verdict);
  const details = region(() => runDetails(scenario, open));
  /** @param {Run | null} run */
  function open(run) {
    choose({ run: run?.id ?? null });
    details.redraw();
    (details.querySelector("h4") ?? search).focus();
  }
  const columns = runColumns(scenario, runs, open);
  const body = region(() => {
    const wanted = picked("verdict", verdicts);
    const judged = runs.filter((run) => !wanted || run.verdict === wanted);
    const found = matching(scenario, judged, chosen("search") ?? "");
    return [found.length ? sortableTable("runs", columns, found) : note("No run matches.")];
  });
  const oninput = () => {
    choose({ search: search.value || null }, true);
    body.redraw();
  };
  const value = chosen("search") ?? "";
  const search = element("input", { type: "search", value, placeholder: "seed=1 passed", oninput });
  const inputs = controls(
    element("label", {}, element("span", {}, "Search"), search),
    menu("Verdict", "verdict", verdicts, body.redraw, { none: "any" }),
  );
  return section("runs", "Runs", inputs, body, details);
}

/**
 * The runs that have every word in what the table prints of them. A word like `seed=1` must be whole
 * if any run has it so, and therefore does not find `seed=10`.
 * @param {Scenario} scenario @param {Run[]} runs @param {string} query
 */
function matching(scenario, runs, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return runs;
  const textOf = (/** @type {Run} */ run) =>
    ` ${titleOf(scenario, run)} ${run.verdict} ${reasonOf(run)} `.toLowerCase();
  const all = scenario.runs.map(textOf);
  const isWhole = (/** @type {string} */ word) => all.some((text) => text.includes(` ${word} `));
  const sought = words.map((word) => (word.includes("=") && isWhole(word) ? ` ${word} ` : word));
  return runs.filter((run) => sought.every((word) => textOf(run).includes(word)));
}

/** @param {Run} run */
function reasonOf(run) {
  return run.trouble?.reason?.split("\n")[0] ?? "";
}

/** @param {Scenario} scenario @param {Run[]} runs @param {(run: Run) => void} open @returns {Column<Run>[]} */
function runColumns(scenario, runs, open) {
  /** @param {string} title @param {(run: Run) => number | null} value @returns {Column<Run>} */
  const figures = (title, value) => {
    const show = (/** @type {Run} */ run) => {
      const found = value(run);
      return found === null ? "–" : figure(found);
    };
    return { title, kind: "figure", sortBy: value, show };
  };
  const metrics = scenario.compare.map((name) => {
    const metric = metricIndex(scenario, name);
    return figures(name, (run) => run.values[metric] ?? null);
  });
  const links = (/** @type {Run} */ run) =>
    element(
      "span",
      { className: "links" },
      element("button", { onclick: () => open(run) }, "metrics"),
      run.verdict !== "skipped" &&
        element("a", { href: `runs/${encodeURIComponent(run.id)}/` }, "files"),
    );
  /** @type {Column<Run>} */
  const reason = { title: "reason", kind: "text", sortBy: reasonOf, show: reasonOf };
  return [
    ...keyColumns(scenario),
    { title: "seed", kind: "name", sortBy: (run) => run.seed, show: (run) => run.seed },
    {
      title: "verdict",
      sortBy: (run) => VERDICTS.indexOf(run.verdict),
      show: (run) => badge(run.verdict),
    },
    ...metrics,
    figures("wall seconds", (run) => run.seconds),
    { title: "more", sortBy: () => null, show: links },
    ...(runs.some(reasonOf) ? [reason] : []),
  ];
}

/** @param {Scenario} scenario @param {(run: null) => void} open */
function runDetails(scenario, open) {
  const run = scenario.runs.find((it) => it.id === chosen("run"));
  if (!run) return [];
  const metrics = scenario.metrics.flatMap(({ name }, at) => {
    const value = run.values[at];
    const parts = value === null ? [] : [element("dt", {}, name), element("dd", {}, figure(value))];
    return parts.length > 0 ? element("div", {}, ...parts) : [];
  });
  const panel = element(
    "div",
    { className: "panel" },
    element("button", { className: "close", onclick: () => open(null) }, "Close"),
    element("h4", { tabIndex: -1 }, `${titleOf(scenario, run)} `, badge(run.verdict)),
    note(`To repeat it, in ${run.trouble?.directory ?? scenario.directory}`),
    commandLine(run.command),
    element("dl", {}, ...metrics),
  );
  return [panel];
}
