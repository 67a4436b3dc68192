// The controls for k, the objective, the mode, caps and filters, and the request fields that they make.
import { byId, chip, element } from "./dom.js";

const SIGNS = { $eq: "is", $ne: "is not", $lte: "≤", $gte: "≥", $lt: "<", $gt: ">" };
const isNumeric = (kind) => kind === "integer" || kind === "number";
const option = (value, text = value) => element("option", { value }, text);

export class Rules {
  #kinds = new Map();
  #seen = [];
  #caps = new Map();
  #conditions = [];
  #usualMode;
  #changed;

  constructor(changed) {
    this.#changed = changed;
    byId("k").addEventListener("input", () => byId("k").validity.valid && changed());
    byId("objective").addEventListener("change", changed);
    byId("mode").addEventListener("change", changed);
    byId("filter-name").addEventListener("change", () => this.#fitFilter());
    this.#onSubmit("cap-form", () => this.#caps.set(byId("cap-name").value, +byId("cap-most").value));
    this.#onSubmit("filter-form", () => {
      const [name, operator, text] = ["name", "operator", "value"].map((id) => byId(`filter-${id}`).value);
      const kind = this.#kinds.get(name);
      const value = isNumeric(kind) ? +text : kind === "boolean" ? text === "true" : text;
      this.#conditions.push([name, operator, value]);
      byId("filter-value").value = "";
    });
  }

  /** Offers the controls that this index's attributes allow, and starts at the server's mode. */
  fit({ attributes, mode }) {
    if (mode !== this.#usualMode) byId("mode").value = this.#usualMode = mode;
    const kinds = new Map(Object.entries(attributes));
    if (kinds.size && JSON.stringify([...kinds]) === JSON.stringify([...this.#kinds])) return;
    this.#kinds = kinds;
    for (const control of ["cap", "filter"]) {
      byId(`${control}-form`).hidden = !kinds.size;
      byId(`${control}-name`).replaceChildren(...[...kinds.keys()].map((name) => option(name)));
      const usual = [...kinds.keys()].find((name) => /categor|brand|genre/i.test(name));
      if (usual) byId(`${control}-name`).value = usual;
    }
    byId("objective").options[1].disabled = !kinds.has("price");
    this.#fitFilter();
  }

  /** Suggests filter values from these items. */
  suggest(items) {
    this.#seen = items;
    const name = byId("filter-name").value;
    const values = this.#kinds.get(name) === "boolean" ? [true, false] : items.flatMap((item) => item.attributes[name] ?? []);
    byId("filter-values").replaceChildren(...[...new Set(values)].sort().map((value) => option(value, "")));
  }

  get names() {
    return [...this.#caps.keys(), ...this.#conditions.map(([name]) => name)];
  }

  get fields() {
    const fields = { k: byId("k").validity.valid ? +byId("k").value : 10 };
    const tests = this.#conditions.map(([name, operator, value]) => ({
      [name]: operator === "$eq" ? value : { [operator]: value },
    }));
    if (tests.length) fields.filter = tests.length > 1 ? { $and: tests } : tests[0];
    if (this.#caps.size) fields.max_per = Object.fromEntries(this.#caps);
    if (byId("objective").value !== "conversion") fields.objective = byId("objective").value;
    if (byId("mode").value !== this.#usualMode) fields.mode = byId("mode").value;
    return fields;
  }

  #fitFilter() {
    const kind = this.#kinds.get(byId("filter-name").value);
    const signs = Object.entries(SIGNS).slice(0, isNumeric(kind) ? undefined : 2);
    byId("filter-operator").replaceChildren(...signs.map((pair) => option(...pair)));
    Object.assign(byId("filter-value"), {
      value: "",
      type: isNumeric(kind) ? "number" : "text",
      step: "any",
      pattern: kind === "boolean" ? "true|false" : ".*",
      placeholder: kind === "boolean" ? "true or false" : "value",
    });
    this.suggest(this.#seen);
  }

  #onSubmit(id, add) {
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      add();
      this.#update();
    });
  }

  #update() {
    const removable = (text, remove) =>
      chip(text, () => {
        remove();
        byId("filter-name").focus();
        this.#update();
      });
    byId("rules").replaceChildren(
      ...[...this.#caps].map(([name, most]) => removable(`at most ${most} per ${name}`, () => this.#caps.delete(name))),
      ...this.#conditions.map(([name, operator, value], place) =>
        removable(`${name} ${SIGNS[operator]} ${value}`, () => this.#conditions.splice(place, 1)),
      ),
    );
    this.#changed();
  }
}
