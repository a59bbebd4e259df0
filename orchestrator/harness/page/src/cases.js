// The user's own test cases, failures first.

import { titleOf } from "./data.js";
import { badge, controls, menu, note, picked, region, section } from "./dom.js";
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
    return (run.cases ?? []).map(([name, outcome, seconds, message]) => {
      const rank = OUTCOMES.findIndex(([each]) => each === outcome);
      return { run: titleOf(scenario, run), name, rank, seconds, message };
    });
  });
  if (rows.length === 0) return null;
  rows.sort((a, b) => a.rank - b.rank);
  /** @type {Column<(typeof rows)[number]>[]} */
  const columns = [
    { title: "case", kind: "name", sortBy: (row) => row.name, show: (row) => row.name },
    {
      title: "outcome",
      sortBy: (row) => row.rank,
      show: (row) => badge(OUTCOMES[row.rank][1], OUTCOMES[row.rank][2]),
    },
    { title: "run", sortBy: (row) => row.run, show: (row) => row.run },
    {
      title: "seconds",
      kind: "figure",
      sortBy: (row) => row.seconds,
      show: (row) => row.seconds?.toFixed(2) ?? "–",
    },
    { title: "message", kind: "text", sortBy: (row) => row.message, show: (row) => row.message },
  ];
  const groups = OUTCOMES.map((_, rank) => rows.filter((row) => row.rank === rank));
  const present = groups.filter((group) => group.length > 0);
  const counts = present.map((group) => `${group.length} ${OUTCOMES[group[0].rank][2]}`);
  const outcomes = present.map((group) => OUTCOMES[group[0].rank][2]);
  const body = region(() => {
    const shown = present[outcomes.indexOf(picked("outcome", outcomes) ?? "")] ?? rows;
    return [sortableTable("cases", columns, shown)];
  });
  const byOutcome = menu("Outcome", "outcome", outcomes, body.redraw, { none: "any" });
  return section("cases", "Test cases", note(counts.join(", ")), controls(byOutcome), body);
}
