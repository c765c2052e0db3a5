// A slider and a number box for each parameter and initial value.

import { $, html } from "../shared/dom.js";
import { roundUp, rounded } from "../shared/numbers.js";
import { change, state, watch, writeAddress } from "../shared/state.js";

let rows = [];

// A track says where a value lies on its slider, and which value a position means.

function evenTrack({ min, max }, value) {
  const reach = roundUp(Math.abs(value) * 3 || 1);
  const high = max != null && (!value || max <= 20 * reach) ? max : Math.max(reach, (min ?? 0) + reach / 2);
  const low =
    min != null && min >= -20 * reach ? min : value < 0 || high <= 0 ? Math.min(-reach, high - reach) : 0;
  const step = roundUp((high - low) / 500 || 1);
  return {
    min: low,
    max: high,
    step,
    position: (v) => v,
    value: (p) => rounded(p, 12),
    holds: (v) => low <= v && v <= high,
  };
}

/** A population spans many powers of ten. */
function powerTrack({ min, max }, value) {
  const [low, high] = [Math.max(min ?? 1, 1), max ?? Math.max(1e7, roundUp(10 * value))];
  return {
    min: 0,
    max: 140,
    step: 1,
    position: (v) => (140 * Math.log(v / low)) / Math.log(high / low),
    value: (p) => Math.max(low, Math.min(high, Math.round(rounded(low * (high / low) ** (p / 140), 2)))),
    holds: (v) => low <= v && v <= high,
  };
}

/** A compartment may start with one person or with everyone, so small values get more of the track. */
function peopleTrack(population) {
  const tidy = (v) => (population >= 20 ? Math.round(rounded(v, 3)) : rounded(v, 2));
  return {
    min: 0,
    max: 200,
    step: 1,
    position: (v) => 200 * Math.sqrt(v / population),
    value: (p) => Math.min(population, tidy(population * (p / 200) ** 2)),
    holds: (v) => v >= 0 && v <= population,
    population,
  };
}

class Row {
  constructor(quantity, index) {
    const { name, doc, written, colour } = (this.quantity = quantity);
    const about = [written && `= ${written}`, doc].filter(Boolean).join(", ");
    this.box = html("input", { type: "number", step: "any", id: `quantity-${index}`, "aria-label": name });
    this.slider = html("input", { type: "range", class: "slider", "aria-label": `${name} slider` });
    if (colour) this.slider.style.setProperty("--colour", colour);
    const restore = {
      type: "button",
      class: "quiet restore",
      title: "Back to the model's value",
      "aria-label": `Reset ${name}`,
    };
    this.element = html(
      "div",
      { class: written ? "quantity derived" : "quantity", "data-name": name },
      html("label", { for: this.box.id, title: about }, html("b", {}, name), about),
      html("button", { ...restore, onclick: () => this.restore() }, "↺"),
      this.box,
      this.slider,
    );
    this.slider.addEventListener("input", () => this.slide());
    this.slider.addEventListener("change", writeAddress);
    this.box.addEventListener("input", () => this.type());
    this.box.addEventListener(
      "change",
      () => this.box.value === "" && !this.box.validity.badInput && this.restore(),
    );
    this.box.addEventListener("blur", () => this.show(this.value, this.population, true));
  }

  slide() {
    const value = this.track.value(this.slider.valueAsNumber);
    change({ set: { ...state.set, [this.quantity.name]: value } }, true);
  }

  type() {
    const value = this.box.valueAsNumber;
    this.box.ariaInvalid = this.box.validity.badInput;
    if (Number.isFinite(value)) change({ set: { ...state.set, [this.quantity.name]: value } });
  }

  restore() {
    const { [this.quantity.name]: _, ...others } = state.set;
    this.track = null;
    this.value = this.quantity.value;
    change({ set: others });
    this.slider.focus({ preventScroll: true });
  }

  trackFor(value, population) {
    const { quantity } = this;
    const bounded = quantity.min > 0 || quantity.max != null;
    if (quantity.kind === "compartment" && !bounded && value >= 0 && value <= population && population > 0)
      return peopleTrack(population);
    if (
      quantity.name.replace(/\[.*/, "") === "N" &&
      value >= 1 &&
      !(quantity.max <= (quantity.min ?? 1) && quantity.max != null)
    )
      return powerTrack(quantity, value);
    return evenTrack(quantity, value);
  }

  show(computed, population, again = false) {
    const { slider, box } = this;
    const chosen = Object.hasOwn(state.set, this.quantity.name) ? state.set[this.quantity.name] : undefined;
    const value = typeof chosen === "number" ? chosen : (computed ?? 0);
    const same =
      this.track && value === this.value && population === this.population && chosen === this.chosen;
    if (same && !again) return;
    Object.assign(this, { value, population, chosen });
    this.element.classList.toggle("changed", chosen !== undefined);
    const held =
      this.track && this.track.value(slider.valueAsNumber) === value && document.activeElement === slider;
    if (!held) {
      const resized = this.track?.population && Math.abs(this.track.population / population - 1) > 1e-9;
      // While a number is being typed, its first digits should not decide the slider's range.
      if (!this.track?.holds(value) || resized || document.activeElement === box)
        this.track = this.trackFor(value, population);
      Object.assign(slider, { min: this.track.min, max: this.track.max, step: this.track.step });
      slider.value = this.track.position(value);
    }
    if (document.activeElement !== box) {
      box.value =
        chosen === value || Number.isInteger(value) ? value : rounded(value, Math.abs(value) < 1e6 ? 6 : 10);
      box.ariaInvalid = false;
    }
    slider.ariaValueText = box.value;
    slider.style.setProperty(
      "--share",
      `${(100 * (slider.value - slider.min)) / (slider.max - slider.min || 1)}%`,
    );
  }
}

export function buildSliders(model) {
  rows = model.quantities.map((quantity, index) => new Row(quantity, index));
  for (const kind of ["parameter", "compartment"]) {
    const elements = rows.filter((row) => row.quantity.kind === kind).map((row) => row.element);
    const fixed = model.fixed[kind].length
      ? `Edit ${model.fixed[kind].join(", ")} under Model.`
      : elements.length
        ? ""
        : "None.";
    $(`#${kind}s`).replaceChildren(...elements, fixed && html("p", { class: "muted" }, fixed));
  }
  for (const row of rows) row.show(row.quantity.value, model.population);
}

/** Show what a run made of the values, some of which follow from others. */
export function showValues({ values, population }) {
  for (const row of rows) row.show(values[row.quantity.name], population);
}

$("#reset").addEventListener("click", () => {
  for (const row of rows) Object.assign(row, { track: null, value: row.quantity.value });
  change({ set: {} });
  rows[0]?.slider.focus({ preventScroll: true });
});

watch(["set"], () => {
  $("#reset").hidden = !Object.keys(state.set).length;
  for (const row of rows) row.show(row.value, row.population);
});
