// A slider and a number box for each parameter and initial value.

import { $, html } from "../shared/dom.js";
import { rounded } from "../shared/numbers.js";
import { change, drag, finish, state, watch } from "../shared/state.js";
import { onTheme, visible } from "../shared/theme.js";
import { Companion } from "./companions.js";
import { evenTrack, fill, peopleTrack, powerTrack } from "./tracks.js";

let rows = [];
let companions = [];

class Row {
  constructor(quantity, index) {
    const { name, doc, written } = (this.quantity = quantity);
    const about = [written && `= ${written}`, doc].filter(Boolean).join(", ");
    this.box = html("input", { type: "number", step: "any", id: `quantity-${index}`, "aria-label": name });
    this.slider = html("input", { type: "range", class: "slider", "aria-label": `${name} slider` });
    this.paint();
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
    this.slider.addEventListener("pointerdown", drag);
    this.slider.addEventListener("blur", finish);
    this.box.addEventListener("blur", finish);
    this.box.addEventListener("input", () => this.type());
    this.box.addEventListener(
      "change",
      () => this.box.value === "" && !this.box.validity.badInput && this.restore(),
    );
    this.box.addEventListener("blur", () => this.show(this.value, this.population, true));
  }

  paint() {
    if (this.quantity.colour) this.slider.style.setProperty("--colour", visible(this.quantity.colour));
  }

  slide() {
    const value = this.track.value(this.slider.valueAsNumber);
    change({ set: { ...state.set, [this.quantity.name]: value } }, this.slider);
  }

  type() {
    const value = this.box.valueAsNumber;
    this.box.ariaInvalid = this.box.validity.badInput;
    if (Number.isFinite(value)) change({ set: { ...state.set, [this.quantity.name]: value } }, this.box);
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
    fill(slider, box.value);
  }
}

export function buildSliders(model) {
  rows = model.quantities.map((quantity, index) => new Row(quantity, index));
  const rowOf = (name) => rows.find((row) => row.quantity.name === name);
  companions = model.companions.map((each, i) => new Companion(each, rowOf(each.of), model.time_unit, i));
  const family = (row) => [row, ...companions.filter((each) => each.row === row)].map((each) => each.element);
  for (const kind of ["parameter", "compartment"]) {
    const elements = rows.filter((row) => row.quantity.kind === kind).flatMap(family);
    const fixed = model.fixed[kind].length
      ? `Edit ${model.fixed[kind].join(", ")} under Model.`
      : elements.length
        ? ""
        : "None.";
    $(`#${kind}s`).replaceChildren(...elements, fixed && html("p", { class: "muted" }, fixed));
  }
  for (const row of rows) row.show(row.quantity.value, model.population);
  for (const each of companions) each.show();
}

/** Show what a run made of the values, some of which follow from others. */
export function showValues({ values, population, outcomes }) {
  for (const row of rows) row.show(values[row.quantity.name], population);
  if (outcomes) for (const each of companions) each.calibrate(outcomes.at(-1).R0, values);
}

$("#reset").addEventListener("click", () => {
  for (const row of rows) Object.assign(row, { track: null, value: row.quantity.value });
  for (const each of companions) each.track = null;
  change({ set: {} });
  rows[0]?.slider.focus({ preventScroll: true });
});

watch(["set"], (_, restored) => {
  if (restored && document.activeElement.matches(".quantity [type=number]")) document.activeElement.blur();
  $("#reset").hidden = !Object.keys(state.set).length;
  for (const row of rows) row.show(row.value, row.population);
  for (const each of companions) each.show();
});
onTheme(() => rows.forEach((row) => row.paint()));
