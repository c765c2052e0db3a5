// Light or dark: the system's choice, unless this browser has been given another. And colours that show on either.

const system = matchMedia("(prefers-color-scheme: dark)");
const listeners = [];

export const LIGHT = { paper: "#ffffff", ink: "#1b2733", muted: "#566370", grid: "#e9edf1", axis: "#7d8996" };
const DARK = { paper: "#18212b", ink: "#e6ebf0", muted: "#a6b2be", grid: "#2a3541", axis: "#76838f" };

let chosen = "";
try {
  chosen = localStorage.getItem("theme") ?? "";
} catch {
  // Storage is turned off, so the choice lasts until a reload.
}

export const theme = () => (document.documentElement.dataset.theme === "dark" ? DARK : LIGHT);
export const onTheme = (listener) => listeners.push(listener);

function apply() {
  document.documentElement.dataset.theme = chosen || (system.matches ? "dark" : "light");
  for (const listener of listeners) listener();
}

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

function luminance(rgb) {
  const [r, g, b] = rgb.map((v) => (v <= 10 ? v / 3294.6 : ((v / 255 + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

const adjusted = new Map();

/** The colour, moved towards the ink just until it has WCAG's contrast for graphics, 3 to 1, with the paper. */
export function visible(colour, look = theme()) {
  const own = { [LIGHT.ink]: look.ink, "#5b6876": look.muted }[colour.toLowerCase()];
  if (own) return own;
  const key = colour + look.paper;
  if (!adjusted.has(key)) {
    const [from, to, paper] = [channels(colour), channels(look.ink), luminance(channels(look.paper)) + 0.05];
    const wanted = look === DARK ? 4.5 : 3.05; // thin lines fade more on a dark ground
    let rgb = from;
    for (
      let share = 0.02;
      Math.abs(Math.log((luminance(rgb) + 0.05) / paper)) < Math.log(wanted);
      share += 0.02
    )
      rgb = from.map((v, i) => Math.round(v + share * (to[i] - v)));
    adjusted.set(key, `#${rgb.map((v) => v.toString(16).padStart(2, "0")).join("")}`);
  }
  return adjusted.get(key);
}

const select = document.querySelector("#theme");
select.value = chosen;
select.addEventListener("change", () => {
  chosen = select.value;
  apply();
  try {
    localStorage.setItem("theme", chosen);
  } catch {
    // As above.
  }
});
system.addEventListener("change", apply);
apply();
