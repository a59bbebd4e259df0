// A table that sorts by any column.

import { element, showSome } from "./dom.js";

const ROWS_AT_FIRST = 25;
const collator = new Intl.Collator("en", { numeric: true });

/** @template Row @param {Column<Row>[]} columns @param {Row[]} rows */
export function sortableTable(columns, rows) {
  const [body, footer] = [element("tbody"), element("div")];
  /** @param {Column<Row>} column */
  const styleOf = (column) => ({ className: column.isFigure ? "figure" : "" });
  /** @param {Row} row */
  const showRow = (row) =>
    element("tr", {}, ...columns.map((it) => element("td", styleOf(it), it.show(row))));
  /** @param {Row[]} sorted */
  const fill = (sorted) => footer.replaceChildren(showSome(body, sorted, ROWS_AT_FIRST, showRow));
  const heads = columns.map((column) => {
    const onclick = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      for (const other of heads) other.ariaSort = null;
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      const keyed = rows.map((row) => ({ row, key: column.sortBy(row) }));
      fill(keyed.sort((a, b) => order(a.key, b.key, sign)).map(({ row }) => row));
    };
    // A metric's name may break after each of its dots.
    const title = column.title.split(/(?<=\.)/).flatMap((part) => [element("wbr"), part]);
    const head = element("th", styleOf(column), element("button", { onclick }, ...title));
    return head;
  });
  fill(rows);
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...heads)), body);
  return element("div", {}, element("div", { className: "scroller", tabIndex: 0 }, table), footer);
}

/**
 * What has no value comes last in both directions.
 * @param {string | number | null} a @param {string | number | null} b @param {number} sign
 */
function order(a, b, sign) {
  if (a === null || b === null) return Number(a === null) - Number(b === null);
  return sign * (Number(a) - Number(b) || collator.compare(String(a), String(b)));
}
