// Numbers as people read them, and round ones for axes and sliders.

export const rounded = (value, digits) => Number(value.toPrecision(digits));

/** `digits` significant figures, but every digit of a count. */
export function format(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e12)) return rounded(value, digits).toExponential().replace("e+", "e");
  const precision =
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return formatter(precision).format(value + 0);
}

const formatters = new Map(); // making one costs far more than using it

function formatter(options) {
  const key = JSON.stringify(options);
  if (!formatters.has(key)) formatters.set(key, new Intl.NumberFormat("en", options));
  return formatters.get(key);
}

/** A reproduction number. */
export const ratio = (value) => (value >= 0.1 && value < 100 ? value.toFixed(2) : format(value));

export const percent = (share) => (share == null ? "–" : `${format(100 * share)}%`);

export const compact = (value) =>
  formatter({ notation: "compact", maximumSignificantDigits: 6 }).format(value);

/** The least of 1, 2 or 5 times a power of ten that is not below `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return rounded(power * [1, 2, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9)), 1);
}

/** Days since 1970, as a date. */
export const date = (days) => new Date(days * 864e5).toISOString().slice(0, 10);
