// From a data file to estimates: reading it, fitting by hand, and the best fit.

import { $, $$, showNotice, showProblem } from "../shared/dom.js";
import { format } from "../shared/numbers.js";
import { Latest, ask } from "../shared/server.js";
import { change, pick, state, unset, watch } from "../shared/state.js";
import { onChoice, recall, remember, upload } from "../shared/uploads.js";
import { addToRuns, onReply, run } from "../results.js";
import { declared, settleChoices, showChoices } from "./choices.js";
import { showCurves, showTables } from "./outcome.js";

const EXAMPLE = "boarding-school";
const BY_HAND = 1.3e6; // characters of base 64 that may travel with each move of a slider
const SCENARIO = ["model", "text", "time_unit", "calendar", "set", "interventions", "method", "dt", "param"];
const SCORING = ["data", "reading", "observe", "columns", "noise", "start", "difference", "negative"];
const SEARCH = ["free", "drift", "knots", "chance", "particles", "forecast", "bounds", "prior", "seed"];
const KEYS = [...SCENARIO, ...SCORING, ...SEARCH];

const readings = new Latest("data", showData);
let model = null;
let data = null; // how the server read the file
let hand = null; // the curve of the sliders against it
let population = null;
let running = null;

/** The file that the state names. Without one, the server takes the name for that of built-in data. */
const content = () => (recall("file")?.name === state.data ? recall("file").content : "");

const agree = (keys, other) => keys.every((key) => JSON.stringify(other[key]) === JSON.stringify(state[key]));

/** The last fit, if it is of the data on show: what was `asked`, the `reply`, and the state that it `left`. */
export function lastFit() {
  const fit = recall("fit");
  return fit?.left && data && agree(["data", "reading"], fit.asked) ? fit : null;
}

export const fitRequest = () => lastFit()?.asked ?? pick(...KEYS);
export const dataTable = () => ask("data", { ...pick("data", "reading"), content: content(), csv: true });
export const isLessonData = () => state.data.startsWith("lesson-") && !content();

export async function takeData(file) {
  const taken = await upload(file);
  if (taken.error) {
    change({ view: "fit" });
    return showProblem($("#fit-problem"), taken.error);
  }
  remember("file", taken);
  remember("fit", null);
  $("#data-options").open = false;
  change({ view: "fit", data: taken.name, ...unset("reading", "observe", "columns", "difference", "start") });
}

export function readData() {
  running?.abort();
  readings.cancel();
  data = hand = null;
  showFit();
  showProblem($("#fit-problem"), null);
  showProblem($("#hand-problem"), null);
  $("#data-options").hidden = !state.data;
  if (!running) $("#fit-status").textContent = "";
  $("#data-status").textContent = state.data && `Reading ${state.data}…`;
  if (state.data) readings.ask({ ...pick("data", "reading"), content: content() });
}

function showData(reply) {
  data = reply.error ? null : reply;
  $("#data-status").textContent = data ? `${state.data}: ${format(data.rows)} rows` : state.data;
  const fields = $$("#data-options label").map((label) => `“${label.firstChild.data ?? label.textContent}”`);
  if (fields.some((name) => reply.error?.hint.includes(name))) $("#data-options").open = true;
  showProblem($("#fit-problem"), reply.error);
  offerChoices();
  showFit();
}

function offerChoices() {
  if (!data || !model) return;
  settleChoices(model, data);
  showChoices(model, data);
}

function advise() {
  const most = Math.max(
    0,
    ...(data?.columns ?? []).filter(({ name }) => state.observe[name]).map((column) => column.most),
  );
  $("#fit-advice").hidden = !(population !== null && most > population && !state.free.includes("N"));
  $("#fit-advice").textContent =
    `The data reach ${format(most)}, but the population is ${format(population)}. Set N and the initial values among the controls, or estimate them.`;
}

function redraw() {
  const fit = lastFit();
  const comparable = Boolean(fit) && agree(SCORING, fit.asked);
  const fitted = comparable && agree(SCENARIO, fit.left);
  showCurves({ data, hand, fit: fit?.reply, fitted, comparable });
  $("#back-to-fit").hidden = !comparable || fitted || !agree(["model", "text"], fit.left);
  $("#fit-now").hidden = fitted || !$("#back-to-fit").hidden;
  if (!fitted && !running && fit) $("#fit-status").textContent = "";
}

function showFit() {
  for (const part of $$("[data-needs-data]")) part.hidden = !data;
  $("#fit-empty").hidden = Boolean(data);
  redraw();
  showTables(data, lastFit()?.reply);
  advise();
}

function showProgress({ task, fraction }) {
  $("#fit-doing").textContent = `${task}…`;
  if (fraction == null) $("#progress").removeAttribute("value");
  else $("#progress").value = fraction;
}

function showRunning(controller) {
  const focused = ["fit", "fit-now", "cancel"].includes(document.activeElement.id);
  running = controller;
  $("#fit").disabled = $("#fit-now").disabled = Boolean(running);
  $("#fit-running").hidden = !running;
  if (focused) $(running ? "#cancel" : "#fit").focus({ preventScroll: !running });
}

/** The new parameters, with their estimates in place of the first guesses. */
function withEstimates(estimates) {
  const found = new Map(estimates.map(({ name, value }) => [name, Number(value?.toPrecision(6))]));
  const parts = state.param.split(",").filter((part) => part.split("=")[0].trim());
  return declared()
    .map((name, i) => (found.has(name) ? `${name}=${found.get(name)}` : parts[i].trim()))
    .join(", ");
}

async function fit() {
  const asked = structuredClone(pick(...KEYS));
  showRunning(new AbortController());
  showProblem($("#fit-problem"), null);
  showProgress({ task: "Starting" });
  $("#fit-status").textContent = "";
  const reply = await ask(
    "fit",
    { ...asked, view: "fit", content: content() },
    { signal: running.signal, onProgress: showProgress },
  );
  showRunning(null);
  showProblem($("#fit-problem"), reply?.error);
  $("#fit-status").textContent = reply ? "" : "Cancelled.";
  if (reply?.error) $("#fit-problem").scrollIntoView({ block: "nearest" });
  if (!reply || reply.error) return;
  const estimated = { set: { ...asked.set, ...reply.set }, param: withEstimates(reply.estimates) };
  remember("fit", { asked, reply, left: { ...asked, ...estimated } });
  if (agree(["model", "text"], asked)) {
    change(estimated);
    $("#fit-status").textContent = "The controls now hold the estimates.";
    if (reply.drifting.length)
      showNotice(
        `The fit lets ${reply.drifting.join(" and ")} drift, but a slider holds one value. ` +
          "So the peak and the size below, and the other views, show what would have happened with no drift.",
      );
  }
  showFit();
  $("#scores").scrollIntoView({ block: "nearest" });
}

/** With no model, the choices wait for the one that is on its way. */
export function buildFitting(described) {
  model = described;
  hand = null;
  offerChoices();
  redraw();
}

addToRuns(() => {
  if (state.view !== "fit" || !data || !Object.values(state.observe).some(Boolean)) return {};
  const file = data.extract ?? { content: content() };
  return file.content.length > BY_HAND ? {} : { ...pick(...SCORING, "param"), ...file, by_hand: true };
});

onReply((reply) => {
  if (reply.population != null && reply.population !== population) {
    population = reply.population;
    advise();
  }
  if (state.view !== "fit" || reply.error) return;
  const large = !reply.by_hand && data && !data.extract && content().length > BY_HAND;
  const tooLarge = {
    message: "These data are too large to fit by hand",
    hint: "Fit still works.",
    mild: true,
  };
  showProblem($("#hand-problem"), large ? tooLarge : data && reply.by_hand?.error);
  hand = data && reply.by_hand?.panels ? reply.by_hand : null;
  redraw();
});

onChoice($("#choose-data"), $("#data-file"), ([file]) => takeData(file));
$("#example-data").addEventListener("click", () => {
  const has = (name) => model?.quantities.some((quantity) => quantity.name === name);
  const school = has("N") && has("I") ? { N: 763, I: 1 } : {};
  remember("file", null);
  change({ data: EXAMPLE, reading: {}, start: "", set: { ...state.set, ...school } });
});
$("#fit").addEventListener("click", fit);
$("#fit-now").addEventListener("click", fit);
$("#cancel").addEventListener("click", () => running?.abort());
$("#back-to-fit").addEventListener("click", () => {
  const { left } = lastFit();
  change(Object.fromEntries(SCENARIO.map((key) => [key, left[key]])));
  $("#fit-chart .plot").focus();
});

watch(["data", "reading"], readData);
watch(["param"], offerChoices);
watch(["observe", "columns", "free"], (_, restored) => restored && data && model && showChoices(model, data));
watch([...SCORING, "param"], () => state.view === "fit" && run());
watch(["observe"], showFit);
watch(["free"], advise);
