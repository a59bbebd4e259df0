// Every run, to search and to sort.

import { keyColumns } from "./comparison.js";
import { figure, metricIndex, tally, VERDICTS } from "./data.js";
import { badge, controls, element, menu, note, section } from "./dom.js";
import { sortableTable } from "./table.js";

/** @param {Scenario} scenario @param {Run[]} runs */
export function runsSection(scenario, runs) {
  const body = element("div");
  const search = element("input", { type: "search", oninput: () => draw() });
  const verdicts = tally(runs).map(([verdict]) => verdict);
  let wanted = verdicts;
  const draw = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    const found = runs.filter((run) => {
      const text = [run.id, ...run.labels, run.trouble?.reason].join(" ").toLowerCase();
      return wanted.includes(run.verdict) && words.every((word) => text.includes(word));
    });
    body.replaceChildren(
      found.length ? sortableTable(runColumns(scenario), found) : note("No run matches."),
    );
  };
  const byVerdict = menu("Verdict", ["any", ...verdicts], (index) => {
    wanted = index === 0 ? verdicts : [verdicts[index - 1]];
    draw();
  });
  draw();
  const inputs = controls(element("label", {}, element("span", {}, "Search"), search), byVerdict);
  return section("runs", "Runs", inputs, body);
}

/** @param {Scenario} scenario @returns {Column<Run>[]} */
function runColumns(scenario) {
  /** @param {string} title @param {(run: Run) => number | null} value @returns {Column<Run>} */
  const figures = (title, value) => {
    const show = (/** @type {Run} */ run) => {
      const found = value(run);
      return found === null ? "–" : figure(found);
    };
    return { title, isFigure: true, sortBy: value, show };
  };
  const metrics = scenario.compare.map((name) => {
    const metric = metricIndex(scenario, name);
    return figures(name, (run) => run.values[metric] ?? null);
  });
  const folder = (/** @type {Run} */ run) =>
    run.verdict === "skipped"
      ? ""
      : element("a", { href: `runs/${encodeURIComponent(run.id)}/` }, "files");
  return [
    ...keyColumns(scenario),
    { title: "seed", isFigure: true, sortBy: (run) => run.seed, show: (run) => run.seed },
    {
      title: "verdict",
      sortBy: (run) => VERDICTS.indexOf(run.verdict),
      show: (run) => badge(run.verdict),
    },
    ...metrics,
    figures("wall seconds", (run) => run.seconds),
    { title: "folder", sortBy: (run) => run.id, show: folder },
  ];
}
