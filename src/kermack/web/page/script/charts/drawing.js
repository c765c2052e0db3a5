// One panel as SVG. Its look is all in attributes, so it is the same when saved as a file.

import { svg } from "../shared/dom.js";
import { LIGHT, theme, visible } from "../shared/theme.js";
import { scale } from "./scales.js";

export const INK = LIGHT.ink;
export const FONT = "-apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif";
export const DASHES = ["", "7 4", "1.5 4", "10 4 2 4", "3 3", "14 5"];

const MARGIN = { top: 8, right: 14, bottom: 38, left: 48 };
const LETTER = 6.4; // the width of a digit

const place = (x, y) => `${x.toFixed(1)},${y.toFixed(1)}`;

/** The path through the points, broken where one is missing. */
function trace(xs, ys, X, Y) {
  let [path, pen] = ["", "M"];
  ys.forEach((y, i) => {
    const missing = y == null || xs[i] == null;
    if (!missing) path += pen + place(X(xs[i]), Y(y));
    pen = missing ? "M" : "L";
  });
  return path;
}

/** The layer in a theme's colours. */
const painted = (layer, look) => ({
  ...layer,
  colour: visible(layer.colour, look),
  paper: look.paper,
  opacity: layer.kind === "band" && look !== LIGHT ? layer.opacity + 0.12 : layer.opacity,
});

const stroke = (layer) => ({
  fill: "none",
  stroke: layer.colour,
  "stroke-width": layer.width ?? 2.25,
  "stroke-dasharray": DASHES[layer.dash] || null,
  "stroke-linejoin": "round",
  "stroke-linecap": "round",
  opacity: layer.opacity,
});

const dot = (layer) => ({
  fill: layer.hollow ? layer.paper : layer.colour,
  stroke: layer.hollow ? layer.colour : layer.paper,
  "stroke-width": layer.hollow ? 2 : 1,
});

const MARKS = {
  line: (layer, { X, Y }) =>
    svg("path", { d: trace(layer.x, layer.y, X, Y), ...stroke(layer), "data-name": layer.name }),

  band(layer, { X, Y }) {
    const d = trace([...layer.x, ...layer.x.toReversed()], [...layer.high, ...layer.y.toReversed()], X, Y);
    return svg("path", { d, fill: layer.colour, opacity: layer.opacity });
  },

  points(layer, { X, Y }) {
    const r = layer.size ?? (layer.x.length > 150 ? 2.2 : 4);
    const circle = (x, i) =>
      layer.y[i] == null
        ? ""
        : `M${place(X(x) - r, Y(layer.y[i]))}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
    return svg("path", {
      d: layer.x.map(circle).join(""),
      ...dot(layer),
      "stroke-opacity": r < 3 ? 0 : null,
    });
  },

  bars(layer, { X, Y }) {
    const bar = (y, i) => `M${place(X(layer.x[i]) + 0.5, Y(0))}V${Y(y)}H${X(layer.x[i + 1]) - 0.5}V${Y(0)}z`;
    return svg("path", { d: layer.y.map(bar).join(""), fill: layer.colour, opacity: layer.opacity });
  },

  rows(layer, { X, Y }) {
    const [up, down] = [-layer.thickness / 2, layer.thickness / 2];
    const bar = (x, i) =>
      x == null ? "" : `M${place(X(0), Y(layer.y[i] + up))}H${X(x)}V${Y(layer.y[i] + down) - 1}H${X(0)}z`;
    return svg("path", { d: layer.x.map(bar).join(""), fill: layer.colour, "data-name": layer.name });
  },

  sticks(layer, { X, Y }) {
    const stick = (x, i) =>
      layer.y[i] == null || layer.high[i] == null ? "" : `M${place(X(x), Y(layer.y[i]))}V${Y(layer.high[i])}`;
    return svg("path", { d: layer.x.map(stick).join(""), ...stroke(layer), "data-name": layer.name });
  },

  arrows(layer, { X, Y, box }) {
    const size = Math.min(13, (box.right - box.left) / 36);
    const arrow = (x, i) => {
      const [u, v] = [layer.u[i] * X.slope, layer.v[i] * Y.slope];
      if (!u && !v) return "";
      const angle = Math.atan2(v, u);
      const from = ([px, py], turn, far) => [
        px + far * Math.cos(angle + turn),
        py + far * Math.sin(angle + turn),
      ];
      const tip = from([X(x), Y(layer.y[i])], 0, size / 2);
      const [tail, left, right] = [
        from(tip, 0, -size),
        from(tip, 0.5, -size / 3),
        from(tip, -0.5, -size / 3),
      ];
      return `M${place(...tail)}L${place(...tip)}M${place(...left)}L${place(...tip)}L${place(...right)}`;
    };
    return svg("path", { d: layer.x.map(arrow).join(""), ...stroke({ width: 1, ...layer }) });
  },

  level: (layer, { Y, box }) =>
    svg("path", {
      d: `M${box.left},${Y(layer.y[0])}H${box.right}`,
      ...stroke({ width: 1, dash: 4, ...layer }),
    }),

  moment(layer, frame) {
    const { X, box } = frame;
    const x = X(layer.at);
    const flipped = x > box.right - 0.3 * (box.right - box.left);
    const row = layer.text ? frame.captions++ % 6 : 0;
    const caption = {
      x: x + (flipped ? -5 : 5),
      y: box.top + 13 + 14 * row,
      "text-anchor": flipped ? "end" : null,
    };
    const halo = {
      stroke: layer.paper,
      "stroke-width": 3,
      "paint-order": "stroke",
      "stroke-linejoin": "round",
    };
    return svg(
      "g",
      { class: "moment" },
      layer.until != null &&
        svg("path", {
          d: `M${x},${box.top}H${X(layer.until)}V${box.bottom}H${x}z`,
          fill: layer.colour,
          opacity: 0.09,
        }),
      svg("path", { d: `M${x},${box.top}V${box.bottom}`, ...stroke({ width: 1, dash: 4, ...layer }) }),
      layer.text && svg("text", { ...caption, ...halo, fill: layer.colour }, layer.text),
    );
  },
};

function placing(axis, from, to) {
  const at = (value) => from + (to - from) * Math.max(-50, Math.min(50, axis.share(value)));
  return Object.assign(at, { slope: (to - from) / (axis.high - axis.low) });
}

/** The picture, with the box of its axes and the scale and the function that place a value across it. */
export function draw(panel, width, height, look = theme()) {
  const layers = panel.layers.map((layer) => painted(layer, look));
  const rows = Math.max(3, Math.min(8, Math.round(height / 42)));
  const y = scale(
    panel.y,
    layers.flatMap((layer) => [layer.y ?? [], layer.high ?? []]),
    rows,
  );
  const widest = LETTER * Math.max(...y.ticks.map((tick) => y.label(tick).length));
  const left = Math.max(MARGIN.left, widest + 10) + (panel.y.label ? 14 : 0);
  const box = { left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
  const columns = Math.max(
    2,
    Math.min(11, Math.floor((box.right - left) / (panel.x.dates || panel.x.origin != null ? 95 : 55))),
  );
  const x = scale(
    panel.x,
    layers.map((layer) => layer.x ?? []),
    columns,
  );
  const [X, Y] = [placing(x, box.left, box.right), placing(y, box.bottom, box.top)];
  const frame = { X, Y, box, captions: 0 };
  const clip = `clip-${Math.round(left)}-${width}-${height}-${Boolean(panel.y.log)}`; // equal names, equal shapes;
  const text = (words, attributes) => svg("text", { fill: look.muted, ...attributes }, words);
  const across = (tick) => {
    const words = x.label(tick);
    return text(words, {
      x: Math.min(X(tick), width - (LETTER * words.length) / 2),
      y: box.bottom + 17,
      "text-anchor": "middle",
    });
  };
  const picture = svg(
    "svg",
    { width, height, "font-family": FONT, "font-size": 11.5, "aria-hidden": "true" },
    svg(
      "clipPath",
      { id: clip },
      svg("path", {
        d: `M${left - 7},0H${box.right + 7}V${box.bottom + (panel.y.log ? 0 : 7)}H${left - 7}z`,
      }),
    ),
    svg("path", {
      d: y.ticks.map((tick) => `M${left},${Math.round(Y(tick)) + 0.5}H${box.right}`).join(""),
      stroke: panel.y.names ? "none" : look.grid,
    }),
    svg("path", {
      d: `M${left},${box.bottom + 0.5}H${box.right}${x.ticks.map((tick) => `M${Math.round(X(tick)) + 0.5},${box.bottom}v4`).join("")}`,
      stroke: look.axis,
    }),
    y.ticks.map((tick) => text(y.label(tick), { x: left - 8, y: Y(tick) + 4, "text-anchor": "end" })),
    x.ticks.map(across),
    text(panel.x.label, { x: (left + box.right) / 2, y: height - 4, "text-anchor": "middle" }),
    text(panel.y.label, {
      transform: `translate(12 ${(box.top + box.bottom) / 2}) rotate(-90)`,
      "text-anchor": "middle",
    }),
    svg(
      "g",
      { "clip-path": `url(#${clip})` },
      // Captions go over the curves.
      layers
        .toSorted((a, b) => Boolean(a.text) - Boolean(b.text))
        .map((layer) => MARKS[layer.kind](layer, frame)),
    ),
  );
  return { picture, box, X, x };
}

/** A layer's sample in a legend. */
export function swatch(given, look = theme()) {
  const layer = painted(given, look);
  const block = () =>
    svg("rect", { width: 18, height: 10, rx: 2, fill: layer.colour, opacity: layer.opacity });
  const samples = {
    points: () => svg("circle", { cx: 9, cy: 5, r: 4, ...dot(layer) }),
    band: block,
    bars: block,
    rows: block,
  };
  const sample = samples[layer.kind]?.() ?? svg("path", { d: "M1,5H17", ...stroke(layer), opacity: null });
  return svg("svg", { class: "swatch", width: 18, height: 10, "aria-hidden": "true" }, sample);
}
