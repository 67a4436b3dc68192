// Shows what recorded offers led to, for each arm of an experiment.
import { ask } from "./api.js";
import { byId, element } from "./dom.js";

const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

function section({ title, header, rows, sentences }) {
  const table = element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
  return [
    element("h3", {}, title),
    ...(rows.length ? [element("div", { class: "scroll", tabindex: 0 }, table)] : []),
    ...sentences.map((sentence) => element("p", {}, sentence)),
  ];
}

export async function drawResults() {
  const { offers, sections } = await ask("ui/results");
  byId("results-count").textContent = offers.toLocaleString("en");
  byId("results-body").replaceChildren(...sections.flatMap(section));
  byId("results").hidden = false;
}
