// The chart as a file: the panels one under another, with their titles and legends. It is light in either theme.

import { svg } from "../shared/dom.js";
import { LIGHT } from "../shared/theme.js";
import { FONT, INK, draw, swatch } from "./drawing.js";

const [WIDTH, EDGE, ROW] = [860, 18, 22];
const SHARPNESS = 2.5;

function compose(panels) {
  const ruler = new OffscreenCanvas(1, 1).getContext("2d");
  ruler.font = `13px ${FONT}`;
  const parts = [];
  const put = (x, y, child) => parts.push(svg("g", { transform: `translate(${x} ${y})` }, child));
  let y = EDGE;
  for (const panel of panels) {
    put(EDGE, y + 12, svg("text", { "font-weight": 600 }, panel.title));
    let x = EDGE + 1.1 * ruler.measureText(panel.title).width + 24;
    for (const layer of panel.layers.filter((each) => each.label)) {
      const width = ruler.measureText(layer.label).width + 38;
      if (x + width > WIDTH) [x, y] = [EDGE, y + ROW];
      put(x, y + 3, swatch(layer, LIGHT));
      put(x + 24, y + 12, svg("text", {}, layer.label));
      x += width;
    }
    const height = panel.small && !panel.tall ? 170 : 380;
    put(EDGE, y + ROW, draw(panel, WIDTH - 2 * EDGE, height, LIGHT).picture);
    y += ROW + height + EDGE;
  }
  const attributes = {
    width: WIDTH,
    height: y,
    viewBox: `0 0 ${WIDTH} ${y}`,
    "font-family": FONT,
    "font-size": 13,
    fill: INK,
  };
  return svg("svg", attributes, svg("rect", { width: WIDTH, height: y, fill: "#fff" }), parts);
}

export function asSvg(chart) {
  const text = new XMLSerializer().serializeToString(compose(chart.panels.map((panel) => panel.shown)));
  // XML has no way to write control characters, which a name from a file may hold.
  return new Blob([text.replace(/[\0-\x1f]/g, " ")], { type: "image/svg+xml" });
}

export async function asPng(chart) {
  const image = new Image();
  image.src = URL.createObjectURL(asSvg(chart));
  await image.decode();
  const canvas = new OffscreenCanvas(image.width * SHARPNESS, image.height * SHARPNESS);
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  URL.revokeObjectURL(image.src);
  return canvas.convertToBlob();
}
