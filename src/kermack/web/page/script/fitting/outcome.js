// What is on show: the data alone, the curve of the sliders against them, or the best fit.

import { Chart } from "../charts/chart.js";
import { INK } from "../charts/drawing.js";
import { $, html, showNotes, table, update } from "../shared/dom.js";
import { format } from "../shared/numbers.js";
import { state } from "../shared/state.js";

export const fitChart = new Chart($("#fit-chart"));

const interval = ({ low, high }) =>
  low == null && high == null
    ? "–"
    : `${low == null ? "open" : format(low, 4)} to ${high == null ? "open" : format(high, 4)}`;

/** A panel of the sliders' curve, with that of the best fit to aim at. */
function withBest(panel, fit) {
  const best = fit?.panels
    .find(({ column }) => column === panel.column)
    ?.layers.find(({ reads }) => reads === "fit");
  const line = best && { ...best, colour: INK, dash: 1, width: 1.5, label: "best fit", reads: "best fit" };
  return line ? { ...panel, layers: [...panel.layers, line] } : panel;
}

function showScores(shown, best) {
  const scores = [
    ["sse", "Sum of squares", "lower is better", (value) => format(value, 4)],
    [
      "log_likelihood",
      "Log-likelihood",
      "higher is better",
      (value) => (value == null ? "−∞" : value.toFixed(2)),
    ],
  ];
  const score = ([key, title, hint, written]) =>
    html(
      "div",
      { "data-score": key },
      html("dt", {}, title),
      html("dd", { class: "value" }, written(shown[key])),
      html(
        "dd",
        { class: "note" },
        shown === best ? "the best fit" : best ? `best fit: ${written(best[key])}` : hint,
      ),
    );
  $("#scores").hidden = !shown;
  update($("#scores dl"), shown ? scores.map(score) : []);
}

/** With `fitted`, the sliders are where the `fit` left them. It is `comparable` if it scored the same rows alike. */
export function showCurves({ data, hand, fit, fitted, comparable }) {
  const used = data?.columns.filter(({ name }) => state.observe[name]) ?? [];
  const plain = (used.length ? used : (data?.columns.slice(0, 1) ?? [])).map(({ panel }) => panel);
  const best = comparable || fitted ? fit : null;
  fitChart.show(fitted ? fit.panels : (hand?.panels.map((panel) => withBest(panel, best)) ?? plain));
  showScores(fitted ? fit : hand, best);
  const warnings = [
    ...(data?.warnings ?? []),
    ...((fitted ? fit : hand)?.warnings ?? []),
    ...(fit?.warnings ?? []),
  ];
  showNotes($("#fit-notes"), fit?.notes, [...new Set(warnings)]);
}

export function showTables(data, fit) {
  const rows = fit?.estimates.map((each) => [each.name, format(each.value, 4), interval(each)]);
  $("#estimates").replaceChildren(fit ? table(["", "Estimate", "95% interval"], rows) : "");
  const cell = (value) => (typeof value === "string" ? value : format(value, 6));
  const ahead = (fit?.forecast ?? []).map((row) => [
    cell(row.time),
    row.column,
    format(row.value, 4),
    interval(row),
  ]);
  $("#forecast").replaceChildren(
    ahead.length ? table(["Forecast", "Of", "Median", "95% interval"], ahead) : "",
  );
  if (!data) return $("#reading").replaceChildren();
  const sample = table(
    data.header,
    data.first_rows.map((row) => row.map(cell)),
  );
  $("#reading").replaceChildren(
    html("h3", {}, "How the data were read"),
    html("div", { class: "scrolls" }, sample),
    html("pre", {}, data.summary),
  );
}
