// From a data file to estimates: how it was read, what it measures, and the fit.

import { Chart } from "./charts/chart.js";
import { $, $$, html, showNotes, showProblem, table } from "./shared/dom.js";
import { format } from "./shared/numbers.js";
import { Latest, ask } from "./shared/server.js";
import { change, pick, state, watch } from "./shared/state.js";
import { onChoice, recall, remember, upload } from "./shared/uploads.js";

const EXAMPLE = "boarding-school";
const KEYS = [
  "model",
  "text",
  "set",
  "interventions",
  "method",
  "dt",
  "data",
  "reading",
  "observe",
  "free",
  "noise",
  "start",
  "difference",
  "negative",
  "param",
];

export const fitChart = new Chart($("#fit-chart"));

const readings = new Latest("data", showData);
let model = null;
let data = null; // how the server read the file
let population = null;
let running = null;

/** The file that the state names. Without one, the server takes the name for that of built-in data. */
const content = () => (recall("file")?.name === state.data ? recall("file").content : "");

/** The fit on show, if it is of the data on show: what was asked, and the reply. */
export function lastFit() {
  const fit = recall("fit");
  const source = ({ data, reading }) => JSON.stringify([data, reading]);
  return fit && data && source(fit.asked) === source(state) ? fit : null;
}

export const fitRequest = () => lastFit()?.asked ?? pick(...KEYS);
export const dataTable = () => ask("data", { ...pick("data", "reading"), content: content(), csv: true });

export async function takeData(file) {
  const taken = await upload(file);
  if (taken.error) {
    change({ view: "fit" });
    return showProblem($("#fit-problem"), taken.error);
  }
  remember("file", taken);
  remember("fit", null);
  $("#data-options").open = false;
  change({ view: "fit", data: taken.name, reading: {}, observe: {}, difference: "", start: "" });
}

export function readData() {
  running?.abort();
  readings.cancel();
  data = null;
  showFit();
  showProblem($("#fit-problem"), null);
  $("#data-options").hidden = !state.data;
  if (!running) $("#fit-status").textContent = "";
  $("#data-status").textContent = state.data && `Reading ${state.data}…`;
  if (state.data) readings.ask({ ...pick("data", "reading"), content: content() });
}

function showData(reply) {
  data = reply.error ? null : reply;
  $("#data-status").textContent = data ? `${state.data}: ${format(data.rows)} rows` : state.data;
  const answerable = Boolean(reply.error?.hint.includes("--"));
  if (answerable) $("#data-options").open = true;
  const where =
    answerable && html("p", { class: "muted" }, "These options are the fields under “How to read it”.");
  showProblem($("#fit-problem"), reply.error, where);
  showChoices();
  showFit();
}

/** Keep the choices that suit this model and these data, and make the obvious ones where none is left. */
function settleChoices() {
  const names = data.columns.map((column) => column.name);
  const observe = Object.fromEntries(
    Object.entries(state.observe).filter(([name, measure]) => names.includes(name) && measure),
  );
  if (!Object.keys(observe).length && names.length) Object.assign(observe, likelyMeaning(names));
  const free = state.free.filter((name) => candidates().includes(name));
  change({
    observe,
    free: free.length ? free : model.suggested.free,
    difference: names.includes(state.difference) ? state.difference : "",
  });
}

/** A first guess, for the user to correct: the column of cases if there is one, and what its name suggests. */
function likelyMeaning(names) {
  const cases = names.find((name) => /case|inciden|onset/i.test(name));
  const column = cases ?? names.find((name) => !/^(day|week|month|year|id)$/i.test(name)) ?? names[0];
  const counted =
    cases && model.suggested.flow && `${/cum|total/i.test(cases) ? "total" : "new"}(${model.suggested.flow})`;
  return { [column]: counted || model.suggested.of };
}

function candidates() {
  const declared = state.param
    .split(",")
    .map((part) => part.split("=")[0].trim())
    .filter(Boolean);
  return [...new Set([...model.quantities.map(({ name }) => name), ...declared])];
}

function showChoices() {
  if (!data || !model) return;
  $("#difference").replaceChildren(
    new Option("none", ""),
    ...data.columns.map(({ name }) => new Option(name, name)),
  );
  settleChoices();
  $("#observables").replaceChildren(
    ...model.observables.map(({ expression, about }) => new Option(about, expression)),
  );
  const measure = ({ name }) => {
    const onchange = ({ target }) => change({ observe: { ...state.observe, [name]: target.value.trim() } });
    const value = Object.hasOwn(state.observe, name) ? state.observe[name] : "";
    return html(
      "label",
      {},
      name,
      html("input", { list: "observables", placeholder: "not used", autocomplete: "off", value, onchange }),
    );
  };
  const help = html(
    "p",
    { class: "muted" },
    html("code", {}, model.suggested.of),
    " counts those in that state, ",
    html("code", {}, `new(${model.suggested.flow})`),
    " those who took that flow since the row before.",
  );
  $("#observe").replaceChildren(...data.columns.map(measure), help);
  const choice = (name) => {
    const onchange = () => change({ free: $$("#free :checked").map((box) => box.value) });
    return html(
      "label",
      {},
      html("input", { type: "checkbox", value: name, checked: state.free.includes(name), onchange }),
      name,
    );
  };
  $("#free").replaceChildren(...candidates().map(choice));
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

function showFit() {
  const fit = lastFit()?.reply;
  for (const part of $$("[data-needs-data]")) part.hidden = !data;
  $("#fit-empty").hidden = Boolean(data);
  const used = data?.columns.filter(({ name }) => state.observe[name]) ?? [];
  fitChart.show(
    fit?.panels ?? (used.length ? used : (data?.columns.slice(0, 1) ?? [])).map(({ panel }) => panel),
  );
  const interval = ({ low, high }) =>
    low == null && high == null
      ? "–"
      : `${low == null ? "open" : format(low, 4)} to ${high == null ? "open" : format(high, 4)}`;
  const rows = fit?.estimates.map((each) => [each.name, format(each.value, 4), interval(each)]);
  $("#estimates").replaceChildren(fit ? table(["", "Estimate", "95% interval"], rows) : "");
  showNotes($("#fit-notes"), fit?.notes, (fit ?? data)?.warnings);
  const cell = (value) => (typeof value === "string" ? value : format(value, 6));
  const sample =
    data &&
    html(
      "div",
      { class: "scrolls" },
      table(
        data.header,
        data.first_rows.map((row) => row.map(cell)),
      ),
    );
  $("#reading").replaceChildren(
    ...(data ? [html("h3", {}, "How the data were read"), sample, html("pre", {}, data.summary)] : []),
  );
  advise();
}

function showProgress({ task, fraction }) {
  $("#fit-status").textContent = `${task}…`;
  if (fraction == null) $("#progress").removeAttribute("value");
  else $("#progress").value = fraction;
}

function showRunning(controller) {
  const focused = ["fit", "cancel"].includes(document.activeElement.id);
  running = controller;
  $("#fit").hidden = Boolean(running);
  $("#cancel").hidden = $("#progress").hidden = !running;
  if (focused) $(running ? "#cancel" : "#fit").focus();
}

async function fit() {
  const asked = structuredClone(pick(...KEYS));
  showRunning(new AbortController());
  showProblem($("#fit-problem"), null);
  showProgress({ task: "Starting" });
  const reply = await ask(
    "fit",
    { ...asked, content: content() },
    { signal: running.signal, onProgress: showProgress },
  );
  showRunning(null);
  showProblem($("#fit-problem"), reply?.error);
  $("#fit-status").textContent = reply ? "" : "Cancelled.";
  if (reply?.error) $("#fit-problem").scrollIntoView({ block: "nearest" });
  if (!reply || reply.error) return;
  remember("fit", { asked, reply });
  showFit();
  $("#fit-chart").scrollIntoView({ block: "nearest" });
  if (asked.model !== state.model || asked.text !== state.text) return;
  $("#fit-status").textContent = "The controls now hold the estimates.";
  change({ set: { ...state.set, ...reply.set } });
}

export function buildFitting(described) {
  model = described;
  showChoices();
}

export function notePopulation(people) {
  if (people === population) return;
  population = people;
  advise();
}

onChoice($("#choose-data"), $("#data-file"), takeData);
$("#example-data").addEventListener("click", () => {
  const has = (name) => model?.quantities.some((quantity) => quantity.name === name);
  const school = has("N") && has("I") ? { N: 763, I: 1 } : {};
  remember("file", null);
  change({ data: EXAMPLE, reading: {}, start: "", set: { ...state.set, ...school } });
});
$("#fit").addEventListener("click", fit);
$("#cancel").addEventListener("click", () => running?.abort());

watch(["data", "reading"], readData);
watch(["param"], showChoices);
watch(["observe"], showFit);
watch(["free"], advise);
