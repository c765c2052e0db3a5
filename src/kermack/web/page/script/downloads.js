// Taking the work away: the table, the picture, the files and the command.

import { $, $$, showProblem } from "./shared/dom.js";
import { dataTable, fitRequest, isLessonData, lastFit } from "./fitting/fitting.js";
import { fitChart } from "./fitting/outcome.js";
import { asPng, asSvg } from "./charts/picture.js";
import { chart, preview, request } from "./results.js";
import { ask } from "./shared/server.js";
import { pick, state } from "./shared/state.js";

const shownChart = () => ({ fit: fitChart, model: preview })[state.view] ?? chart;

function exported(file) {
  const ofFit = file === "command" && state.view === "fit";
  const asked = { ...request(), ...pick("log", "hidden", "data"), ...(ofFit && fitRequest()) };
  return ask("export", { ...asked, file, windows: navigator.userAgent.includes("Windows") });
}

async function make(file) {
  if (file === "png" || file === "svg") {
    return { name: `${state.view}.${file}`, content: await (file === "png" ? asPng : asSvg)(shownChart()) };
  }
  if (file === "csv" && state.view === "fit") {
    const reply = lastFit()?.reply ?? (await dataTable());
    return { name: lastFit() ? "fit.csv" : "data.csv", content: reply.csv, error: reply.error };
  }
  return exported(file);
}

async function download(button) {
  button.ariaBusy = true;
  const { name, content, error } = await make(button.dataset.file);
  button.ariaBusy = false;
  showProblem($("#download-problem"), error);
  if (error) return;
  const href = URL.createObjectURL(
    content instanceof Blob ? content : new Blob([content], { type: "application/octet-stream" }),
  );
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

$("#download").addEventListener("click", async () => {
  for (const button of $$("#files :is([data-file=png], [data-file=svg], [data-file=csv])"))
    button.disabled = !shownChart().panels.length;
  $("#files [data-file=data]").hidden = state.view !== "fit" || !isLessonData();
  $("#command").textContent = $("#command-note").textContent = "";
  $("#copy").textContent = "Copy the command";
  showProblem($("#download-problem"), null);
  $("#downloads").showModal();
  const { command, note, error } = await exported("command");
  showProblem($("#download-problem"), error);
  $("#command").textContent = command ?? "";
  $("#command-note").textContent = note ?? "";
});

$("#copy").addEventListener("click", async () => {
  getSelection().selectAllChildren($("#command"));
  // A page from another computer has no clipboard.
  const copied = navigator.clipboard?.writeText($("#command").textContent) ?? Promise.reject();
  $("#copy").textContent = await copied.then(
    () => "Copied",
    () => "Press Ctrl-C to copy",
  );
});

for (const button of $$("#files button")) button.addEventListener("click", () => download(button));
