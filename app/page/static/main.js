// Holds the history, and asks for a new comparison whenever it or a rule changes.
import { ask, curl, hasKey, latestOnly, useKey } from "./api.js";
import { byId, chip, element, percent } from "./dom.js";
import { drawResults } from "./results.js";
import { Rules } from "./rules.js";
import { setUpSearch } from "./search.js";
import { drawSets } from "./sets.js";

const MOST_ENTRIES = 24;
const REFRESH_MS = 10_000;
const askComparison = latestOnly();
const rules = new Rules(() => attempt(compare));
let entries = [];
let shoppers = 0;
let index;

function fail(error) {
  const needsKey = error.status === 401;
  if (needsKey && byId("key-form").hidden) {
    [byId("key-form").hidden, byId("app").hidden] = [false, true];
    byId("key").focus();
  }
  if (needsKey && hasKey()) byId("key-note").textContent = "That key was refused.";
  Object.assign(byId("error"), { hidden: needsKey, textContent: error.message });
}

const attempt = (work) => work().catch(fail);

async function describe() {
  index = await ask("index");
  const fact = (value, text, more = {}) => element("li", more, element("b", {}, value), ` ${text}`);
  const audit = index.audit;
  const quality = (index.mode === "lss" && index.lss_quality) || index.quality;
  const facts = [
    fact(index.items.toLocaleString("en"), "items"),
    fact(percent(quality.mean), "of exact at build", { title: "The search against exhaustive greedy" }),
  ];
  if (audit.quality !== null) {
    const low = { class: audit.quality < quality.target - 0.01 ? "low" : "", id: "audit" };
    facts.push(fact(percent(audit.quality), `in the last ${audit.samples} audited`, low));
  } else {
    facts.push(element("li", { id: "audit" }, audit.share ? "No request audited yet" : "Audit off"));
  }
  byId("facts").replaceChildren(...facts);
  rules.fit(index);
  if (index.events) attempt(drawResults);
}

async function compare() {
  const request = { history: entries, ...rules.fields };
  const comparison = await askComparison("ui/compare", request);
  if (!comparison) return;
  entries = comparison.history.map((item) => item.id);
  const remove = (id) => () => {
    byId("search").focus({ preventScroll: true });
    setHistory(entries.filter((entry) => entry !== id));
  };
  byId("history").replaceChildren(...comparison.history.map((item, place) => chip(item.name, remove(item.id), place)));
  drawSets(comparison, { available: index.available, objective: request.objective ?? "conversion", ruled: rules.names, take });
  rules.suggest([...comparison.history, ...Object.values(comparison.sets).flatMap((set) => set.items)]);
  byId("curl").textContent = curl({ ...request, history: entries });
  byId("copy").textContent = "Copy";
  byId("error").hidden = true;
}

/** The address keeps the history, in the part that is not sent to the server. */
function setHistory(ids) {
  entries = [...new Set(ids)].slice(-MOST_ENTRIES);
  history.replaceState(null, "", `#${new URLSearchParams(entries.map((id) => ["item", id]))}`);
  return attempt(compare);
}

const take = (id) => setHistory([...entries.filter((entry) => entry !== id), id]);

async function sample() {
  await setHistory((await ask(`ui/shopper?seed=${shoppers++}`)).history);
}

async function start() {
  await describe();
  [byId("key-form").hidden, byId("app").hidden] = [true, false];
  const given = new URLSearchParams(location.hash.slice(1)).getAll("item");
  await (given.length ? setHistory(given) : sample());
}

setUpSearch(take, fail);
byId("sample").addEventListener("click", () => attempt(sample));
byId("clear").addEventListener("click", () => setHistory([]));
byId("copy").addEventListener("click", async () => {
  getSelection().selectAllChildren(byId("curl"));
  // The clipboard is there only on localhost and over HTTPS.
  const copied = await navigator.clipboard?.writeText(byId("curl").textContent).then(() => true, () => false);
  byId("copy").textContent = copied ? "Copied" : "Selected";
});
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  useKey(byId("key").value.trim());
  attempt(start);
});
addEventListener("hashchange", () => attempt(start));
setInterval(() => document.hidden || byId("app").hidden || attempt(describe), REFRESH_MS);
attempt(start);
