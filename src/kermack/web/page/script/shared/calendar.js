// Times and dates. A clock has the `origin`, in days since 1970, and the `unit` of time.

import { date, format } from "./numbers.js";

const DAYS = { day: 1, week: 7, month: 30.4375, year: 365.25 };

export const daysOf = (text) => (/^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) / 864e5 : NaN);

export function clockOf({ calendar, time_unit }) {
  const origin = daysOf(calendar.slice(0, 10));
  return Number.isFinite(origin) && time_unit in DAYS ? { origin, unit: time_unit } : null;
}

/** A model in months follows the calendar's months. */
export function toDays({ origin, unit }, time) {
  if (unit !== "month") return origin + time * DAYS[unit];
  const start = new Date(origin * 864e5);
  const after = (n) => Date.UTC(start.getUTCFullYear(), start.getUTCMonth() + n, start.getUTCDate()) / 864e5;
  const whole = Math.floor(time);
  return after(whole) + (time - whole) * (after(whole + 1) - after(whole));
}

export function toTime(clock, days) {
  const rough = (days - clock.origin) / DAYS[clock.unit];
  return rough + (days - toDays(clock, rough)) / DAYS[clock.unit];
}

/** A time as people would say it: its date, or else "day 34". */
export function moment(model, time, digits = 3) {
  const clock = clockOf(model);
  const days = clock ? toDays(clock, time) : NaN;
  return Math.abs(days) < 2e6 ? date(days + 1e-6) : `${model.time_unit} ${format(time, digits)}`;
}
