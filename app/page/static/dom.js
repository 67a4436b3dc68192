// Builds elements. Text only ever becomes a text node, so nothing in a catalog can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child !== null));
  return node;
}

const COLOURS = 8;

/** Gives a node the colour of the history entry at this place. */
export function coloured(node, place) {
  if (place !== null) node.style.setProperty("--c", `var(--c${place % COLOURS})`);
  return node;
}

/** A letter goes with each colour, for those who cannot tell the colours apart. */
export function badge(place) {
  const letter = place === null ? "–" : String.fromCharCode(65 + place);
  return coloured(element("span", { class: "badge", "aria-hidden": "true" }, letter), place);
}

export const name = (text, more = "") =>
  element("span", { class: `name ${more}`, title: text, dir: "auto" }, text);

export function chip(text, remove, place = null) {
  const button = element("button", { type: "button", "aria-label": `Remove ${text}` }, "×");
  button.addEventListener("click", remove);
  const mark = place === null ? null : badge(place);
  return coloured(element("li", { class: "chip" }, mark, name(text), button), place);
}

export function percent(share) {
  if (share === null) return "–";
  if (share > 0 && share < 1e-4) return "<0.01%";
  return `${(100 * share).toFixed(share < 0.01 && share > 0 ? 2 : 1)}%`;
}

/** A few of an item's attributes, those in `first` before the others. */
export function details(item, first = []) {
  const names = new Set([...first, "price", ...Object.keys(item.attributes)]);
  const shown = [...names].flatMap((key) => {
    const value = Object.hasOwn(item.attributes, key) ? item.attributes[key] : null;
    if (value === null || value === item.name) return [];
    return typeof value === "string" && !first.includes(key) ? value : `${key} ${value}`;
  });
  return shown.slice(0, 3).join(" · ");
}
