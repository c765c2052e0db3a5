// Starting the page, and passing each new model to its parts.

import { $, showProblem } from "./shared/dom.js";
import "./downloads.js";
import { showFault, showStructure, showText } from "./controls/editor.js";
import { buildFitting, notePopulation, readData, takeData } from "./fitting.js";
import { buildInterventions } from "./controls/interventions.js";
import { buildOptions } from "./controls/options.js";
import { RUN_KEYS, follow, onValues, run } from "./results.js";
import { Latest, ask, keepWatch } from "./shared/server.js";
import { buildSliders } from "./controls/sliders.js";
import { change, pick, readAddress, replace, sifted, state, unset, watch } from "./shared/state.js";
import { onChoice, onDrop, recall, remember, upload } from "./shared/uploads.js";

const MODEL_FILE = /\.(toml|xml|sbml)$/i;
const MODEL_BYTES = 1e6;
const FRESH = unset("set", "interventions", "hidden", "x", "y", "of", "skip", "span", "observe", "free");

const descriptions = new Latest("model", showModel);
const ownOption = new Option("Your model", "");
let library = null;
let source = null; // the name or the text that was last asked about
let model = null; // the last description that had no error
let edited = false; // whether the text was changed by itself, rather than with the rest of a scenario
let fault = null;

const currentSource = () => JSON.stringify(pick("model", "text"));

function describe() {
  source = currentSource();
  fault = null;
  showNotice("");
  follow(null);
  if (state.text) {
    showText(state.text);
    remember("own", state.text);
  }
  ownOption.hidden = !recall("own");
  $("#model").value = state.model;
  descriptions.ask(pick("model", "text"));
}

/** A value edited in the text overrules its slider, and a name that has left the text loses its value. */
function yieldToText(before, after) {
  const spelling = ({ quantities, parameters, compartments }, name) => {
    const quantity = quantities.find((each) => each.name === name);
    return quantity
      ? quantity.written || quantity.value
      : [...parameters, ...compartments].includes(name.split("[")[0]);
  };
  const kept = Object.entries(state.set).filter(([name]) => spelling(before, name) === spelling(after, name));
  const known = (name) => (after.compartments.includes(name) ? name : "");
  change({ set: Object.fromEntries(kept), x: known(state.x), y: known(state.y), of: known(state.of) });
}

function showModel(reply, _, newest) {
  if (!newest || reply.gone) return;
  fault = reply.error;
  showFault(fault);
  if (fault) return follow(null, fault);
  if (model && edited) yieldToText(model, reply);
  model = reply;
  document.title = `${model.name} · kermack`;
  $("#model-doc").textContent = model.doc;
  if (!state.model) ownOption.text = `Your model: ${model.name}`;
  showText(model.text);
  for (const build of [buildSliders, buildOptions, buildInterventions, buildFitting, showStructure])
    build(model);
  follow(model);
}

async function open(file) {
  if (!MODEL_FILE.test(file.name)) return takeData(file);
  const taken = await upload(file, MODEL_BYTES);
  const { scenario, note, error } = taken.error ? taken : await ask("open", taken);
  if (error)
    return showProblem($("#problem"), { ...error, hint: `${error.hint} ${file.name} was not opened.` });
  const sound = sifted(Object.entries(scenario)).scenario;
  if (scenario.pins) replace(sound);
  else change({ ...FRESH, model: "", until: "", ...sound });
  showNotice(note);
}

function showNotice(text) {
  $("#notice").hidden = !text;
  $("#notice").textContent = text;
}

function restore() {
  const { scenario, damaged } = readAddress();
  const start = sifted(Object.entries(library.start)).scenario;
  replace(scenario.model || scenario.text ? scenario : { ...start, ...scenario });
  showNotice(
    damaged.length && `Part of the address could not be read, and was left out: ${damaged.join(", ")}.`,
  );
}

async function start() {
  library = await ask("library");
  if (library.error) return;
  $("#model").replaceChildren(...library.models.map(({ name, title }) => new Option(title, name)), ownOption);
  restore();
}

$("#model").addEventListener("change", ({ target }) => {
  const text = target.value ? "" : recall("own");
  // The population and the horizon carry over while scenarios are pinned, so that the models can be compared.
  const shared = Object.entries(state.set).filter(
    ([name]) => state.pins.length && target.value && state.model && ["N", "I"].includes(name),
  );
  const until = state.pins.length ? state.until || model?.suggested.until || "" : "";
  change({ ...FRESH, model: target.value, text, set: Object.fromEntries(shared), until });
});

watch(RUN_KEYS, (patch) => {
  if (currentSource() !== source) {
    edited = !("set" in patch);
    describe();
  } else if (fault) follow(null, fault);
  else run();
});

onValues(({ population }) => notePopulation(population));
onChoice($("#open"), $("#open-file"), open);
onDrop(open);
addEventListener("hashchange", () => library?.start && restore());
keepWatch(() => {
  if (!library?.start) return start();
  describe();
  readData();
});
start();
