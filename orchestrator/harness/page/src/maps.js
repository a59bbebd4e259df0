// The map of a drive: one state over the whole run, and every state at one moment.

import * as Plot from "@observablehq/plot";
import * as d3 from "d3";
import { figure } from "./data.js";
import { controls, element, menu, note, section } from "./dom.js";
import { legendList, plotFigure, tick } from "./figure.js";

/** @type {Record<string, Swatch>} */
const STATES = {
  live: { label: "live data", color: "#4269d0" },
  metadata: { label: "metadata", color: "#a463f2" },
  dead: { label: "dead or unusable", color: "#efb118" },
  free: { label: "free", color: "#3ca951" },
  written: { label: "written", color: "#2b9eb3" },
  damaged: { label: "damaged", color: "#e5484d" },
};
/** The parts of a slice as the filesystem sees them, and as the drive does. */
const STACKS = { filesystem: ["metadata", "live", "dead", "free"], medium: ["written", "damaged"] };
const TIME_ROWS = 128;
/** More zone boundaries than this would hide what lies between them. */
const MAX_BOUNDARIES = 80;

/** @param {{name: string, charts: Charts}[]} charted */
export function mapSection(charted) {
  const drives = [...new Set(charted.flatMap((it) => it.charts.maps.map((map) => map.drive)))];
  if (drives.length === 0) return null;
  const body = element("div");
  const draw = (/** @type {number} */ index) => {
    const maps = charted.flatMap(({ name, charts }) =>
      charts.maps.filter((map) => map.drive === drives[index]).map((map) => ({ ...map, name })),
    );
    body.replaceChildren(...history(maps), ...moment(maps));
  };
  draw(0);
  return section(
    "maps",
    "Map of the drive",
    drives.length > 1 && controls(menu("Drive", drives, draw)),
    body,
  );
}

/** @typedef {DriveMap & {name: string}} NamedMap */

/** @param {NamedMap[]} maps */
function history(maps) {
  const states = Object.keys(STATES).filter((state) =>
    maps.some((map) => framesOf(map, state).length),
  );
  const [legendHolder, plots] = [element("div"), element("div", { className: "plots small" })];
  const draw = (/** @type {number} */ index) => {
    const { label, color } = STATES[states[index]];
    // The root makes a few damaged sectors in a slice visible.
    const shade = d3.scaleSqrt([0, 100], [`${color}00`, color]);
    const legend = [0, 5, 25, 100].map((it) => ({ label: `${it}% ${label}`, color: shade(it) }));
    const end = d3.max(maps, (map) => lastChange(map, states[index])) || 1;
    const figures = maps.map((map) =>
      plotFigure(
        `${map.name}: ${label}`,
        legend,
        (width) => heatMap(map, states[index], end, shade, width),
        false,
      ),
    );
    legendHolder.replaceChildren(legendList(legend));
    plots.replaceChildren(...figures);
  };
  if (states.length === 0) return [];
  draw(0);
  const choices = states.map((state) => STATES[state].label);
  const hint = note(
    "Time runs down each map, until its last change. The drive's outer edge is at the left.",
  );
  return [hint, controls(menu("Show", choices, draw)), legendHolder, plots];
}

/** @param {NamedMap} map @param {string} state @param {number} end @param {(percent: number) => string} shade @param {number} width @returns {Plot.PlotOptions} */
function heatMap(map, state, end, shade, width) {
  const frames = framesOf(map, state);
  const slices = frames[0]?.layers[state].length ?? 1;
  const rows = d3.range(TIME_ROWS).map((row) => frameAt(frames, ((row + 1) * end) / TIME_ROWS));
  const shades = d3.range(101).map(shade);
  const pixels = rows.flatMap((frame) =>
    d3.range(slices).map((at) => shades[frame?.layers[state][at] ?? 0]),
  );
  const area = { width: slices, height: TIME_ROWS, x1: 0, x2: 1, y1: 0, y2: end };
  return {
    ...driveAxis(map, width),
    height: 230,
    y: { domain: [end, 0], label: "model time (s)", ticks: 5, tickFormat: tick },
    marks: [Plot.raster(pixels, { ...area, imageRendering: "pixelated" }), ...boundaries(map)],
  };
}

/** @param {NamedMap[]} maps */
function moment(maps) {
  const slider = element("input", { type: "range", min: "0", max: "100", value: "100" });
  const shownShare = element("output", {}, "100% of each run");
  const hasFilesystem = maps.some((map) => map.filesystem.length > 0);
  const legend = [...(hasFilesystem ? STACKS.filesystem : []), ...STACKS.medium].map(
    (it) => STATES[it],
  );
  if (maps.some((map) => map.zone_size))
    legend.push({ label: "write pointer", color: "currentColor" });
  const figures = maps.map((map) =>
    plotFigure(
      map.name,
      legend,
      (width) => crossSection(map, slider.valueAsNumber / 100, width),
      false,
    ),
  );
  slider.oninput = () => {
    shownShare.textContent = `${slider.value}% of each run`;
    for (const each of figures) each.redraw();
  };
  const input = element("label", {}, element("span", {}, "One moment, at"), slider, shownShare);
  return [
    controls(input),
    legendList(legend),
    element("div", { className: "plots small" }, ...figures),
  ];
}

/** @param {NamedMap} map @param {number} share @param {number} width @returns {Plot.PlotOptions} */
function crossSection(map, share, width) {
  const seconds = share * endOf(map);
  const views = /** @type {const} */ (["filesystem", "medium"]).filter(
    (view) => map[view].length > 0,
  );
  const bars = views.flatMap((view) =>
    STACKS[view].flatMap((state) => {
      const slices = frameAt(map[view], seconds)?.layers[state] ?? [];
      const { color } = STATES[state];
      // One more point closes the last slice.
      const closed = [...slices, ...slices.slice(-1)];
      return closed.map((percent, at) => ({ view, color, percent, x: at / slices.length }));
    }),
  );
  const pointers = frameAt(map.medium, seconds)?.pointers ?? [];
  const marker = { x: Plot.identity, fy: () => "medium" };
  return {
    ...driveAxis(map, width),
    height: 66 + 60 * views.length,
    y: { domain: [0, 100], ticks: [], label: `at ${figure(seconds)} s`, labelArrow: "none" },
    fy: { domain: views, label: null, padding: 0.15 },
    marks: [
      Plot.axisFy({
        anchor: "left",
        tickFormat: (view) => (view === "medium" ? "drive" : "files"),
      }),
      Plot.areaY(bars, {
        fy: "view",
        x: "x",
        y: "percent",
        z: "color",
        fill: "color",
        curve: "step-after",
      }),
      ...boundaries(map),
      Plot.dot(pointers, {
        ...marker,
        y: 100,
        symbol: "triangle",
        rotate: 180,
        r: 2.5,
        fill: "currentColor",
      }),
    ],
  };
}

/** @param {NamedMap} map @param {number} width @returns {Plot.PlotOptions} */
function driveAxis({ capacity }, width) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(capacity / 2) / 10)));
  const size = capacity / 1024 ** power;
  const ticks = d3.ticks(0, size, width / 70).map((at) => at / size);
  const label = `place on the drive (${["B", "KiB", "MiB", "GiB", "TiB"][power]})`;
  const x = {
    domain: [0, 1],
    ticks,
    label,
    tickFormat: (/** @type {number} */ at) => tick(at * size),
  };
  return { x, marginLeft: 46, marginTop: 26, marginBottom: 40, color: { type: "identity" } };
}

/** @param {NamedMap} map */
function boundaries({ zone_size }) {
  const zones = zone_size && 1 / zone_size <= MAX_BOUNDARIES ? d3.range(0, 1, zone_size) : [];
  return [Plot.ruleX(zones, { strokeOpacity: 0.25 }), Plot.frame({ strokeOpacity: 0.4 })];
}

/** @param {NamedMap} map @param {string} state */
function framesOf(map, state) {
  return [...map.filesystem, ...map.medium].filter((frame) => state in frame.layers);
}

/** With a little time after it, so that the last state shows. @param {NamedMap} map @param {string} state */
function lastChange(map, state) {
  const frames = framesOf(map, state);
  const last = String(frames.at(-1)?.layers[state]);
  const changed = frames[frames.findLastIndex((it) => String(it.layers[state]) !== last) + 1];
  return 1.15 * (changed?.seconds || endOf(map));
}

/** @param {NamedMap} map */
function endOf(map) {
  return d3.max([...map.filesystem, ...map.medium], (frame) => frame.seconds) || 1;
}

/** The latest that is no later. @param {Frame[]} frames @param {number} seconds */
function frameAt(frames, seconds) {
  return frames.findLast((frame) => frame.seconds <= seconds * (1 + Number.EPSILON));
}
