// Sliders for R0 and for durations. Each moves the rate above it, and holds no value of its own.

import { html } from "../shared/dom.js";
import { rounded } from "../shared/numbers.js";
import { change, drag, finish, state } from "../shared/state.js";
import { evenTrack, fill } from "./tracks.js";

export class Companion {
  /** `row` is that of the rate, to whose `power` this is proportional. */
  constructor({ kind, title, power }, row, unit, index) {
    Object.assign(this, { kind, power, row, factor: kind === "duration" ? 1 : null });
    const { name } = row.quantity;
    const about = kind === "duration" ? `${unit}s, 1 / ${name}` : `moves ${name}`;
    this.box = html("input", {
      type: "number",
      step: "any",
      min: 0,
      id: `companion-${index}`,
      "aria-label": title,
    });
    this.slider = html("input", { type: "range", class: "slider", "aria-label": `${title} slider` });
    this.element = html(
      "div",
      { class: "quantity companion", "data-companion": title },
      html("label", { for: this.box.id, title: about }, html("b", {}, title), about),
      this.box,
      this.slider,
    );
    this.slider.addEventListener("pointerdown", drag);
    this.slider.addEventListener("input", () =>
      this.choose(this.track.value(this.slider.valueAsNumber), this.slider),
    );
    this.slider.addEventListener("blur", finish);
    this.box.addEventListener("input", () => this.choose(this.box.valueAsNumber, this.box));
    this.box.addEventListener("blur", () => {
      finish();
      this.show();
    });
  }

  choose(value, source) {
    const { name, min, max } = this.row.quantity;
    const rate = (value / this.factor) ** (1 / this.power);
    const sound = value >= 0 && Number.isFinite(rate);
    this.box.ariaInvalid = !sound && (this.box.value !== "" || this.box.validity.badInput);
    if (!sound) return;
    const within = Math.max(min ?? 0, Math.min(max ?? Infinity, rounded(rate, 7)));
    change({ set: { ...state.set, [name]: within } }, source);
  }

  /** Learn from a run how R0 and the rate stand to each other, which the other values decide. */
  calibrate(R0, values) {
    const factor = R0 / values[this.row.quantity.name] ** this.power;
    if (this.kind === "R0" && (R0 == null || Number.isFinite(factor))) this.factor = factor || null;
    this.show();
  }

  show() {
    const { slider, box } = this;
    const exact = this.factor === null ? NaN : this.factor * this.row.value ** this.power;
    const value = Number.isFinite(exact) ? rounded(exact, 4) : null;
    slider.disabled = box.disabled = this.factor === null;
    if (document.activeElement !== box) {
      box.value = value ?? "";
      box.placeholder = exact === Infinity ? "∞" : "–";
      box.ariaInvalid = false;
    }
    if (this.factor === null) return fill(slider, "");
    if (!this.track || (value !== null && (!this.track.holds(value) || document.activeElement === box))) {
      this.track = evenTrack({ min: 0 }, value ?? 1);
      const { max, step } = this.track;
      Object.assign(slider, { min: this.kind === "duration" ? step : 0, max, step });
    }
    slider.value = value ?? slider.max;
    fill(slider, box.value);
  }
}
