// Draws the three sets, and says in a sentence how they differ.
import { badge, byId, coloured, details, element, name, percent } from "./dom.js";

const ABOUT = {
  offerset: ["offerset", "Chooses the slots together, for the whole history"],
  mean: ["Mean", "Nearest neighbours of the history's average"],
  last: ["Last", "Nearest neighbours of the latest item"],
};

const money = (amount) => amount.toLocaleString("en", { maximumSignificantDigits: 3 });
const duration = (ms) => (ms < 1 ? `${Math.round(1000 * ms)} µs` : `${ms.toFixed(1)} ms`);

function figures(set, available) {
  const pairs = [
    ["conversion", percent(set.conversion)],
    ...(set.revenue === null ? [] : [["revenue", money(set.revenue)]]),
    ["time", duration(set.took_ms)],
    ["catalog read", percent(set.candidates / Math.max(1, available))],
  ];
  const figure = ([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value));
  return element("dl", { class: "figures" }, ...pairs.map(figure));
}

function coverage(set, history, highest) {
  const rows = history.map((entry, place) => {
    const bar = element("span");
    bar.style.width = `${(100 * set.coverage[place]) / highest}%`;
    const value = element("span", { class: "value" }, percent(set.coverage[place]));
    const track = element("span", { class: "track" }, bar);
    return coloured(element("li", {}, badge(place), name(entry.name), track, value), place);
  });
  return [element("h3", {}, "Chance of a purchase, for each interest"), element("ul", { class: "coverage" }, ...rows)];
}

function offer(item, history, ruled, take) {
  const about = details(item, ruled);
  const text = element("span", { class: "text" }, name(item.name), about ? name(about, "note") : null);
  const reason = item.because === null ? "" : `, because of ${history[item.because].name}, `;
  const chance = item.probability === null ? null : element("span", { class: "value" }, percent(item.probability));
  const button = element("button", { type: "button" }, badge(item.because), text, element("span", { class: "unseen" }, reason), chance);
  button.addEventListener("click", async () => {
    const set = button.closest(".set").id;
    await take(item.id);
    byId(set)?.querySelector(".offers button")?.focus({ preventScroll: true });
  });
  return element("li", {}, button);
}

function verdict({ history, sets }, objective) {
  const { offerset, ...lists } = sets;
  if (!offerset.items.length) return ["No item is left to offer under these rules."];
  if (!history.length) return ["Without a history, the offer is the most popular items."];
  if (history.length === 1) return ["With one interest, a nearest-neighbour list does well. Add another item."];
  const shown = (set) => (objective === "revenue" ? money(set.revenue) : percent(set.conversion));
  const ratio = offerset[objective] / Math.max(lists.mean[objective], lists.last[objective]);
  return [
    `By the model, the set's ${objective} is `,
    element("b", {}, shown(offerset)),
    `, against ${shown(lists.mean)} for Mean and ${shown(lists.last)} for Last`,
    ...(ratio < 1000 ? [": ", element("b", {}, `${ratio.toFixed(2)}×`), " the better list."] : ["."]),
  ];
}

function sources(explain) {
  const parts = Object.entries(explain).map(
    ([source, { picks, candidates }]) => `${source}: ${picks.length} of ${candidates.toLocaleString("en")}`,
  );
  return parts.length ? `Where offerset's picks came from, out of each source's candidates. ${parts.join(" · ")}` : "";
}

export function drawSets(comparison, { available, objective, ruled, take }) {
  const { history, sets } = comparison;
  const highest = Math.max(1e-300, ...Object.values(sets).flatMap((set) => set.coverage));
  const cards = Object.entries(sets).map(([key, set]) =>
    element(
      "section",
      { id: `set-${key}`, class: `panel set ${key === "offerset" ? "ours" : ""}`, "aria-label": ABOUT[key][0] },
      element("h2", {}, ABOUT[key][0]),
      element("p", { class: "note" }, ABOUT[key][1], set.degraded ? " (a shard did not answer)" : ""),
      figures(set, available),
      ...(history.length ? [element("div", { class: "slots" }, ...set.items.map((item) => badge(item.because)))] : []),
      ...(history.length ? coverage(set, history, highest) : []),
      element("h3", {}, history.length ? "The offer, and each item's chance. Click one to take it" : "The offer. Click an item to take it"),
      element("ol", { class: "offers" }, ...set.items.map((item) => offer(item, history, ruled, take))),
    ),
  );
  byId("sets").replaceChildren(...cards);
  byId("sources").textContent = sources(comparison.explain);
  byId("verdict").replaceChildren(...verdict(comparison, objective));
}
