// What the reader has chosen. It lives in the address, so that a reload, Back and a link restore it.

const choices = () => new URLSearchParams(location.hash.slice(1));

/** @param {string} name */
export function chosen(name) {
  return choices().get(name);
}

/**
 * Typing and dragging are `continued`, so that Back does not go through each key and pixel.
 * @param {Record<string, string | null>} changes `null` returns to the default.
 */
export function choose(changes, continued = false) {
  const all = choices();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) all.delete(name);
    else all.set(name, value);
  }
  const what = continued ? Object.keys(changes).join() : null;
  const method = continued && history.state === what ? "replaceState" : "pushState";
  history[method](what, "", `#${all}`);
}

/** Replaces all choices. @param {string} hash */
export function goTo(hash) {
  history.pushState(null, "", hash);
}
