// The runs that failed, broke or have a warning, each with all that is needed to look into it.

import { counted, results } from "./data.js";
import { badge, element, showSome } from "./dom.js";

const TROUBLES_AT_FIRST = 10;
const OPEN_AT_FIRST = 2;
const URGENCY = { failed: 0, error: 1, passed: 2, skipped: 3 };

export function troubleSection() {
  const all = results.scenarios.flatMap((scenario) =>
    scenario.runs.flatMap((run) => (run.trouble ? { scenario, run, trouble: run.trouble } : [])),
  );
  if (all.length === 0) return null;
  all.sort((a, b) => URGENCY[a.run.verdict] - URGENCY[b.run.verdict]);
  const list = element("div");
  const more = showSome(list, all, TROUBLES_AT_FIRST, ({ scenario, run, trouble }, index) => {
    const cell = scenario.keys.map((key, at) => `${key}=${run.labels[at]}`);
    const summary = element(
      "summary",
      {},
      run.verdict === "passed" ? badge("skipped", "warning") : badge(run.verdict),
      element("strong", {}, [scenario.name, ...cell, `seed=${run.seed}`].join(" ")),
      element("span", {}, (trouble.reason ?? trouble.warnings[0] ?? "").split("\n")[0]),
    );
    const open = index < OPEN_AT_FIRST && URGENCY[run.verdict] < URGENCY.passed;
    return element("details", { open }, summary, ...explanation(run, trouble));
  });
  const title = element("h2", {}, `${counted(all.length, "run")} to look at`);
  return element("section", { id: "trouble" }, title, list, more);
}

/** @param {Run} run @param {Trouble} trouble */
function explanation(run, trouble) {
  const parts = [
    ["Reason", trouble.reason],
    ["Warnings", trouble.warnings.join("\n")],
    [`To repeat it, in ${trouble.directory}`, trouble.command],
    ...trouble.logs.map(([name, end]) => [`The end of runs/${run.id}/${name}`, end]),
  ];
  return parts.flatMap(([title, text]) =>
    text ? [element("h4", {}, title), element("pre", { tabIndex: 0 }, text)] : [],
  );
}
