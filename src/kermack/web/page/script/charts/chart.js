// Panels on the page: each has a title, a legend that hides curves, and a readout for pointer and keys.

import { helpButton } from "../help.js";
import { toDays } from "../shared/calendar.js";
import { html, update } from "../shared/dom.js";
import { draw, swatch } from "./drawing.js";
import { Handles } from "./handles.js";
import { date, format } from "../shared/numbers.js";
import { change, state } from "../shared/state.js";
import { onTheme, theme } from "../shared/theme.js";

const MOST_READ = 12; // rows in a readout

function nearest(values, distance) {
  return values.reduce((best, value, i) => (distance(value) < distance(values[best]) ? i : best), 0);
}

class Panel {
  constructor(redrawAll) {
    this.redrawAll = redrawAll;
    this.caption = html("figcaption");
    this.plot = html("div", {
      class: "plot",
      role: "group",
      onpointermove: (event) => this.point(event.clientX - this.plot.getBoundingClientRect().left),
      onpointerleave: () => this.read(null),
      onblur: () => this.read(null),
      onkeydown: (event) => this.step(event),
    });
    this.canvas = html("div", { class: "canvas" });
    this.handles = new Handles();
    this.plot.append(this.canvas, this.handles.element);
    this.element = html("figure", {}, this.caption, this.plot);
    this.overlay = [];
    new ResizeObserver(([{ contentRect }]) => {
      [this.width, this.height] = [contentRect.width, contentRect.height].map(Math.floor);
      this.redraw();
    }).observe(this.plot);
  }

  describe(panel) {
    this.panel = panel;
    const keys = panel.layers.filter((layer) => layer.label);
    const looks = keys.map(({ label, colour, dash, hollow }) => [label, colour, dash, hollow]);
    const signature = JSON.stringify([panel.title, panel.small, panel.readout, looks, theme().paper]);
    if (signature === this.signature) return;
    this.signature = signature;
    this.element.className = `panel ${panel.small ? "small" : "main"}${panel.tall ? " tall" : ""}`;
    this.plot.ariaLabel = `Chart: ${panel.title}${panel.readout ? ". The arrow keys read its values." : ""}`;
    this.plot.tabIndex = panel.readout ? 0 : -1;
    this.caption.replaceChildren(
      html("span", { class: "title" }, html("strong", {}, panel.title), helpButton(panel.about, panel.title)),
      ...keys.map((layer) => this.key(layer)),
    );
  }

  key(layer) {
    if (!layer.name) return html("span", { class: "key" }, swatch(layer), layer.label);
    const toggle = () => {
      const others = state.hidden.filter((name) => name !== layer.name);
      change({ hidden: others.length < state.hidden.length ? others : [...others, layer.name] });
      this.redrawAll();
    };
    const attributes = {
      class: "key",
      type: "button",
      title: `Show or hide ${layer.name}`,
      "data-key": layer.name,
      onclick: toggle,
    };
    return html("button", attributes, swatch(layer), layer.label);
  }

  /** The panel as the user has chosen to see it. */
  get shown() {
    const { panel } = this;
    const layers = panel.layers.filter((layer) => !state.hidden.includes(layer.name));
    return { ...panel, layers, y: { ...panel.y, log: panel.y.may_log && state.log } };
  }

  redraw() {
    if (!this.width) return;
    for (const key of this.caption.querySelectorAll("button.key"))
      key.ariaPressed = !state.hidden.includes(key.dataset.key);
    this.drawn = draw(this.shown, this.width, this.height);
    update(this.canvas, [this.drawn.picture]);
    this.handles.place(this.panel.x, this.panel.timeline && this.drawn);
    this.read(this.index);
  }

  get readable() {
    return this.panel.readout ? this.shown.layers.filter((layer) => layer.reads).slice(0, MOST_READ) : [];
  }

  point(pixel) {
    const [first] = this.readable;
    if (first) this.read(nearest(first.x, (x) => Math.abs(this.drawn.X(x) - pixel)));
  }

  step(event) {
    const count = this.readable[0]?.x.length;
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -count, End: count }[event.key];
    if (!count || !move) return;
    event.preventDefault();
    const stride = event.shiftKey ? 1 : Math.max(1, Math.round(count / 100));
    this.read(
      Math.max(
        0,
        Math.min(count - 1, this.index == null && move === 1 ? 0 : (this.index ?? 0) + move * stride),
      ),
    );
  }

  read(index) {
    this.index = index;
    for (const element of this.overlay.splice(0)) element.remove();
    const layers = index == null ? [] : this.readable;
    const at = layers[0]?.x[index];
    if (at == null) return;
    const row = (layer) => {
      const value = layer.y[nearest(layer.x, (x) => Math.abs(x - at))];
      return [swatch(layer), html("span", {}, layer.reads), html("b", {}, format(value, 4))];
    };
    const { x, readout: name } = this.panel;
    const days = x.origin == null ? NaN : toDays(x, at) + 1e-6;
    const heading = x.dates ? date(at) : `${name} ${format(at, 4)}${days < 2e6 ? `, ${date(days)}` : ""}`;
    const cursor = html("div", { class: "cursor" });
    const readout = html(
      "div",
      { class: "readout", role: "status" },
      html("strong", {}, heading),
      layers.flatMap(row),
    );
    const pixel = this.drawn.X(at);
    cursor.style.left = `${pixel}px`;
    if (pixel < this.width / 2) readout.style.left = `${pixel + 10}px`;
    else readout.style.right = `${this.width - pixel + 10}px`;
    this.overlay = [cursor, readout];
    this.plot.append(cursor, readout);
  }
}

export class Chart {
  constructor(container) {
    this.container = container;
    this.panels = [];
    onTheme(() => this.show(this.panels.map(({ panel }) => panel)));
  }

  show(panels) {
    this.container.classList.toggle(
      "paired",
      panels.some((panel) => panel.small),
    );
    for (const spare of this.panels.splice(panels.length)) spare.element.remove();
    panels.forEach((panel, i) => {
      if (!this.panels[i]) {
        this.panels[i] = new Panel(() => this.redraw());
        this.container.append(this.panels[i].element);
      }
      this.panels[i].describe(panel);
    });
    this.redraw();
  }

  redraw() {
    for (const panel of this.panels) panel.redraw();
  }
}
