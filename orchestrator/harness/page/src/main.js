// Puts the page together.

import * as d3 from "d3";
import { casesSection } from "./cases.js";
import { comparisonSection, verdictBadges } from "./comparison.js";
import { cacheSection, driveLatencySection, latencySection, throughputSection } from "./curves.js";
import { cellsOf, counted, results, valuesOf } from "./data.js";
import { controls, element, menu, note } from "./dom.js";
import { COLORS } from "./figure.js";
import { mapSection } from "./maps.js";
import { runsSection } from "./runs.js";
import { troubleSection } from "./trouble.js";

/** @param {Scenario} scenario */
function scenarioView(scenario) {
  const [body, allCells] = [element("div"), cellsOf(scenario)];
  // The key with the most values leaves the fewest series to tell apart.
  const longest = d3.maxIndex(scenario.keys, (_, key) => valuesOf(scenario, key).length);
  const view = { metrics: scenario.compare, key: longest };
  /** @type {Map<number, string | undefined>} */
  const filter = new Map();
  const draw = () => {
    const cells = allCells.filter((cell) =>
      [...filter].every(([key, label]) => label === undefined || cell.labels[key] === label),
    );
    if (cells.length === 0) return body.replaceChildren(note("No cell has all of these values."));
    const runs = cells.flatMap((cell) => cell.runs);
    const tables = [comparisonSection(scenario, cells, view), casesSection(scenario, runs)];
    const parts = [...tables, ...chartSections(cells)];
    body.replaceChildren(element("div", {}, ...parts, runsSection(scenario, runs)));
  };
  const filters = scenario.keys.map((name, key) => {
    const values = valuesOf(scenario, key);
    const choose = (/** @type {number} */ index) => {
      filter.set(key, values[index - 1]);
      draw();
    };
    return values.length > 1 && menu(name, ["all", ...values], choose);
  });
  draw();
  return [
    element("h2", {}, scenario.name),
    scenario.about ? element("p", {}, scenario.about) : "",
    element("div", { id: "filters" }, filters.some(Boolean) && controls(...filters)),
    body,
  ];
}

/** @param {Cell[]} cells */
function chartSections(cells) {
  const withCharts = cells.flatMap(({ name, runs }) => {
    const charts = runs.find((run) => run.charts)?.charts;
    return charts ? { name, charts } : [];
  });
  const charted = withCharts.slice(0, COLORS.length);
  const kinds = [latencySection, driveLatencySection, throughputSection, cacheSection, mapSection];
  const sections = kinds.map((draw) => draw(charted));
  const isPartial = charted.length < cells.length;
  const which = isPartial
    ? `${charted.length} of the ${counted(cells.length, "cell")}`
    : "each cell";
  const advice = withCharts.length > charted.length ? " Filter for others." : "";
  if (isPartial || cells.some((cell) => cell.runs.length > 1)) {
    for (const each of sections) each?.firstChild?.after(note(`One seed of ${which}.${advice}`));
  }
  const none = note("This page holds no curves or maps for these cells.");
  return charted.length > 0 ? sections : [none];
}

function scenarioChooser() {
  const shown = element("article");
  const choose = (/** @type {number} */ index) => {
    buttons.forEach((button, at) => {
      button.ariaPressed = String(at === index);
    });
    shown.replaceChildren(...scenarioView(results.scenarios[index]));
  };
  const buttons = results.scenarios.map(({ name, runs }, index) =>
    element("button", { onclick: () => choose(index) }, name, verdictBadges(runs)),
  );
  if (buttons.length > 0) choose(0);
  return [buttons.length > 1 && element("nav", { ariaLabel: "Scenarios" }, ...buttons), shown];
}

const allRuns = results.scenarios.flatMap((scenario) => scenario.runs);
const heading = element(
  "h1",
  {},
  `smrlab: ${counted(allRuns.length, "run")}`,
  verdictBadges(allRuns),
);
document.body.append(
  element("header", {}, heading, note(results.setup.join(" · "))),
  element("main", {}, troubleSection(), ...scenarioChooser()),
);
