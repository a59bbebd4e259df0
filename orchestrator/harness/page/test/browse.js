// Uses the report of several scenarios as a reader would.

import assert from "node:assert/strict";
import { check, choose, drawn, page, report, runs, saved, texts } from "./browser.js";

/** @param {string} table @param {string} title */
const column = (table, title) => texts(`${table} td[data-title="${title}"]`);
/** @param {string} words */
const search = (words) => page.getByLabel("Search").fill(words);
/** The colour of each series in the first legend within a part. @param {string} part */
const colors = async (part) =>
  Object.fromEntries(
    await page
      .locator(`${part} figure:first-child li`)
      .evaluateAll((all) =>
        all.map((it) => [it.textContent, it.querySelector("i")?.style.background]),
      ),
  );
/** @param {number} index */
const openScenario = async (index) => {
  await page.locator("nav button").nth(index).click();
  await drawn();
};

async function checkComparison() {
  assert.deepEqual(await texts("h1 .badge"), ["11 passed", "3 failed"]);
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

async function checkRanking() {
  assert.deepEqual((await texts("article h3")).slice(0, 2), ["Ranking", "Comparison"]);
  const [sentence] = await texts("#ranking .answer");
  const [first] = await column("#ranking", "cell");
  assert(sentence.startsWith("churn.work.ops_per_second: ") && sentence.includes(first), sentence);
  const rates = runs.slice(0, 8).map((run) => run.metrics["churn.work.ops_per_second"]);
  const best = Math.max(...[0, 2, 4, 6].map((at) => (rates[at] + rates[at + 1]) / 2));
  const [mean] = await column("#ranking", "mean");
  assert(Math.abs(Number(mean.replace(",", "")) / best - 1) < 0.01, mean);
  assert.match((await column("#ranking", "gap is"))[1], /^(beyond|within) noise$/);
}

async function checkKeptState() {
  const times = async () => (await column("#runs", "reading.work.mean_ms")).map(Number);
  const ascending = (await times()).sort((a, b) => a - b);
  const head = page.locator("#runs th").getByRole("button", { name: "mean_ms" });
  await head.click();
  assert.deepEqual(await times(), ascending);
  await head.click();
  assert.deepEqual(await times(), ascending.reverse());
  await page.getByLabel("Search").pressSequentially("seed=2");
  await page.getByRole("slider").fill("40");
  await choose("Show", "written");
  await choose("Also show", "drive.writes");
  const view = async () => ({
    rows: await texts("#runs tbody tr"),
    order: await texts("#runs [aria-sort=descending]"),
    inputs: await page
      .locator("input, select")
      .evaluateAll((all) => all.map((it) => /** @type {HTMLInputElement} */ (it).value)),
  });
  const unfiltered = await view();
  await choose("drive", "shingled");
  const filtered = await view();
  assert.deepEqual(
    filtered.rows,
    unfiltered.rows.filter((row) => row.includes("shingled")),
  );
  assert.deepEqual([filtered.rows.length, filtered.order], [2, ["reading.work.mean_ms"]]);
  for (const kept of ["seed=2", "40", "written", "drive.writes"])
    assert(filtered.inputs.includes(kept));

  await page.reload();
  assert.deepEqual(await view(), filtered);
  const link = page.url();
  await openScenario(1);
  await openScenario(0);
  assert.deepEqual(await view(), filtered);
  for (const _ of ["the same scenario", "the other", "the filter"]) await page.goBack();
  assert.deepEqual(await view(), unfiltered);
  await page.goto(report);
  await page.goto(link);
  assert.deepEqual(await view(), filtered);
}

async function checkSearch() {
  /** @param {string} words */
  const found = async (words) => {
    await search(words);
    return page.locator("#runs tbody tr").count();
  };
  const id = String(await page.locator("#runs a").first().getAttribute("href"));
  const hash = id.split("-").at(-2) ?? "";
  assert.match(hash, /^[0-9a-f]{10}$/);
  const counts = { "next zoned": 2, "seed=1": 4, "allocator=best": 4, passed: 8, [hash]: 0 };
  for (const [words, count] of Object.entries(counts))
    assert.equal(await found(words), count, words);
  await openScenario(1);
  assert.deepEqual(
    [await found("count=2"), await found("count=20"), await found("failed")],
    [1, 1, 1],
  );
}

async function checkOneRun() {
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.getByRole("button", { name: "metrics" }).first().click();
  assert.deepEqual((await texts("#runs dt")).sort(), Object.keys(runs[0].metrics).sort());
  await page.locator("#runs").getByRole("button", { name: "Copy" }).click();
  const copied = await page.evaluate(() => navigator.clipboard.readText());
  assert.match(copied, /smrlab run aging.yaml --only/);
}

async function checkFiltersKeepColoursAndAreNamed() {
  const before = await colors("#over-time");
  await choose("allocator", "next-fit");
  const after = await colors("#over-time");
  assert.equal(Object.keys(after).length, 2);
  assert.deepEqual({ ...before, ...after }, before);
  assert.equal((await texts("#over-time .subject"))[0], "aging, allocator=next-fit");
  await page.emulateMedia({ colorScheme: "dark" });
  const svg = await saved("#over-time");
  await page.emulateMedia({ colorScheme: "light" });
  assert.match(svg, /color="#1c2024".*fill="#fff".*aging, allocator=next-fit/s);
}

async function checkFailedCellAndNumericKey() {
  await openScenario(1);
  const plot = page.locator("#comparison svg");
  const dots = await plot
    .locator("[aria-label=dot] circle")
    .evaluateAll((all) => all.map((it) => Number(it.getAttribute("cx"))));
  // The counts are 2, 20, 30 and 50, of which 30 fails.
  assert.equal(dots.length, 3);
  assert(Math.abs((dots[1] - dots[0]) / (dots[2] - dots[0]) - 18 / 48) < 0.01, String(dots));
  assert.equal(await plot.getByText("failed").count(), 1);
  assert.equal((await column("#comparison", "work.ops"))[2], "–");
  assert("count=30 (failed)" in (await colors("#latency")));

  await choose("count", "30");
  assert.equal(await plot.locator("[aria-label=rect] rect").count(), 0);
  assert.equal(await plot.getByText("failed").count(), 1);
}

async function checkDriveLatencies() {
  await choose("drive", "shingled");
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
  await choose("drive", "shingled");
  await choose("Step", "step 4 (reading: read_files)");
  assert.match((await texts("#latency figcaption"))[0], /read_files/);
  assert.equal(await page.locator("#latency figure:first-child [aria-label=line] path").count(), 2);
  assert.equal(await page.locator("#over-time svg").count(), 4);
  const pictures = () =>
    page.locator("#maps image").evaluateAll((all) => all.map((it) => it.getAttribute("href")));
  const live = await pictures();
  await choose("Show", "damaged");
  assert.equal(new Set([...live, ...(await pictures())]).size, 4, "two allocators, two states");

  await choose("drive", "zoned");
  const pointers = page.locator("#maps [aria-label=dot] path");
  assert((await pointers.count()) >= 2);
  // Each map ends with its own run, and the longer one fills its plot.
  const heights = await page
    .locator("#maps image")
    .evaluateAll((all) => all.map((it) => Number(it.getAttribute("height"))));
  const zoned = runs.filter((_, at) => at === 2 || at === 6);
  const [first, second] = zoned.map((run) => run.metrics["drive.model_seconds"]);
  assert(Math.abs(heights[0] / heights[1] - first / second) < 0.02, String(heights));
  await page.getByRole("slider").fill("0");
  assert.equal(await pointers.count(), 0);
}

async function checkHostileText() {
  const name = "</script><img src=x onerror=alert(1)>";
  const [, first] = await texts("#trouble details");
  for (const part of [name, "but work.ops is 5", "run hostile.yaml --only", "== step 1"]) {
    assert(first.includes(part), `no ${part} in ${first}`);
  }
  await page.locator("nav button").last().click();
  await drawn();
  assert.deepEqual(await texts("article h2"), [name]);
  assert.deepEqual(await texts("#runs tbody td:first-child"), [`<b>'"&\\n\\u{1b}`, "]]></svg>"]);
  assert.equal(await page.locator("img, b").count(), 0);

  const svg = await saved("#latency");
  const parsed = await page.evaluate((text) => {
    const root = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
    return [root.namespaceURI, root.querySelector("parsererror"), root.textContent];
  }, svg);
  assert.deepEqual(parsed.slice(0, 2), ["http://www.w3.org/2000/svg", null]);
  assert.match(String(parsed[2]), /Distribution.*\]\]><\/svg>.*latency \(ms\)/s);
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
  const cutOff = await page
    .locator("td")
    .evaluateAll((all) => all.filter((it) => it.getBoundingClientRect().right > innerWidth).length);
  assert.equal(cutOff, 0);
}

await check(
  checkComparison,
  checkRanking,
  checkKeptState,
  checkSearch,
  checkOneRun,
  checkFiltersKeepColoursAndAreNamed,
  checkFailedCellAndNumericKey,
  checkDriveLatencies,
  checkCharts,
  checkHostileText,
  checkNarrowAndDark,
);
