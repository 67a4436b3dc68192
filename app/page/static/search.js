// The search box: a combobox that works by mouse, touch and keyboard.
import { latestOnly } from "./api.js";
import { byId, details, element, name } from "./dom.js";

const PAUSE_MS = 120;

export function setUpSearch(pick, fail) {
  const [input, list, note] = ["search", "matches", "search-note"].map(byId);
  const ask = latestOnly();
  let items = [];
  let active = 0;
  let timer;

  function show(open) {
    byId("popup").hidden = !open;
    input.setAttribute("aria-expanded", open);
    [...list.children].forEach((row, place) => row.setAttribute("aria-selected", place === active));
    input.removeAttribute("aria-activedescendant");
    if (open && items.length) input.setAttribute("aria-activedescendant", `match-${active}`);
  }

  function choose(item) {
    input.value = "";
    show(false);
    pick(item.id);
  }

  function option(item, place) {
    const about = name([details(item), `id ${item.id}`].filter(Boolean).join(" · "), "note");
    const row = element("li", { id: `match-${place}`, role: "option" }, name(item.name), about);
    row.addEventListener("mousedown", (event) => event.preventDefault()); // the box keeps the focus
    row.addEventListener("click", () => choose(item));
    return row;
  }

  async function search() {
    const text = input.value;
    const found = await ask(`ui/search?${new URLSearchParams({ q: text })}`);
    if (!found || text !== input.value) return;
    [items, active] = [found.items, 0];
    list.replaceChildren(...items.map(option));
    const none = items.length ? "" : "Nothing matches.";
    note.textContent = found.partial ? `${none} Only part of the catalog was searched.` : none;
    show(text.trim() !== "" && document.activeElement === input);
  }

  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => search().catch(fail), PAUSE_MS);
  });
  input.addEventListener("blur", () => show(false));
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: items.length - 1 }[event.key];
    if (event.key === "Escape") show(false);
    if (!items.length || !input.value) return;
    if (event.key === "Enter" && !byId("popup").hidden) choose(items[active]);
    if (step === undefined) return;
    event.preventDefault();
    active = (active + step) % items.length;
    show(true);
  });
}
