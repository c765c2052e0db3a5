// The phase plane during a drag. The run follows every move; the field, the nullclines and the other starts take
// longer, so they are asked for beside it and follow a few times a second.

import { ask } from "./shared/server.js";

const PAUSE = 120; // between backdrops, which leaves the server to the run

let backdrop = null; // the last whole panel
let path = null; // the run's own layers, where they are newer than that
let axes = null;
let pending = null; // the newest request that has no backdrop yet
let asking = null;

/** The axes only grow during a drag. */
function composed() {
  const [line] = path;
  const reach = (key) => ({
    ...axes[key],
    min: Math.min(axes[key].min, backdrop[key].min, ...line[key]),
    max: Math.max(axes[key].max, backdrop[key].max, ...line[key]),
  });
  axes = { x: reach("x"), y: reach("y") };
  const own = [...path];
  return [
    { ...backdrop, ...axes, layers: backdrop.layers.map((layer) => (layer.own ? own.shift() : layer)) },
  ];
}

async function refresh(show) {
  const own = (asking = new AbortController());
  while (pending && !own.signal.aborted) {
    const body = { ...pending, quick: false };
    pending = null;
    const reply = await ask("run", body, { signal: own.signal });
    if (own.signal.aborted) return;
    if (reply.panels) {
      [backdrop] = reply.panels;
      show(composed());
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
  }
  if (asking === own) asking = null;
}

/** What a request during a drag must add to be answered with the run alone: the compartments on show. */
export const planeOnShow = () => (backdrop ? { x: backdrop.of[0], y: backdrop.of[1] } : { quick: false });

export function forgetPlane() {
  asking?.abort();
  backdrop = pending = asking = null;
}

/** Pass on to `show` the panels for this reply, and later those for its backdrop. */
export function showPlane([panel], asked, show) {
  if (!asked.quick) {
    forgetPlane();
    [backdrop, axes] = [panel, { x: panel.x, y: panel.y }];
    return show([panel]);
  }
  if (!backdrop) return;
  [path, pending] = [panel.layers, asked];
  show(composed());
  if (!asking) refresh(show);
}
