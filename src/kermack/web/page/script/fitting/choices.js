// What each column measures, how late and with what scatter; and what to estimate.

import { $, $$, html } from "../shared/dom.js";
import { amend, change, state } from "../shared/state.js";

const LAWS = {
  "": "as under Noise",
  poisson: "Poisson",
  negbin: "Negative binomial",
  normal: "Normal",
  lognormal: "Log-normal",
  student: "Student's t",
  rounded: "Rounded normal",
};

const own = (table, name, otherwise) => (Object.hasOwn(table, name) ? (table[name] ?? otherwise) : otherwise);

/** A first guess, for the user to correct: the model's own observations, or what a column's name suggests. */
function likelyMeaning(model, names) {
  const observed = names.filter((name) => model.observations.includes(name));
  if (observed.length) return Object.fromEntries(observed.map((name) => [name, name]));
  const cases = names.find((name) => /case|inciden|onset/i.test(name));
  const column = cases ?? names.find((name) => !/^(day|week|month|year|id)$/i.test(name)) ?? names[0];
  const counted =
    cases && model.suggested.flow && `${/cum|total/i.test(cases) ? "total" : "new"}(${model.suggested.flow})`;
  return { [column]: model.observations[0] || counted || model.suggested.of };
}

export const declared = () =>
  state.param
    .split(",")
    .map((part) => part.split("=")[0].trim())
    .filter(Boolean);

const candidates = (model) => [...new Set([...model.quantities.map(({ name }) => name), ...declared()])];

/** Keep the choices that suit this model and these data, and make the obvious ones where none is left. */
export function settleChoices(model, data) {
  const names = data.columns.map((column) => column.name);
  const observe = Object.fromEntries(
    Object.entries(state.observe).filter(([name, measure]) => names.includes(name) && measure),
  );
  if (!Object.keys(observe).length && names.length) Object.assign(observe, likelyMeaning(model, names));
  const free = state.free.filter((name) => candidates(model).includes(name));
  $("#difference").replaceChildren(new Option("none", ""), ...names.map((name) => new Option(name, name)));
  const drifting = [...model.parameters.filter((name) => name !== "N"), ...declared()];
  $("#drift").replaceChildren(
    new Option(model.drifts ? "as the model says" : "nothing", ""),
    ...(model.drifts ? [new Option("nothing", "none")] : []),
    ...drifting.map((name) => new Option(name, name)),
  );
  amend({
    observe,
    free: free.length || state.drift ? free : model.suggested.free,
    difference: names.includes(state.difference) ? state.difference : "",
    drift: [...$("#drift").options].some(({ value }) => value === state.drift) ? state.drift : "",
  });
}

function columnOptions(name) {
  const given = () => own(state.columns, name, {});
  const edit =
    (key) =>
    ({ target }) => {
      const value = target.type === "checkbox" ? target.checked : target.value.trim();
      const entries = Object.entries({ ...given(), [key]: value }).filter(([, each]) => each);
      change({ columns: { ...state.columns, [name]: Object.fromEntries(entries) } });
    };
  const field = (key, title, placeholder) =>
    html("label", {}, title, html("input", { value: given()[key], placeholder, onchange: edit(key) }));
  const laws = Object.entries(LAWS).map(([law, title]) => new Option(title, law, false, law === given().law));
  return html(
    "details",
    { "data-column": name, open: Object.keys(given()).length > 0 },
    html("summary", {}, "Its law and delay"),
    html(
      "div",
      { class: "fields" },
      html("label", { class: "wide" }, "Law", html("select", { onchange: edit("law") }, laws)),
      field("delay", "Delay", "none"),
      field("spread", "Its deviation", "0"),
      html(
        "label",
        { class: "tick wide" },
        html("input", { type: "checkbox", checked: Boolean(given().weekday), onchange: edit("weekday") }),
        "Varies with the day of the week",
      ),
    ),
  );
}

export function showChoices(model, data) {
  $("#observables").replaceChildren(
    ...model.observables.map(({ expression, about }) => new Option(about, expression)),
  );
  const measure = ({ name }) => {
    const options = columnOptions(name);
    const value = own(state.observe, name, "");
    // An observation of the model has its law and its delay written there.
    const arrange = (text) => (options.hidden = !text || model.observations.includes(text));
    const onchange = ({ target }) => {
      const text = target.value.trim();
      arrange(text);
      const columns = options.hidden ? { columns: { ...state.columns, [name]: {} } } : {};
      change({ observe: { ...state.observe, [name]: text }, ...columns });
    };
    arrange(value);
    const input = html("input", {
      list: "observables",
      placeholder: "not used",
      autocomplete: "off",
      value,
      onchange,
    });
    return html("div", {}, html("label", { class: "measure" }, name, input), options);
  };
  const help = html(
    "p",
    { class: "muted" },
    html("code", {}, model.suggested.of),
    " counts those in that state, ",
    html("code", {}, `new(${model.suggested.flow})`),
    " those who took that flow since the row before.",
  );
  $("#observe").replaceChildren(...data.columns.map(measure), help);
  const choice = (name) => {
    const onchange = () => change({ free: $$("#free :checked").map((box) => box.value) });
    return html(
      "label",
      {},
      html("input", { type: "checkbox", value: name, checked: state.free.includes(name), onchange }),
      name,
    );
  };
  $("#free").replaceChildren(...candidates(model).map(choice));
}
