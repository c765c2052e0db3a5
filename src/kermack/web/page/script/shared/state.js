// The scenario and the view, kept in the address so that a reload or a link brings them back.

const DEFAULTS = {
  model: "", // a built-in name, or else
  text: "", // the text of a model file
  set: {},
  interventions: [],
  until: "",
  method: "ode",
  dt: "",
  seed: 1,
  view: "series",
  log: false,
  incidence: true,
  effective: true,
  hidden: [],
  x: "",
  y: "",
  of: "",
  skip: "",
  span: "",
  runs: "",
  pins: [],
  data: "", // a built-in name, or the name of the file that this tab holds
  reading: {},
  observe: {},
  free: [],
  noise: "normal",
  start: "",
  difference: "",
  negative: "",
  param: "",
};
const VIEWS = ["series", "phase", "spectrum", "ensemble", "fit", "model"];
const NUMBERS = ["until", "dt", "seed", "skip", "span", "runs"];
const PAUSE = 350; // browsers limit how often a page may rewrite its address

export const state = structuredClone(DEFAULTS);

const listeners = [];
let pending = null;

/** Call `listener` with each change that touches one of `keys`. */
export function watch(keys, listener) {
  listeners.push({ keys, listener });
}

/** Change some keys. While `dragging`, the address is written only now and then. */
export function change(patch, dragging = false) {
  Object.assign(state, patch);
  if (dragging) pending ??= setTimeout(writeAddress, PAUSE);
  else writeAddress();
  for (const { keys, listener } of listeners) {
    if (keys.some((key) => key in patch)) listener(patch);
  }
}

export const replace = (scenario) => change({ ...structuredClone(DEFAULTS), ...scenario });

export const pick = (...keys) => Object.fromEntries(keys.map((key) => [key, state[key]]));

export const unset = (...keys) => Object.fromEntries(keys.map((key) => [key, DEFAULTS[key]]));

export function writeAddress() {
  clearTimeout(pending);
  pending = null;
  const parts = Object.entries(state)
    .filter(([key, value]) => key === "seed" || JSON.stringify(value) !== JSON.stringify(DEFAULTS[key]))
    .map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]);
  try {
    history.replaceState(null, "", `#${new URLSearchParams(parts)}`);
  } catch {
    pending = setTimeout(writeAddress, 10 * PAUSE); // Safari refuses once its limit is reached
  }
}

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const listOf = (test) => (value) => Array.isArray(value) && value.every(test);
const isText = (value) => typeof value === "string";
const isPin = (pin) =>
  isObject(pin) && isText(pin.name) && isObject(pin.set) && listOf(isObject)(pin.interventions);
const SHAPES = {
  pins: listOf(isPin),
  interventions: listOf(isObject),
  hidden: listOf(isText),
  free: listOf(isText),
};

function fits(key, value) {
  if (key === "view") return VIEWS.includes(value);
  if (NUMBERS.includes(key)) return Number.isFinite(value);
  if (key in SHAPES) return SHAPES[key](value);
  return isObject(DEFAULTS[key]) ? isObject(value) : typeof value === typeof DEFAULTS[key];
}

function parsed(key, text) {
  if (isText(DEFAULTS[key]) && !NUMBERS.includes(key)) return text;
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The part of a scenario from outside that has the right form, and the keys that do not. */
export function sifted(entries) {
  const sound = ([key, value]) => Object.hasOwn(DEFAULTS, key) && fits(key, value);
  const damaged = entries.filter((entry) => !sound(entry)).map(([key]) => key);
  return { scenario: Object.fromEntries(entries.filter(sound)), damaged };
}

export function readAddress() {
  const parts = [...new URLSearchParams(location.hash.slice(1))].filter(([, text]) => text);
  return sifted(parts.map(([key, text]) => [key, parsed(key, text)]));
}
