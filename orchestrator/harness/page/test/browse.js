// Opens the report of tests/host/page.rs in Chromium, and uses it as a reader would.
// Usage: node browse.js RESULTS_FOLDER. $CHROMIUM names the browser, if it is not on the PATH.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const folder = process.argv[2];
const report = pathToFileURL(join(folder, "report.html")).href;
const onPath = (process.env.PATH ?? "").split(delimiter).map((it) => join(it, "chromium"));
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
assert(executablePath, "found no chromium; run ci/setup test");

const browser = await chromium.launch({
  executablePath,
  args: ["--disable-gpu", "--disable-quic"],
});
const page = await browser.newPage({ offline: true, viewport: { width: 1200, height: 900 } });
/** @type {string[]} */
const complaints = [];
page.on("console", (message) => complaints.push(`console: ${message.text()}`));
page.on("pageerror", (error) => complaints.push(`error: ${error.stack}`));
page.on("dialog", (dialog) => complaints.push(`dialog: ${dialog.message()}`));
page.on("request", (request) => {
  if (request.url() !== report) complaints.push(`request: ${request.url()}`);
});
page.setDefaultTimeout(120_000);

/** @param {string} selector */
const texts = (selector) => page.locator(selector).allTextContents();
/** Waits until every plot has been drawn to the width of its place. */
const drawn = () =>
  page.waitForFunction(() =>
    [...document.querySelectorAll(".plot")].every(
      (it) => it.querySelector("svg")?.getAttribute("width") === String(it.clientWidth),
    ),
  );
/** @param {string} label @param {string} choice */
const choose = async (label, choice) => {
  await page.getByLabel(label, { exact: true }).selectOption(choice);
  await drawn();
};

async function checkComparison() {
  /** @type {{runs: {metrics: Record<string, number>}[]}} */
  const { runs } = JSON.parse(readFileSync(join(folder, "results.json"), "utf8"));
  const [a, b] = runs.map((run) => run.metrics["reading.work.mean_ms"]);
  const [shown] = await texts("#comparison tbody td:nth-child(5)");
  const [mean, margin] = shown.split(" ± ").map(Number);
  // With two seeds, Student's factor is 12.706 and the standard error is half their distance.
  assert(Math.abs(mean / ((a + b) / 2) - 1) < 0.01, shown);
  assert(Math.abs(margin - (12.706 * Math.abs(a - b)) / 2) < mean / 100, shown);

  assert.deepEqual(await texts("#comparison figure:first-child li"), ["shingled", "zoned"]);
  await choose("Compare by", "drive");
  assert.deepEqual(await texts("#comparison figure:first-child li"), ["best-fit", "next-fit"]);
  await choose("Also show", "drive.writes");
  assert.equal(await page.locator("#comparison svg").count(), 3);
}

async function checkSortingAndFilters() {
  const column = async () => (await texts("#runs tbody td:nth-child(6)")).map(Number);
  const ascending = (await column()).sort((a, b) => a - b);
  const head = page.locator("#runs th").getByRole("button", { name: "mean_ms" });
  await head.click();
  assert.deepEqual(await column(), ascending);
  await head.click();
  assert.deepEqual(await column(), ascending.reverse());
  await page.getByLabel("Search").fill("next zoned");
  assert.equal((await column()).length, 2);
  await choose("drive", "shingled");
  assert.deepEqual(await texts("#runs tbody td:nth-child(2)"), Array(4).fill("shingled"));
}

async function checkDriveLatencies() {
  const titles = async () =>
    (await texts("#drive-latency figcaption")).map((it) => it.replace("Save SVG", ""));
  const both = (/** @type {string} */ subject) =>
    ["Distribution", "Tail"].map((plot) => `${plot} of ${subject}`);
  const ofTheRun = ["reads", "writes"].flatMap((kind) => both(`${kind} in the whole run`));
  assert.deepEqual(await titles(), ofTheRun);
  assert.equal(await page.locator("#drive-latency [aria-label=line] path").count(), 8);
  await choose("During", "step 6 (raw: io)");
  assert.deepEqual(await titles(), both("reads in step 6 (raw: io)"));
}

async function checkCharts() {
  await choose("Step", "step 4 (reading: read_files)");
  assert.match((await texts("#latency figcaption"))[0], /read_files/);
  assert.equal(await page.locator("#latency figure:first-child [aria-label=line] path").count(), 2);
  assert.equal(await page.locator("#throughput svg").count(), 2);
  const pictures = () =>
    page.locator("#maps image").evaluateAll((all) => all.map((it) => it.getAttribute("href")));
  const live = await pictures();
  await choose("Show", "damaged");
  assert.equal(new Set([...live, ...(await pictures())]).size, 4, "two allocators, two states");

  await choose("drive", "zoned");
  const pointers = page.locator("#maps [aria-label=dot] path");
  assert((await pointers.count()) >= 2);
  await page.getByRole("slider").fill("0");
  assert.equal(await pointers.count(), 0);
}

async function checkHostileText() {
  const name = "</script><img src=x onerror=alert(1)>";
  const [first] = await texts("#trouble details");
  for (const part of [name, "but work.ops is 5", "run hostile.yaml --only", "== step 1"]) {
    assert(first.includes(part), `no ${part} in ${first}`);
  }
  await page.locator("nav button").last().click();
  await drawn();
  assert.deepEqual(await texts("article h2"), [name]);
  assert.deepEqual(await texts("#runs tbody td:first-child"), [`<b>'"&\\n\\u{1b}`, "]]></svg>"]);
  assert.equal(await page.locator("img, b").count(), 0);

  const download = page.waitForEvent("download");
  await page.locator("#latency").getByRole("button", { name: "Save SVG" }).first().click();
  const svg = readFileSync(await (await download).path(), "utf8");
  const saved = await page.evaluate((text) => {
    const root = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
    return [root.namespaceURI, root.querySelector("parsererror"), root.textContent];
  }, svg);
  assert.deepEqual(saved.slice(0, 2), ["http://www.w3.org/2000/svg", null]);
  assert.match(String(saved[2]), /Distribution.*\]\]><\/svg>.*latency \(ms\)/s);
}

async function checkNarrowAndDark() {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.equal(await background(), "rgb(255, 255, 255)");
  await page.emulateMedia({ colorScheme: "dark" });
  assert.equal(await background(), "rgb(21, 23, 27)");
  await page.setViewportSize({ width: 360, height: 700 });
  await page.locator("nav button").first().click();
  await drawn();
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
}

try {
  await page.goto(report);
  assert.deepEqual(complaints, []);
  assert.deepEqual(await texts("h1 .badge"), ["8 passed", "2 failed"]);
  await drawn();
  await checkComparison();
  await checkSortingAndFilters();
  await checkDriveLatencies();
  await checkCharts();
  await checkHostileText();
  await checkNarrowAndDark();
} finally {
  await browser.close();
  assert.deepEqual(complaints, []);
}
