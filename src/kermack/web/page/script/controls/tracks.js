// A track says where a value lies on its slider, and which value a position means.

import { roundUp, rounded } from "../shared/numbers.js";

export function evenTrack({ min, max }, value) {
  const reach = roundUp(Math.abs(value) * 3 || 1);
  const high = max != null && (!value || max <= 20 * reach) ? max : Math.max(reach, (min ?? 0) + reach / 2);
  const low =
    min != null && min >= -20 * reach ? min : value < 0 || high <= 0 ? Math.min(-reach, high - reach) : 0;
  const step = roundUp((high - low) / 500 || 1);
  return {
    min: low,
    max: high,
    step,
    position: (v) => v,
    value: (p) => rounded(p, 12),
    holds: (v) => low <= v && v <= high,
  };
}

/** A population spans many powers of ten. */
export function powerTrack({ min, max }, value) {
  const [low, high] = [Math.max(min ?? 1, 1), max ?? Math.max(1e7, roundUp(10 * value))];
  return {
    min: 0,
    max: 140,
    step: 1,
    position: (v) => (140 * Math.log(v / low)) / Math.log(high / low),
    value: (p) => Math.max(low, Math.min(high, Math.round(rounded(low * (high / low) ** (p / 140), 2)))),
    holds: (v) => low <= v && v <= high,
  };
}

/** A compartment may start with one person or with everyone, so small values get more of the track. */
export function peopleTrack(population) {
  const tidy = (v) => (population >= 20 ? Math.round(rounded(v, 3)) : rounded(v, 2));
  return {
    min: 0,
    max: 200,
    step: 1,
    position: (v) => 200 * Math.sqrt(v / population),
    value: (p) => Math.min(population, tidy(population * (p / 200) ** 2)),
    holds: (v) => v >= 0 && v <= population,
    population,
  };
}

/** Colour the track up to the thumb, and say the value to a screen reader. */
export function fill(slider, text) {
  slider.ariaValueText = text;
  const share = (slider.value - slider.min) / (slider.max - slider.min || 1);
  slider.style.setProperty("--share", `${100 * share}%`);
}
