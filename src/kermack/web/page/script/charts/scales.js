// Axes: from the values to be shown to their places, ticks and labels.

import { toDays, toTime } from "../shared/calendar.js";
import { compact, date, format, roundUp, rounded } from "../shared/numbers.js";

const DECADES = 16; // the most that a log axis shows

function extent(lists, log) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of lists) {
    for (const value of values) {
      if (value == null || (log && value <= 0)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : log ? [1, 10] : [0, 1];
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-6);
  const count = Math.floor(high / step + 1e-6) - first + 1;
  return Array.from({ length: count }, (_, i) => rounded((first + i) * step, 12));
}

/** The first days of evenly spaced months, as days since 1970. */
function months(low, high, count) {
  const index = (days) => 12 * new Date(days * 864e5).getUTCFullYear() + new Date(days * 864e5).getUTCMonth();
  const wanted = (high - low) / 30.5 / count;
  const step = [1, 2, 3, 6, 12].find((each) => each >= wanted) ?? 12 * roundUp(wanted / 12);
  const days = multiples(index(low), index(high), step).map(
    (month) => Date.UTC(1970, month - 12 * 1970) / 864e5,
  );
  return days.filter((day) => day >= low);
}

function linear(axis, [least, most], count) {
  let low = axis.min ?? (axis.free ? least : Math.min(least, 0));
  let high = axis.max ?? most;
  if (high - low <= Math.max(1e-9 * Math.abs(high), 1e-300)) high = low + (Math.abs(low) / 10 || 1);
  if (!axis.free && low < 0 && low > -1e-6 * high) low = 0; // a rounding error is not worth a tick
  const step = Math.max(roundUp((high - low) / count), axis.dates ? 1 : 0);
  if (!axis.tight) {
    if (axis.min == null) low = Math.floor(low / step + 1e-6) * step;
    if (axis.max == null) high = Math.ceil(high / step - 1e-6) * step;
  }
  const large = Math.max(high, -low);
  const label = axis.dates ? date : large >= 1e5 && large < 1e15 ? compact : (value) => format(value, 6);
  return {
    low,
    high,
    ticks: axis.dates && high - low > 70 ? months(low, high, count) : multiples(low, high, step),
    label,
    share: (value) => (value - low) / (high - low),
  };
}

function logarithmic([least, most], count) {
  const top = Math.ceil(Math.log10(most) - 1e-6);
  const bottom = Math.min(Math.max(Math.floor(Math.log10(least) + 1e-6), top - DECADES), top - 1);
  const powers = multiples(bottom, top, Math.ceil((top - bottom) / count));
  return {
    low: 10 ** bottom,
    high: 10 ** top,
    ticks: powers.map((power) => Number(`1e${power}`)),
    label: (value) => (value >= 1e4 && value < 1e15 ? compact(value) : format(value)),
    share: (value) => (value > 0 ? (Math.log10(value) - bottom) / (top - bottom) : -1),
  };
}

/** Times, with ticks on round dates. */
function dated(axis, range, count) {
  const plain = linear(axis, range, count);
  const [first, last] = [plain.low, plain.high].map((time) => toDays(axis, time));
  if (!(last - first >= 3 && last < 2e6)) return plain;
  const days = linear({ dates: true, tight: true, free: true }, [first, last], count).ticks;
  const labels = new Map(days.map((day) => [toTime(axis, day), date(day)]));
  return { ...plain, ticks: [...labels.keys()], label: (time) => labels.get(time) };
}

/** A row for each name, from the top down. */
function named({ names }) {
  const short = (name) => (name.length > 16 ? `${name.slice(0, 15)}…` : name);
  return {
    low: 0,
    high: names.length,
    ticks: names.map((_, i) => i + 0.5),
    label: (row) => short(names[row - 0.5]),
    share: (row) => 1 - row / names.length,
  };
}

/** A scale for `lists` of values, with at most about `count` ticks. `share` gives a value's place, from 0 to 1. */
export function scale(axis, lists, count) {
  if (axis.names) return named(axis);
  const range = extent(lists, axis.log);
  if (axis.origin != null) return dated(axis, range, count);
  return axis.log ? logarithmic(range, count) : linear(axis, range, count);
}
