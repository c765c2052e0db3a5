// Starting afresh: from files, from a lesson, or with another model.

import { $, html, showNotice, showProblem } from "./shared/dom.js";
import { takeData } from "./fitting/fitting.js";
import { ask } from "./shared/server.js";
import { change, pick, replace, sifted, state, unset, watch } from "./shared/state.js";
import { onChoice, onDrop, recall, remember, upload } from "./shared/uploads.js";

const MODEL_FILE = /\.(toml|xml|sbml)$/i;
const MODEL_BYTES = 1e6;
const FRESH = unset(
  ...["set", "interventions", "hidden", "x", "y", "of", "by", "skip", "span", "vary", "low", "high"],
  ...["observe", "columns", "free", "drift", "bounds", "prior"],
);

let waiting = null; // files that were opened, until those that they name come too
let turn = 0; // of the latest choice, which overrules any that is still on its way

const button = (text, onclick) => html("button", { type: "button", onclick }, text);
const sound = (scenario) => sifted(Object.entries(scenario)).scenario;

function undoing() {
  const before = structuredClone(state);
  return button("Undo", () => {
    replace(before);
    showNotice("");
  });
}

/** Of several model files, the one that none of the others names. */
async function foremost(files) {
  const models = files.filter(({ name }) => MODEL_FILE.test(name));
  const texts = await Promise.all(
    models.map((file) =>
      file
        .slice(0, MODEL_BYTES)
        .text()
        .catch(() => ""),
    ),
  );
  const named = ({ name }, own) => texts.some((text, i) => i !== own && text.includes(name));
  return models.find((file, i) => !named(file, i)) ?? models[0];
}

async function open(chosen) {
  const fresh = (file) => !chosen.some(({ name }) => name === file.name);
  const wanted = chosen.some(({ name }) => waiting?.names.includes(name.toLowerCase()));
  const files = wanted ? [...waiting.files.filter(fresh), ...chosen] : chosen;
  waiting = null;
  showProblem($("#open-problem"), null);
  const main = await foremost(files);
  if (!main) {
    if (files.length > 1) showNotice(`Only ${files[0].name} was opened: a fit takes one data file.`);
    return takeData(files[0]);
  }
  const others = files.filter((file) => file !== main);
  const [taken, ...attached] = await Promise.all([
    upload(main, MODEL_BYTES),
    ...others.map((file) => upload(file)),
  ]);
  const failed = [taken, ...attached].find((each) => each.error);
  const { scenario, note, used = [], error } = failed ?? (await ask("open", { ...taken, files: attached }));
  if (error) {
    // A file that is missing, or was at fault, can be given by itself next.
    const awaited = error.missing ?? others.map(({ name }) => name);
    waiting = { files, names: awaited.map((name) => name.toLowerCase()) };
    return showProblem(
      $("#open-problem"),
      { ...error, hint: `${error.hint} ${main.name} was not opened.`, mild: Boolean(error.missing) },
      error.missing && button("Add the files", () => $("#open-file").click()),
      button("Close", () => showProblem($("#open-problem"), null)),
    );
  }
  if (scenario.pins) replace(sound(scenario));
  else change({ ...FRESH, ...unset("model", "until", "time_unit", "calendar"), ...sound(scenario) });
  const unused = others.filter(({ name }) => !used.includes(name));
  const data = unused.find(({ name }) => !MODEL_FILE.test(name));
  const left = unused.filter((file) => file !== data).map(({ name }) => name);
  const remarks = [
    note,
    used.length && `The values of ${used.join(", ")} are now written in the model.`,
    left.length && `Not used: ${left.join(", ")}.`,
  ];
  showNotice(remarks.filter(Boolean).join(" "));
  if (data) await takeData(data);
}

$("#lesson").addEventListener("change", async ({ target }) => {
  const [name, title, own] = [target.value, target.selectedOptions[0].text, ++turn];
  target.value = "";
  const { scenario, note, error } = await ask("lesson", { name });
  if (own !== turn) return;
  showProblem($("#open-problem"), error);
  if (error) return;
  const undo = undoing();
  remember("fit", null);
  replace(sound(scenario));
  showNotice([html("strong", {}, `${title}. `), note], undo);
});

$("#model").addEventListener("change", async ({ target }) => {
  const [to, own] = [{ model: target.value, text: target.value ? "" : recall("own") }, ++turn];
  const from = pick("model", "text", "time_unit", "calendar", "set", "interventions", "observe");
  $("#stage").ariaBusy = true;
  const reply = await ask("carry", { ...from, to });
  if (own !== turn) return;
  const { dropped, ...kept } = reply.error ? { dropped: Object.keys(state.set) } : reply;
  const lost = reply.error && state.interventions.length ? [...dropped, "the interventions"] : dropped;
  const undo = undoing();
  change({ ...FRESH, ...to, ...kept });
  const held = [...Object.keys(state.set), ...(state.interventions.length ? ["the interventions"] : [])];
  const remarks = [
    held.length && `Kept from the last model: ${held.join(", ")}.`,
    lost.length && `Left out, as not applying here: ${lost.join(", ")}.`,
  ];
  showNotice(remarks.filter(Boolean).join(" "), undo);
});

watch(["model", "text"], () => showProblem($("#open-problem"), null));
onChoice($("#open"), $("#open-file"), open);
onDrop(open);
