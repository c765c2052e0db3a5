// The scenario and the view, kept in the address so that a reload, a link or Back brings them back.

const DEFAULTS = {
  model: "", // a built-in name, or else
  text: "", // the text of a model file
  time_unit: "", // in place of the model's own
  calendar: "", // the date of time 0, likewise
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
  by: "",
  shares: false,
  vary: "",
  low: "",
  high: "",
  spread: "",
  skip: "",
  span: "",
  runs: "",
  pins: [],
  data: "", // a built-in name, or the name of the file that this tab holds
  reading: {},
  observe: {},
  columns: {}, // the law and the delay of each
  free: [],
  noise: "normal",
  start: "",
  difference: "",
  negative: "",
  param: "",
  bounds: "",
  prior: "",
  drift: "",
  knots: "",
  chance: "",
  particles: "",
  forecast: "",
};
const VIEWS = ["series", "phase", "spectrum", "ensemble", "sweep", "sensitivity", "fit", "model"];
const NUMBERS = [
  ...["until", "dt", "seed", "skip", "span", "runs"],
  ...["low", "high", "spread", "knots", "particles", "forecast"],
];
const PAUSE = 350; // browsers limit how often a page may rewrite its address

export const state = structuredClone(DEFAULTS);

const listeners = [];
let pending = null;
let gesture = null; // whatever made the last step of the history, while it may still add to that step
let dragging = false;

/** Call `listener` with each change that touches one of `keys`, and whether it `restored` a whole scenario. */
export function watch(keys, listener) {
  listeners.push({ keys, listener });
}

function tell(patch, restored = false) {
  for (const { keys, listener } of listeners) {
    if (keys.some((key) => key in patch)) listener(patch, restored);
  }
}

/** Change some keys, as a step that Back undoes. Changes in a row from one `source`, as in a drag, are one step. */
export function change(patch, source = null, restored = false) {
  const continued = source !== null && source === gesture;
  if (!continued) finish();
  gesture = source;
  Object.assign(state, patch);
  if (!continued) writeAddress(true);
  else if (source.type === "number") writeAddress();
  else pending ??= setTimeout(writeAddress, PAUSE);
  tell(patch, restored);
}

/** Change what follows from the last step, as part of it. */
export function amend(patch, restored = false) {
  Object.assign(state, patch);
  writeAddress();
  tell(patch, restored);
}

/** End the step that is under way. */
export function finish() {
  if (pending !== null) writeAddress();
  gesture = null;
}

/** A pointer has taken hold of a control. Until it lets go, axes stand still; then watchers of "released" are told. */
export function drag() {
  dragging = true;
}

export const isDragging = () => dragging;

function release() {
  if (!dragging) return;
  dragging = false;
  finish();
  tell({ released: true });
}

for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, release);

/** The keys that differ, and always `set`, which tells a whole scenario from an edit of the text. */
function differences(scenario) {
  const differs = ([key, value]) => key === "set" || JSON.stringify(value) !== JSON.stringify(state[key]);
  return Object.fromEntries(Object.entries(structuredClone({ ...DEFAULTS, ...scenario })).filter(differs));
}

export const replace = (scenario) => change(differences(scenario), null, true);

/** Take on the scenario of the address that the browser has come to. The `first` time, everything is new. */
export function arrive(scenario, first) {
  clearTimeout(pending);
  pending = gesture = null;
  amend(first ? structuredClone({ ...DEFAULTS, ...scenario }) : differences(scenario), true);
}

export const pick = (...keys) => Object.fromEntries(keys.map((key) => [key, state[key]]));

export const unset = (...keys) => Object.fromEntries(keys.map((key) => [key, DEFAULTS[key]]));

function writeAddress(step = false) {
  clearTimeout(pending);
  pending = null;
  const parts = Object.entries(state)
    .filter(([key, value]) => key === "seed" || JSON.stringify(value) !== JSON.stringify(DEFAULTS[key]))
    .map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)]);
  const address = `#${new URLSearchParams(parts)}`;
  if (address === location.hash) return step && (gesture = null);
  try {
    history[step ? "pushState" : "replaceState"](null, "", address);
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
  columns: (value) => isObject(value) && Object.values(value).every(isObject),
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
