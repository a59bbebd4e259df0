// A plot with its title and legend, which fits its place and can be saved.

import * as Plot from "@observablehq/plot";
import * as d3 from "d3";
import { element } from "./dom.js";

/** They suit a light page and a dark one. Those that look alike are far apart in the order. */
export const COLORS = [0, 1, 2, 4, 6, 7, 5, 8, 3, 9].map((at) => d3.schemeObservable10[at]);
export const LETTER_WIDTH = 7;
const LINE_HEIGHT = 20;

/** @param {string[]} labels @returns {Swatch[]} */
export function swatchesFor(labels) {
  return labels.map((label, index) => ({ label, color: COLORS[index] }));
}

/** @param {Swatch[]} legend */
export function legendList(legend) {
  const items = legend.map(({ label, color }) => {
    const swatch = element("i");
    swatch.style.background = color;
    return element("li", {}, swatch, label);
  });
  return element("ul", { className: "legend" }, ...items);
}

/**
 * @param {string} title
 * @param {Swatch[]} legend
 * @param {(width: number) => Plot.PlotOptions} options
 * @param {boolean} showsLegend False where several plots share one. A saved plot always has it.
 */
export function plotFigure(title, legend, options, showsLegend = true) {
  const holder = element("div", { className: "plot" });
  let drawnWidth = 0;
  const redraw = () => {
    drawnWidth = holder.clientWidth;
    if (drawnWidth === 0) return;
    const settings = { width: drawnWidth, style: { fontSize: "12px" }, ariaLabel: title };
    holder.replaceChildren(Plot.plot({ ...settings, ...options(drawnWidth) }));
  };
  // Drawing changes the height, which an observer may not do while it is being told.
  const later = () => requestAnimationFrame(() => holder.clientWidth !== drawnWidth && redraw());
  new ResizeObserver(later).observe(holder);
  const onclick = () => save(title, legend, /** @type {SVGSVGElement} */ (holder.firstChild));
  const button = element("button", { onclick }, "Save SVG");
  const caption = element("figcaption", {}, element("span", {}, title), button);
  const shownLegend = showsLegend && legend.length > 1 && legendList(legend);
  return Object.assign(element("figure", {}, caption, shownLegend, holder), { redraw });
}

/** @param {string} title @param {Swatch[]} legend @param {SVGSVGElement} plot */
function save(title, legend, plot) {
  const top = LINE_HEIGHT * (legend.length + 1.5);
  const longest = d3.max([title, ...legend.map((it) => it.label)], (text) => text.length) ?? 0;
  const width = Math.max(plot.width.baseVal.value, (longest + 4) * LETTER_WIDTH);
  const { color, backgroundColor } = getComputedStyle(document.body);
  const svg = d3
    .create("svg")
    .attr("width", width)
    .attr("height", plot.height.baseVal.value + top);
  svg.attr("style", `color: ${color}; fill: ${color}; font: 12px sans-serif`);
  svg.append("rect").attr("width", "100%").attr("height", "100%").attr("fill", backgroundColor);
  svg.append("text").attr("x", 6).attr("y", 16).attr("font-weight", "bold").text(title);
  legend.forEach((swatch, index) => {
    const row = svg.append("g").attr("transform", `translate(6,${LINE_HEIGHT * (index + 1.3)})`);
    row.append("rect").attr("width", 12).attr("height", 12).attr("fill", swatch.color);
    row.append("text").attr("x", 18).attr("y", 10).text(swatch.label);
  });
  svg.append(() => /** @type {SVGSVGElement} */ (plot.cloneNode(true))).attr("y", top);
  const text = new XMLSerializer().serializeToString(/** @type {Node} */ (svg.node()));
  const href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
  element("a", { href, download: `${title.replace(/[^\w.]+/g, "-").slice(0, 100)}.svg` }).click();
}

/** Short enough for an axis. @param {number} value */
export function tick(value) {
  return d3.format(Math.abs(value) >= 1e3 ? "~s" : "~g")(value);
}
