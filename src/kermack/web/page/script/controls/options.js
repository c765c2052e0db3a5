// The tabs, and the plain fields: each element with data-state edits that key of the state.

import { $, $$, offer } from "../shared/dom.js";
import { change, state, watch } from "../shared/state.js";

const tabs = $$("#views [role=tab]");
const fields = $$("[data-state]");
let suggested = {};
let strata = [];

function edit(field) {
  if (field.dataset.state === "vary") return change({ vary: field.value, low: "", high: "" });
  // A date changes with each digit of its year.
  if (field.type === "date" && field.value && field.value < "1000") return;
  const [key, inner] = field.dataset.state.split(".");
  const number = field.type === "number" && field.value !== "";
  const value = field.type === "checkbox" ? field.checked : number ? field.valueAsNumber : field.value;
  field.ariaInvalid = field.validity.badInput;
  if (!field.validity.badInput) change({ [key]: inner ? { ...state[key], [inner]: value } : value });
}

function showFields(_, restored) {
  for (const field of fields) {
    const [key, inner] = field.dataset.state.split(".");
    const value = inner ? state[key][inner] : state[key];
    if (field.type === "checkbox") field.checked = Boolean(value);
    else if (field.tagName === "SELECT") field.value = value || (suggested[key] ?? "");
    else if (restored || field !== document.activeElement) field.value = value ?? "";
  }
  $("#dt-field").hidden = !["discrete", "binomial"].includes(state.method);
  $("#seed-field").hidden = state.view !== "ensemble" && !["exact", "binomial"].includes(state.method);
  const stratified = state.view === "series" && strata.includes(state.by);
  $("#by-field").hidden = state.view !== "series" || !strata.length;
  $("#shares-field").hidden = !stratified;
  $("#of-field").hidden =
    !stratified && !["spectrum", "ensemble", "sweep", "sensitivity"].includes(state.view);
  $("#knots-field").hidden = ["", "none"].includes(state.drift);
  $("#particles-field").hidden = !state.chance;
  if (restored && (state.time_unit || state.calendar)) $("#clock").open = true;
  if (restored && (state.drift || state.chance || state.forecast)) $("#fit-kinds").open = true;
}

/** Show what the server chose for the fields that are left empty. */
export function showChosen({ until, vary, low, high }) {
  for (const [key, value] of Object.entries({ until, low, high }))
    if (value != null) $(`[data-state=${key}]`).placeholder = value;
  if (vary) $("[data-state=vary]").value = suggested.vary = vary;
}

function showView() {
  for (const tab of tabs) {
    const chosen = tab.dataset.view === state.view;
    tab.ariaSelected = chosen;
    tab.tabIndex = chosen ? 0 : -1;
    if (chosen) $("#view").ariaLabel = tab.textContent;
  }
  for (const part of $$("[data-views]")) part.hidden = !part.dataset.views.split(" ").includes(state.view);
}

export function buildOptions(model) {
  suggested = { ...model.suggested, time_unit: model.time_unit };
  strata = Object.keys(model.strata);
  $("[data-state=by]").replaceChildren(
    new Option("all together", ""),
    ...strata.map((name) => new Option(`by ${name}`, name)),
  );
  offer(
    $("[data-state=vary]"),
    model.quantities.map(({ name }) => name),
  );
  $("#own-calendar").textContent =
    model.written.calendar && `The model's own start is ${model.written.calendar}.`;
  for (const select of $$(".of-compartment")) offer(select, model.compartments);
  $("#controls .unit").textContent = `(${model.time_unit}s)`;
  $("[data-state=until]").placeholder = suggested.until;
  showFields();
}

for (const field of fields) field.addEventListener("change", () => edit(field));

tabs.forEach((tab, index) => {
  tab.addEventListener("click", () => change({ view: tab.dataset.view }));
  tab.addEventListener("keydown", (event) => {
    const target = { ArrowLeft: index - 1, ArrowRight: (index + 1) % tabs.length, Home: 0, End: -1 }[
      event.key
    ];
    if (target === undefined) return;
    event.preventDefault();
    tabs.at(target).focus();
    tabs.at(target).click();
  });
});

$("#reseed").addEventListener("click", () => change({ seed: Math.floor(Math.random() * 1e6) }));
$("#fold").addEventListener("click", ({ target }) => (target.ariaExpanded = target.ariaExpanded !== "true"));
for (const button of $$("[data-close]"))
  button.addEventListener("click", () => button.closest("dialog").close());

watch(["view"], showView);
watch(["view", ...fields.map((field) => field.dataset.state.split(".")[0])], showFields);
