// Builds elements. Text only ever becomes a text node, so no name can turn into markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[NoInfer<Tag>]>} properties
 * @param {...(Node | string | null | false)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

/** @param {string} text */
export function note(text) {
  return element("p", { className: "note" }, text);
}

/** @param {Verdict} verdict @param {string} text */
export function badge(verdict, text = verdict) {
  return element("span", { className: `badge ${verdict}` }, text);
}

/**
 * A menu that calls `changed` with the index of the choice.
 * @param {string} label
 * @param {string[]} choices
 * @param {(index: number) => void} changed
 */
export function menu(label, choices, changed, chosen = 0) {
  const select = element("select", {
    ariaLabel: label,
    onchange: () => changed(select.selectedIndex),
  });
  for (const choice of choices) select.append(element("option", {}, choice));
  select.selectedIndex = chosen;
  return element("label", {}, element("span", {}, label), select);
}

/** @param {...(Node | null | false)} inputs */
export function controls(...inputs) {
  return element("div", { className: "controls" }, ...inputs);
}

/** @param {string} id @param {string} title @param {...(Node | null | false)} content */
export function section(id, title, ...content) {
  return element("section", { id }, element("h3", {}, title), ...content);
}

/**
 * Shows the first `step` of `items` in `holder`, and gives a button for more. Ten thousand rows at
 * once would take seconds to lay out.
 * @template Item
 * @param {HTMLElement} holder
 * @param {Item[]} items
 * @param {number} step
 * @param {(item: Item, index: number) => Node} show
 */
export function showSome(holder, items, step, show) {
  const more = element("button", { className: "more", onclick: () => add() });
  const add = () => {
    const shown = holder.childElementCount;
    const next = items.slice(shown, shown + Math.max(step, shown));
    holder.append(...next.map((item, index) => show(item, shown + index)));
    more.textContent = `Show more (${holder.childElementCount} of ${items.length} shown)`;
    more.hidden = holder.childElementCount === items.length;
  };
  holder.replaceChildren();
  add();
  return more;
}
