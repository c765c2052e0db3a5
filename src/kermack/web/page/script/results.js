// Running the scenario whenever it changes, and showing the figures and the chart.

import { moment } from "./shared/calendar.js";
import { helpButton } from "./help.js";
import { Chart } from "./charts/chart.js";
import { $, html, showNotes, showProblem, update } from "./shared/dom.js";
import { format, percent, ratio } from "./shared/numbers.js";
import { forgetPlane, planeOnShow, showPlane } from "./plane.js";
import { showPins } from "./pins.js";
import { Latest } from "./shared/server.js";
import { showChosen } from "./controls/options.js";
import { showValues } from "./controls/sliders.js";
import { change, isDragging, pick, state, watch } from "./shared/state.js";

export const RUN_KEYS = [
  ...[
    "model",
    "text",
    "time_unit",
    "calendar",
    "set",
    "interventions",
    "until",
    "method",
    "dt",
    "seed",
    "pins",
  ],
  ...["view", "incidence", "effective", "x", "y", "of", "skip", "span", "runs"],
  ...["by", "shares", "vary", "low", "high", "spread"],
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
let chosen = {}; // what the server made of the fields that are left empty
let hurried = false; // whether the last request was made during a drag
let more = () => ({});
let listener = () => {};

export const request = () => ({ ...pick(...RUN_KEYS), automatic: state.until === "" });

/** Send what `source` gives with each run, and call `callback` with each reply. */
export const addToRuns = (source) => (more = source);
export const onReply = (callback) => (listener = callback);

/** During a drag the axes stand still, and the server leaves out what is slow. */
export function run() {
  if (!model) return;
  $("#stage").ariaBusy = true;
  hurried = isDragging();
  const held = hurried ? Object.entries(chosen).filter(([key]) => state[key] === "") : [];
  const plane = hurried && state.view === "phase" ? planeOnShow() : {};
  runs.ask({ ...request(), ...more(), ...Object.fromEntries(held), quick: hurried, ...plane });
}

/** Run `described` from now on. With none, wait for it, or show the `error` that the model has. */
export function follow(described, error) {
  [model, blocked] = [described, Boolean(error)];
  chosen = {};
  forgetPlane();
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

function showFigures(outcome) {
  const { R0, R_initial, peak, peak_time, infected, herd_immunity, population } = outcome;
  const final_size = outcome.whole === false ? null : outcome.final_size; // as in the table of pins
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
      peak_time >= outcome.until ? "still rising" : peak_time ? moment(model, peak_time) : "at the start",
    ],
    [
      "size",
      final_size == null ? "Infections" : "Final size",
      format(size),
      size == null
        ? "no flow is an infection"
        : final_size == null
          ? `by ${moment(model, outcome.until, 6)}`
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
        html("dt", {}, html("span", { title: label }, label), helpButton(key, label)),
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
  if (reply.values && newest) showValues(reply);
  if (reply.chosen) showChosen((chosen = reply.chosen));
  listener(reply);
  const remedy = reply.error?.message.includes("whole people") && reply.values && wholePeople(reply);
  showProblem($("#problem"), remedy ? FRACTIONS : reply.error, remedy);
  if (reply.outcomes) {
    showFigures(reply.outcomes.at(-1));
    showPins(reply.outcomes, model);
  }
  if (reply.error) return;
  if (state.view === "phase") showPlane(reply.panels, asked, (panels) => chart.show(panels));
  else (state.view === "model" ? preview : chart).show(reply.panels);
  // Warnings that came and went during a drag would resize the chart under the pointer.
  if (!asked.quick) showNotes($("#notes"), reply.notes, reply.warnings);
}

watch(["view"], () => {
  runs.cancel();
  forgetPlane();
  chart.show([]);
  showNotes($("#notes"));
});
watch(["log", "hidden"], () => chart.redraw());
watch(["released"], () => hurried && run());
