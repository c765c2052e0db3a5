// Pinned scenarios, and the table that sets them against the current one.

import { moment } from "./shared/calendar.js";
import { $, $$, html, table } from "./shared/dom.js";
import { INK, swatch } from "./charts/drawing.js";
import { action, timing } from "./controls/interventions.js";
import { format, percent, ratio } from "./shared/numbers.js";
import { change, pick, state, watch } from "./shared/state.js";
import { onTheme } from "./shared/theme.js";

const MOST = 5;
const COLUMNS = [
  ["R0", "R₀", ratio],
  ["peak", "Peak", format],
  ["peak_time", "Peak time", format],
  ["total", "Infections", format],
  ["total_averted", "Averted", format],
];
const SCENARIO = ["model", "text", "set", "interventions", "method", "dt", "seed"];
const METHODS = { ode: "ODE", discrete: "discrete", exact: "exact", binomial: "binomial" };

function howRun(scenario) {
  const { method, dt, seed } = scenario.method ? scenario : state;
  const [steps, random] = [
    ["discrete", "binomial"],
    ["exact", "binomial"],
  ].map((some) => some.includes(method));
  return [METHODS[method], steps && dt && `step ${dt}`, random && `seed ${seed}`].filter(Boolean).join(", ");
}

/** How a scenario differs from the first pinned one, or for that one, from its model. */
function differences(scenario, first) {
  const against = scenario === first ? {} : first.set;
  const otherModel = (scenario.model || scenario.text) !== (first.model || first.text);
  const shown = (value) => (typeof value === "number" ? format(value, 4) : (value ?? "as in the model"));
  const names = Object.keys({ ...(otherModel ? {} : against), ...scenario.set }).filter(
    (name) => scenario.set[name] !== against[name],
  );
  const parts = [
    otherModel && (scenario.model || "edited model"),
    [...state.pins, state].some((other) => howRun(other) !== howRun(first)) && howRun(scenario),
    ...names.map((name) => `${name} ${shown(scenario.set[name])}`),
  ];
  return (
    [...parts, ...scenario.interventions.map((entry) => `${action(entry)} ${timing(entry)}`)]
      .filter(Boolean)
      .join("; ") || "none"
  );
}

function pinRow(pin, index) {
  const { name, ...scenario } = pin;
  const rename = ({ target }) => {
    const wanted = target.value.trim();
    if (wanted && !state.pins.some((other) => other.name === wanted))
      change({ pins: state.pins.with(index, { ...pin, name: wanted }) });
    else target.value = name;
  };
  const remove = () => {
    change({ pins: state.pins.toSpliced(index, 1) });
    $("#pin").focus();
  };
  const button = (text, onclick) =>
    html("button", { type: "button", class: "quiet", "aria-label": `${text} ${name}`, onclick }, text);
  return [
    [
      swatch({ colour: INK, dash: index + 1, width: 1.5 }),
      html("input", { value: name, maxlength: 60, "aria-label": "Name of the scenario", onchange: rename }),
    ],
    "",
    ...COLUMNS.map(() => ""),
    [button("Restore", () => change({ model: "", text: "", ...scenario })), button("Remove", remove)],
  ];
}

function buildTable() {
  const focused = $$("#pins :is(input, button)").indexOf(document.activeElement);
  const current = [[swatch({ colour: INK }), "Current"], "", ...COLUMNS.map(() => ""), ""];
  const header = ["Scenario", "Changes", ...COLUMNS.map(([, title]) => title), ""];
  $("#pins").replaceChildren(state.pins.length ? table(header, [...state.pins.map(pinRow), current]) : "");
  $("#charted").classList.toggle("pinned", state.pins.length > 0);
  $("#pin").disabled = state.pins.length >= MOST;
  $$("#pins :is(input, button)")[focused]?.focus();
}

/** Fill the table with the outcomes of the pinned scenarios, and last of the current one. */
export function showPins(outcomes, model) {
  const rows = $$("#pins tbody tr");
  if (rows.length !== outcomes.length || !state.pins.length) return;
  const { whole, until } = outcomes.at(-1);
  $("#pins thead tr").cells[2 + COLUMNS.findIndex(([key]) => key === "total")].textContent = whole
    ? "Final size"
    : `Infections by ${moment(model, until, 6)}`;
  const text = (outcome, key, shown) =>
    key === "peak_time" && model.calendar && outcome[key] != null
      ? moment(model, outcome[key])
      : shown(outcome[key]);
  const scenarios = [...state.pins, state];
  rows.forEach(({ cells }, i) => {
    cells[1].title = cells[1].textContent = differences(scenarios[i], scenarios[0]);
    COLUMNS.forEach(
      ([key, , shown], column) => (cells[column + 2].textContent = text(outcomes[i], key, shown)),
    );
  });
}

$("#pin").addEventListener("click", () => {
  const free = (name) => !state.pins.some((pin) => pin.name === name);
  const name = [..."ABCDEF"].map((letter) => `Scenario ${letter}`).find(free);
  change({ pins: [...state.pins, { name, ...structuredClone(pick(...SCENARIO)) }] });
});

watch(["pins"], buildTable);
onTheme(() => {
  for (const [i, old] of $$("#pins .swatch").entries())
    old.replaceWith(
      swatch(i < state.pins.length ? { colour: INK, dash: i + 1, width: 1.5 } : { colour: INK }),
    );
});
