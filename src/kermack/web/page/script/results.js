// Running the scenario whenever it changes, and showing the figures and the chart.

import { Chart } from "./charts/chart.js";
import { $, html, showNotes, showProblem, update } from "./shared/dom.js";
import { format, percent, ratio } from "./shared/numbers.js";
import { showPins } from "./pins.js";
import { Latest } from "./shared/server.js";
import { showValues } from "./controls/sliders.js";
import { change, pick, state, watch } from "./shared/state.js";

export const RUN_KEYS = [
  ...["model", "text", "set", "interventions", "until", "method", "dt", "seed", "pins"],
  ...["view", "incidence", "effective", "x", "y", "of", "skip", "span", "runs"],
];
const CROWD = 1000; // the population offered to a model that is in fractions

const FRACTIONS = {
  message: "Random runs count whole people",
  hint: "Set N and the initial values to whole numbers.",
  mild: true,
};

export const chart = new Chart($("#chart"));
export const preview = new Chart($("#preview"));

const runs = new Latest("run", show, () => ($("#stage").ariaBusy = !model && !blocked));
let model = null; // the description of the state's model, once there is one
let blocked = false;
let listener = () => {};

export const request = () => ({
  ...pick(...RUN_KEYS),
  until: state.until === "" ? model?.suggested.until : state.until,
});

export function onValues(callback) {
  listener = callback;
}

export function run() {
  if (!model) return;
  $("#stage").ariaBusy = true;
  runs.ask(request());
}

/** Run `described` from now on. With none, wait for it, or show the `error` that the model has. */
export function follow(described, error) {
  [model, blocked] = [described, Boolean(error)];
  runs.cancel();
  $("#stage").ariaBusy = !error;
  if (error) dim(true, true);
  const mend = html("button", { type: "button", onclick: () => change({ view: "model" }) }, "Edit the model");
  showProblem($("#problem"), state.view === "model" ? null : error, mend);
  run();
}

/** What an error has left out of date stays in its place, but fades. */
function dim(view, figures) {
  $("#view").classList.toggle("stale", view);
  $("#figures").classList.toggle("stale", figures);
}

function showFigures(outcome, unit) {
  const { R0, R_initial, peak, peak_time, infected, final_size, herd_immunity, population } = outcome;
  const size = final_size ?? infected;
  const share = (people) =>
    people != null &&
    population > 0 &&
    people <= population * (1 + 1e-6) &&
    `${percent(people / population)} of all`;
  const figures = [
    [
      "R0",
      "R₀",
      outcome.R0_note === "infinite" ? "∞" : ratio(R0),
      outcome.R0_note || (R_initial != null && `effective: ${ratio(R_initial)}`),
    ],
    [
      "peak",
      `Peak of ${outcome.peak_of}`,
      format(peak),
      peak_time >= outcome.until
        ? "still rising"
        : peak_time
          ? `${unit} ${format(peak_time)}`
          : "at the start",
    ],
    [
      "size",
      final_size == null ? "Infections" : "Final size",
      format(size),
      size == null
        ? "no flow is an infection"
        : final_size == null
          ? `by ${unit} ${format(outcome.until, 6)}`
          : share(size),
    ],
    [
      "threshold",
      "Vaccination threshold",
      percent(herd_immunity),
      herd_immunity == null ? "needs R₀" : herd_immunity ? "must be immune" : "no spread to stop",
    ],
  ];
  update(
    $("#figures"),
    figures.map(([key, label, value, note]) =>
      html(
        "div",
        { "data-figure": key },
        html("dt", { title: label }, label),
        html("dd", { class: "value" }, value),
        html("dd", { class: "note", title: note || null }, note),
      ),
    ),
  );
}

/** Random runs count whole people. If the initial values are not whole, this button makes them so. */
function wholePeople({ values, population }) {
  const starts = model.quantities
    .filter(({ kind }) => kind === "compartment")
    .map((each) => ({ ...each, value: values[each.name] }));
  if (starts.every(({ value }) => Math.abs(value - Math.round(value)) < 1e-9)) return null;
  const factor = population < 2 ? CROWD / population : 1;
  const rest = starts.reduce((most, each) => (each.value > most.value ? each : most));
  const follows = ({ name, written }) =>
    written && "N" in values && !(name in state.set) && name.split("[")[0] === rest.name.split("[")[0];
  const patch = starts
    .filter((each) => each.value && !follows(each))
    .map(({ name, value }) => [name, Math.max(1, Math.round(value * factor))]);
  if ("N" in values) patch.push(["N", Math.round(values.N * factor)]);
  const onclick = () => change({ set: { ...state.set, ...Object.fromEntries(patch) } });
  return html(
    "button",
    { type: "button", onclick },
    factor === 1 ? "Round to whole people" : `Use ${format(CROWD)} people`,
  );
}

function show(reply, asked, newest) {
  if (asked.view !== state.view) return;
  dim(Boolean(reply.error), !reply.outcomes);
  if (reply.gone) return;
  if (reply.values && newest) {
    showValues(reply);
    listener(reply);
  }
  const remedy = reply.error?.message.includes("whole people") && reply.values && wholePeople(reply);
  showProblem($("#problem"), remedy ? FRACTIONS : reply.error, remedy);
  if (reply.outcomes) {
    showFigures(reply.outcomes.at(-1), model.time_unit);
    showPins(reply.outcomes, model.time_unit);
  }
  if (reply.error) return;
  (state.view === "model" ? preview : chart).show(reply.panels);
  showNotes($("#notes"), reply.notes, reply.warnings);
}

watch(["view"], () => {
  runs.cancel();
  chart.show([]);
  showNotes($("#notes"));
});
watch(["log"], () => chart.redraw());
