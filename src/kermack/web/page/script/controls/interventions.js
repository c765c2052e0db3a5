// The list of interventions, and the form that edits one. An entry has the keys of a model file.

import { $, $$, html, offer, showProblem } from "../shared/dom.js";
import { ask } from "../shared/server.js";
import { change, pick, state, watch } from "../shared/state.js";

const dialog = $("#intervention");
const form = $("form", dialog);
const field = form.elements;
let model = null;
let editing = 0;

export function timing(entry) {
  const start = entry.when == null ? `at ${entry.at}` : `when ${entry.when}`;
  const repeats = entry.every ? `every ${entry.every}` : entry.repeat && "each time";
  return [start, entry.until && `until ${entry.until}`, entry.duration && `for ${entry.duration}`, repeats]
    .filter(Boolean)
    .join(", ");
}

export const action = (entry) =>
  [
    ...Object.entries(entry.set ?? {}).map(([name, value]) => `${name} = ${value}`),
    ...[entry.move ?? []].flat(),
  ].join(", ");

function showList() {
  const item = (entry, index) => {
    const remove = () => {
      change({ interventions: state.interventions.toSpliced(index, 1) });
      $("#add-intervention").focus();
    };
    return html(
      "li",
      {},
      html(
        "button",
        { type: "button", class: "edit", title: "Edit", onclick: () => edit(index) },
        html("code", {}, action(entry)),
        html("span", { class: "muted" }, timing(entry)),
      ),
      html(
        "button",
        {
          type: "button",
          class: "quiet",
          "aria-label": `Remove the intervention ${timing(entry)}`,
          onclick: remove,
        },
        "×",
      ),
    );
  };
  const written = model?.interventions ?? [];
  const note = written.length
    ? `In the model file: ${written.join(", ")}.`
    : state.interventions.length
      ? state.interventions.some((entry) => typeof entry.at === "number") &&
        "Drag it along the chart's time axis."
      : "None yet. Close the schools, or vaccinate.";
  $("#interventions").replaceChildren(
    ...state.interventions.map(item),
    note ? html("li", { class: "muted" }, note) : "",
  );
}

function arrange() {
  for (const part of $$("[data-action]", form)) part.hidden = part.dataset.action !== field.action.value;
  for (const part of $$("[data-timing]", form)) part.hidden = part.dataset.timing !== field.timing.value;
  $("#start-label").textContent =
    field.timing.value === "at"
      ? `Time (${model.time_unit}s)${model.calendar ? " or date" : ""}`
      : "Condition";
  $("#amount-label").textContent = field.action.value === "set" ? "New value" : "How many";
}

function suggestStart() {
  const early = (state.until || model.suggested.until) / 10;
  field.begin.value = field.timing.value === "at" ? early : `${model.suggested.of} >= 0.05 * N`;
}

function suggestAmount() {
  field.amount.value =
    field.action.value === "set" ? `${field.parameter.value} / 2` : `0.3 * ${field.source.value}`;
}

function edit(index) {
  if (!model) return;
  editing = index;
  const entry = state.interventions[index];
  form.reset();
  offer(field.parameter, model.parameters);
  offer(field.source, model.compartments);
  offer(field.target, model.compartments);
  field.parameter.value = model.suggested.free[0] ?? model.parameters[0];
  field.target.value = model.compartments.at(-1);
  field.action.value = model.parameters.length ? "set" : "move";
  suggestStart();
  suggestAmount();
  if (entry) fillForm(entry);
  arrange();
  showProblem($("#intervention-problem"), null);
  dialog.showModal();
}

function fillForm(entry) {
  field.timing.value = entry.when == null ? "at" : "when";
  field.begin.value = entry.when ?? entry.at;
  field.until.value = entry.until ?? "";
  field.every.value = entry.every ?? "";
  field.repeat.checked = Boolean(entry.repeat);
  const [assignment] = Object.entries(entry.set ?? {});
  const move = /^\s*(.*?)\s*->\s*(.*?)\s*:\s*(.*)$/.exec([entry.move].flat()[0] ?? "");
  field.action.value = assignment ? "set" : "move";
  const choose = (select, name) => {
    if (![...select.options].some((option) => option.value === name)) select.add(new Option(name, name));
    select.value = name;
  };
  if (assignment) choose(field.parameter, assignment[0]);
  else if (move) [field.source, field.target].forEach((select, i) => choose(select, move[i + 1]));
  field.amount.value = assignment?.[1] ?? move?.[3] ?? "";
}

/** The entry in the form. What the form does not show of an entry from a file is kept. */
function readForm() {
  const value = (input) =>
    input.value.trim() && Number.isFinite(Number(input.value)) ? Number(input.value) : input.value.trim();
  const old = state.interventions[editing] ?? {};
  const [sets, moves] = [Object.entries(old.set ?? {}), [old.move ?? []].flat()];
  (sets.length ? sets : moves).shift();
  const entry = { name: old.name, [field.timing.value]: value(field.begin) };
  if (field.action.value === "set") sets.unshift([field.parameter.value, value(field.amount)]);
  else moves.unshift(`${field.source.value} -> ${field.target.value} : ${field.amount.value.trim()}`);
  if (sets.length)
    Object.assign(
      entry,
      { set: Object.fromEntries(sets) },
      field.until.value.trim() ? { until: value(field.until) } : { duration: old.duration },
    );
  if (moves.length) entry.move = moves;
  if (field.timing.value === "at" && field.every.value.trim()) entry.every = value(field.every);
  if (field.timing.value === "when" && field.repeat.checked) entry.repeat = true;
  return JSON.parse(JSON.stringify(entry));
}

export function buildInterventions(described) {
  model = described;
  showList();
}

form.addEventListener("change", ({ target }) => {
  if (target === field.timing) suggestStart();
  if ([field.action, field.parameter, field.source].includes(target)) suggestAmount();
  arrange();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const entry = readForm();
  const { error } = await ask("export", {
    ...pick("model", "text", "time_unit", "calendar"),
    interventions: [entry],
    file: "model",
  });
  showProblem($("#intervention-problem"), error);
  if (error || !dialog.open) return;
  dialog.close();
  change({ interventions: state.interventions.toSpliced(editing, 1, entry) });
});

$("#add-intervention").addEventListener("click", () => edit(state.interventions.length));
watch(["interventions"], showList);
