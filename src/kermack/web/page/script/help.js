// A few words on each figure and chart, behind its question mark.

import { $, html } from "./shared/dom.js";

const HELP = {
  R0: "How many people one case infects when everyone else is susceptible. Above 1, an outbreak grows. It is that before any intervention. The effective number beneath it allows for those who are immune at the start.",
  peak: "The most people who are in this compartment at one time, up to the end of the run, and when that is.",
  size: "How many new infections there are, not counting the first cases. The final size is that of the whole outbreak, even past the end of the chart. Where an infection never ends, or the method is not the ODE, the count stops with the run.",
  threshold:
    "The share of people who must be immune for an outbreak not to grow: 1 − 1/R₀. An outbreak that is left to itself infects more than this.",
  series:
    "How many people are in each compartment over time. Click a name to hide its curve. An intervention that you add at a time has a handle on the time axis: drag it.",
  strata:
    "One compartment, with a curve for each group. A large group has more cases for its size alone, so tick “Share of each group” to compare their risk.",
  incidence:
    "How fast people are being infected. This is what case reports follow. It peaks before the number who are ill does.",
  effective:
    "How many people one case would infect, if things stayed as they are at that time. The outbreak turns when it crosses 1.",
  phase:
    "Two compartments against each other, with time running along each curve from its dot. Arrows give the direction. On a nullcline, one compartment neither rises nor falls; where two cross is an equilibrium, which is filled if it is stable.",
  spectrum:
    "How strong each rhythm in the curve is. A peak at frequency f is a wave that repeats every 1/f units of time.",
  span: "The stretch of the run whose rhythms are shown above. “Skip” leaves out its beginning.",
  ensemble:
    "The same outbreak many times over, with chance in who infects whom. The bands hold the middle 50% and 95% of the runs at each time. The median is not itself a run. An outbreak counts as small with at most N/10 and at most N^(2/3) further infections.",
  histogram:
    "How many of the runs ended with each value. A bar near zero is the outbreaks that died out by chance.",
  sweep: "The same model for seven values of one number, with all else as the sliders have it.",
  outcome: "This outcome for each value of what is varied. “now” marks the slider's value.",
  elasticity:
    "By how many per cent each outcome changes when a parameter rises by 1%. A bar to the left means that the outcome falls.",
  sobol:
    "If every parameter is uncertain by the spread, this share of an outcome's variance involves that parameter. The long bars are what is worth measuring better.",
  data: "The column as it was read. Say what it measures, and the model's curve joins it.",
  "by hand":
    "The data, and what the model expects of each row with the sliders as they are. Each grey line is a miss. The sum of squares adds up their squares, and lower is better; for the log-likelihood, higher is better.",
  fit: "The best fit. The dark band is where the true curve may lie, and the light one where a new report may. Both assume that the model is right.",
  Rt: "How many people one case infects at each time, with a 95% band. Above 1, the outbreak grows. It is dated by infection, not by report.",
  drift: "The most likely path of this parameter, which the fit lets wander in time, with a 95% band.",
};

const box = $("#help");
let opener = null;

/** It has no listener of its own, so it can be redrawn with what it explains. */
export const helpButton = (key, title) =>
  key in HELP &&
  html("button", { type: "button", class: "help", "data-help": key, "aria-label": `Help: ${title}` }, "?");

function show(button) {
  opener = button;
  box.hidden = !button;
  box.textContent = button ? HELP[button.dataset.help] : "";
  if (!button) return;
  const { left, top, bottom } = button.getBoundingClientRect();
  const below = bottom + box.offsetHeight + 14 < innerHeight;
  box.style.left = `${Math.max(8, Math.min(left - 12, innerWidth - box.offsetWidth - 8))}px`;
  box.style.top = `${below ? bottom + 6 : top - box.offsetHeight - 6}px`;
}

addEventListener("click", ({ target }) => {
  const button = target.closest?.("[data-help]");
  if (target !== box) show(button === opener ? null : button);
});
addEventListener("keydown", ({ key }) => opener && ["Escape", "Tab"].includes(key) && show(null));
$("#stage").addEventListener("scroll", () => opener && show(opener));
for (const type of ["resize", "hashchange"]) addEventListener(type, () => opener && show(null));
