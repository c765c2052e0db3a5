// Starting the page, and passing each new model to its parts.

import { $, showNotice, showProblem } from "./shared/dom.js";
import "./downloads.js";
import "./opening.js";
import { showFault, showStructure, showText } from "./controls/editor.js";
import { buildFitting, readData } from "./fitting/fitting.js";
import { buildInterventions } from "./controls/interventions.js";
import { buildOptions } from "./controls/options.js";
import { RUN_KEYS, follow, run } from "./results.js";
import { Latest, ask, keepWatch } from "./shared/server.js";
import { buildSliders } from "./controls/sliders.js";
import { amend, arrive, pick, readAddress, sifted, state, watch } from "./shared/state.js";
import { recall, remember } from "./shared/uploads.js";

const SOURCE = ["model", "text", "time_unit", "calendar"];

const descriptions = new Latest("model", showModel);
const ownOption = new Option("Your model", "");
let library = null;
let source = null; // the name or the text that was last asked about
let model = null; // the last description that had no error
let edited = false; // whether the text was changed by itself, rather than with the rest of a scenario
let fault = null;

const currentSource = () => JSON.stringify(pick(...SOURCE));

function describe() {
  source = currentSource();
  fault = null;
  follow(null);
  buildFitting(null);
  if (state.text) {
    showText(state.text);
    remember("own", state.text);
  }
  ownOption.hidden = !recall("own");
  $("#model").value = state.model;
  descriptions.ask(pick(...SOURCE));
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
  const clock = (key) => (before.written[key] === after.written[key] ? state[key] : "");
  amend({
    set: Object.fromEntries(kept),
    ...Object.fromEntries(["x", "y", "of"].map((key) => [key, known(state[key])])),
    ...Object.fromEntries(["time_unit", "calendar"].map((key) => [key, clock(key)])),
    vary: after.quantities.some(({ name }) => name === state.vary) ? state.vary : "",
  });
}

function showModel(reply, asked, newest) {
  if (!newest || reply.gone) return;
  fault = reply.error;
  showFault(fault);
  if (fault) return follow(null, fault);
  if (model && edited) yieldToText(model, reply);
  model = reply;
  if (currentSource() !== JSON.stringify(asked)) return; // the text has overruled the clock
  document.title = `${model.name} · kermack`;
  $("#model-doc").textContent = model.doc;
  if (!state.model) ownOption.text = `Your model: ${model.name}`;
  showText(model.text);
  for (const build of [buildSliders, buildOptions, buildInterventions, buildFitting, showStructure])
    build(model);
  follow(model);
}

function restore(first = false) {
  const { scenario, damaged } = readAddress();
  const start = sifted(Object.entries(library.start)).scenario;
  arrive(scenario.model || scenario.text ? scenario : { ...start, ...scenario }, first);
  showNotice(
    damaged.length && `Part of the address could not be read, and was left out: ${damaged.join(", ")}.`,
  );
}

async function start() {
  library = await ask("library");
  if (library.error) return library.gone || showProblem($("#problem"), library.error);
  $("#model").replaceChildren(...library.models.map(({ name, title }) => new Option(title, name)), ownOption);
  $("#lesson").append(...library.lessons.map(({ name, title }) => new Option(title, name)));
  restore(true);
}

watch(RUN_KEYS, (patch) => {
  if (currentSource() !== source) {
    edited = !("set" in patch);
    describe();
  } else if (fault) follow(null, fault);
  else run();
});

addEventListener("hashchange", () => library?.start && restore());
keepWatch(() => {
  if (!library?.start) return start();
  describe();
  readData();
});
start();
