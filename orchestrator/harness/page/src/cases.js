// The user's own test cases, failures first.

import { badge, controls, element, menu, note, section } from "./dom.js";
import { sortableTable } from "./table.js";

/** How each outcome is shown, in the order of the table. @type {[CaseOutcome, Verdict, string][]} */
const OUTCOMES = [
  ["failed", "failed", "failed"],
  ["known_failure", "skipped", "known failure"],
  ["skipped", "skipped", "skipped"],
  ["passed", "passed", "passed"],
];

/** @param {Scenario} scenario @param {Run[]} runs */
export function casesSection(scenario, runs) {
  const rows = runs.flatMap((run) => {
    const cell = scenario.keys.map((key, at) => `${key}=${run.labels[at]}`);
    const title = [...cell, `seed=${run.seed}`].join(" ");
    return (run.cases ?? []).map(([name, outcome, seconds, message]) => {
      const rank = OUTCOMES.findIndex(([each]) => each === outcome);
      return { run: title, name, rank, seconds, message };
    });
  });
  if (rows.length === 0) return null;
  rows.sort((a, b) => a.rank - b.rank);
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "case", sortBy: (row) => row.name, show: (row) => row.name },
    {
      title: "outcome",
      sortBy: (row) => row.rank,
      show: (row) => badge(OUTCOMES[row.rank][1], OUTCOMES[row.rank][2]),
    },
    { title: "run", sortBy: (row) => row.run, show: (row) => row.run },
    {
      title: "seconds",
      isFigure: true,
      sortBy: (row) => row.seconds,
      show: (row) => row.seconds?.toFixed(2) ?? "–",
    },
    { title: "message", sortBy: (row) => row.message, show: (row) => row.message },
  ];
  const groups = OUTCOMES.map((_, rank) => rows.filter((row) => row.rank === rank));
  const present = groups.filter((group) => group.length > 0);
  const counts = present.map((group) => `${group.length} ${OUTCOMES[group[0].rank][2]}`);
  const body = element("div", {}, sortableTable(columns, rows));
  const byOutcome = menu("Outcome", ["any", ...counts], (index) =>
    body.replaceChildren(sortableTable(columns, present[index - 1] ?? rows)),
  );
  return section("cases", "Test cases", note(counts.join(", ")), controls(byOutcome), body);
}
