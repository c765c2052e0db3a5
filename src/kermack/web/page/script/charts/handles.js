// Handles on a time axis, by which an intervention's start and end are dragged, or the whole of it moved.

import { daysOf, toDays, toTime } from "../shared/calendar.js";
import { html } from "../shared/dom.js";
import { date, roundUp, rounded } from "../shared/numbers.js";
import { change, drag, finish, state } from "../shared/state.js";
import { action } from "../controls/interventions.js";

const KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -10, PageUp: 10 };
const TITLES = { start: "Start of", end: "End of", both: "Time of" };

export class Handles {
  constructor() {
    this.element = html("div", { class: "handles" });
    this.handles = new Map();
  }

  /** A number, or a date on the axis's calendar. A condition or an expression has no place to drag. */
  time(value) {
    if (typeof value === "number") return value;
    return this.axis.origin == null ? NaN : toTime(this.axis, daysOf(value));
  }

  span(entry) {
    const start = this.time(entry?.at);
    return [start, typeof entry?.duration === "number" ? start + entry.duration : this.time(entry?.until)];
  }

  /** Put the handles on a drawn panel; with no `drawn`, there are none. */
  place(axis, drawn) {
    Object.assign(this, { axis, drawn });
    const wanted = new Set();
    for (const [index, entry] of drawn ? state.interventions.entries() : []) {
      const [start, end] = this.span(entry);
      const shown = (time) => time >= drawn.x.low && time <= drawn.x.high;
      const parts = {
        both: shown(start) && end > start,
        start: shown(start),
        end: start < end && shown(end),
      };
      for (const part of Object.keys(parts).filter((each) => parts[each])) {
        const [key, time] = [`${index} ${part}`, part === "end" ? end : start];
        wanted.add(key);
        if (!this.handles.has(key)) this.handles.set(key, this.make(index, part));
        const handle = this.handles.get(key);
        handle.style.left = `${drawn.X(time)}px`;
        handle.style.top = `${drawn.box.bottom - 14 * (index % 4)}px`;
        if (part === "both")
          handle.style.width = `${Math.min(drawn.X(end), drawn.box.right) - drawn.X(start)}px`;
        Object.assign(handle, {
          ariaLabel: `${TITLES[part]} ${action(entry)}`,
          ariaValueMin: drawn.x.low,
          ariaValueMax: drawn.x.high,
          ariaValueNow: time,
          ariaValueText: axis.origin == null ? time : date(toDays(axis, time) + 1e-6),
        });
        handle.dataset.time = handle.ariaValueText;
      }
    }
    for (const [key, handle] of this.handles)
      if (!wanted.has(key) && this.handles.delete(key)) handle.remove();
  }

  get step() {
    const { low, high } = this.drawn.x;
    return Math.max(roundUp((high - low) / 400), this.axis.unit === "day" || high - low >= 30 ? 1 : 0);
  }

  /** Shift a part of the entry, as it was, by so much time. What was a date stays one. */
  shift(index, part, entry, by) {
    let [start, end] = this.span(entry);
    const { step } = this;
    const snapped = (time) => Math.max(0, Math.min(this.drawn.x.high, step * Math.round(time / step)));
    if (part === "end") end = Math.max(snapped(end + by), start + step);
    else if (part === "both") [start, end] = [snapped(start + by), end + snapped(start + by) - start];
    else start = Math.max(0, Math.min(snapped(start + by), end > start ? end - step : Infinity));
    const like = (old, time) =>
      typeof old === "string" ? date(toDays(this.axis, time) + 1e-6) : rounded(time, 10);
    const moved = { ...entry, at: like(entry.at, start) };
    if (typeof entry.duration === "number") moved.duration = rounded(end - start, 10);
    else if (Number.isFinite(end)) moved.until = like(entry.until, end);
    if (JSON.stringify(moved) === JSON.stringify(state.interventions[index])) return;
    change({ interventions: state.interventions.with(index, moved) }, `handle ${index} ${part}`);
    this.place(this.axis, this.drawn);
  }

  make(index, part) {
    let held = null;
    const handle = html("div", {
      class: `handle ${part}`,
      role: "slider",
      tabindex: 0,
      title: "Drag to move the intervention",
      onpointerdown: (event) => {
        held = { x: event.clientX, entry: state.interventions[index] };
        handle.setPointerCapture(event.pointerId);
        drag();
      },
      onpointermove: (event) => {
        event.stopPropagation();
        if (held) this.shift(index, part, held.entry, (event.clientX - held.x) / this.drawn.X.slope);
      },
      onlostpointercapture: () => (held = null),
      onkeydown: (event) => {
        if (!(event.key in KEYS)) return;
        event.preventDefault();
        event.stopPropagation();
        this.shift(index, part, state.interventions[index], KEYS[event.key] * this.step);
      },
      onblur: finish,
    });
    this.element.append(handle);
    return handle;
  }
}
