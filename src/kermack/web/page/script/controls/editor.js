// The model's text with its errors at their line, beside its diagram and equations.

import { $, html, showProblem } from "../shared/dom.js";
import { Latest } from "../shared/server.js";
import { change, state, watch } from "../shared/state.js";

const PAUSE = 350; // of the typing, before the text is tried
const text = $("#text");
const diagrams = new Latest("export", showDiagram);
let undrawn = null;
let timer = null;

function numberLines() {
  $("#line-numbers").textContent = text.value
    .split("\n")
    .map((_, i) => i + 1)
    .join("\n");
}

function commit() {
  clearTimeout(timer);
  timer = null;
  change({ model: "", text: text.value || "\n" });
}

export function showText(source) {
  if (timer !== null || text.value === source || (!text.value && source === "\n")) return;
  text.value = source;
  numberLines();
}

function goTo(line) {
  const lines = text.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((length, each) => length + each.length + 1, 0);
  text.focus();
  text.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  text.scrollTop = (line - 5) * parseFloat(getComputedStyle(text).lineHeight);
}

export function showFault(error) {
  const jump =
    error?.line &&
    html("button", { type: "button", onclick: () => goTo(error.line) }, `Go to line ${error.line}`);
  showProblem($("#text-problem"), error, jump);
  text.ariaInvalid = Boolean(error);
  $("#modelling").classList.toggle("broken", Boolean(error));
  $("#faulty-line").hidden = !error?.line;
  $("#faulty-line").style.setProperty("--line-index", (error?.line ?? 1) - 1);
}

export function showStructure(model) {
  // The library writes each equation as one <math> element, with the model's names escaped.
  const formula = (mathml) => $("math", new DOMParser().parseFromString(mathml, "text/html"));
  $("#equations").replaceChildren(
    ...model.equations.map((mathml) => html("div", {}, formula(mathml))),
    ...model.notes.map((note) => html("p", { class: "muted" }, note)),
  );
  undrawn = model;
  askForDiagram();
}

/** The diagram takes the server a moment, so it is drawn only for those who look. */
function askForDiagram() {
  if (!undrawn || state.view !== "model") return;
  diagrams.ask({ text: undrawn.text, file: "diagram" });
  undrawn = null;
}

function showDiagram({ content, error }) {
  // As an image, the diagram can run nothing, whatever the model's names are.
  const picture = () =>
    html("img", { src: `data:image/svg+xml,${encodeURIComponent(content)}`, alt: "Flow diagram" });
  $("#diagram").replaceChildren(
    error ? html("p", { class: "muted" }, `No diagram: ${error.message}.`) : picture(),
  );
}

watch(["view"], askForDiagram);
text.addEventListener("input", () => {
  numberLines();
  clearTimeout(timer);
  timer = setTimeout(commit, PAUSE);
  $("#stage").ariaBusy = true;
});
text.addEventListener("blur", () => timer !== null && commit());
text.addEventListener("scroll", () => {
  $("#line-numbers").scrollTop = text.scrollTop;
  $("#faulty-line").style.setProperty("--scroll", `${text.scrollTop}px`);
});
