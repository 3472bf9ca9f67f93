// Building blocks of the page. Strings become text nodes here, so no view ever parses HTML.

/** An element from "tag.class.class", an optional object of attributes, and children. */
export function el(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null) element.setAttribute(name, value);
  }
  fill(element, ...children);
  return element;
}

/** Replace an element's children. Arrays are flattened; null and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
}

const lastShown = new WeakMap();

/** Fill with `build(data)` unless the data is as before, which keeps focus, scroll and selection. */
export function refill(element, data, build) {
  const key = JSON.stringify(data);
  if (lastShown.get(element) === key) return;
  lastShown.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement;
  fill(element, build(data));
  if (focused) {
    const links = [...element.querySelectorAll("a")];
    links.find((link) => link.href === focused.href)?.focus({ preventScroll: true });
  }
}

export function button(label, onclick) {
  return el("button.button", { type: "button", onclick }, label);
}

/** What stands in place of content: `kind` is "empty", "loading" or "error". */
export function placeholder(kind, title, ...explanation) {
  const role = kind === "error" ? "alert" : "status";
  return el(`div.placeholder.${kind}`, { role }, el("strong", title), explanation);
}

/** A heading, with anything else pushed to the far end of its line. */
export function heading(tag, title, ...aside) {
  return el("div.heading", el(tag, title), el("div.aside", aside));
}

/** Labelled values, from [label, value, optional note] rows. */
export function facts(rows) {
  const fact = ([label, value, note]) =>
    el("div", el("dt", label), el("dd", value), note ? el("dd.note", note) : null);
  return el("dl.facts", rows.map(fact));
}

/** A word with a coloured dot: `tone` is "good", "wait", "bad" or "off". */
export function badge(tone, label) {
  return el(`span.badge.${tone}`, label);
}

/** Let arrow keys, Home and End move the focus among the `selector` elements of `container`. */
export function arrowKeys(container, selector, back, forward) {
  container.addEventListener("keydown", (event) => {
    const items = [...container.querySelectorAll(selector)];
    const at = items.indexOf(event.target);
    const to = { [back]: at - 1, [forward]: at + 1, Home: 0, End: items.length - 1 }[event.key];
    if (at < 0 || !items[to] || event.altKey || event.metaKey) return;
    event.preventDefault();
    items[to].focus();
    items[to].click();
  });
}

/** Mark one of `items` as current, and make it the only one that the Tab key stops at. */
export function markCurrent(items, current) {
  for (const item of items) {
    item.setAttribute("aria-current", item === current);
    item.tabIndex = item === (current ?? items[0]) ? 0 : -1;
  }
}
