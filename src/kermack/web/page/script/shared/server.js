// Asking the server, and noticing when it has gone or come back.

import { $ } from "./dom.js";

const HEARTBEAT = 2000;
const PATIENCE = [400, 2000]; // the least and the most that a reply which is already out of date is waited for
const GONE = {
  error: { message: "The server does not answer", hint: "Start it again with: kermack serve" },
  gone: true,
};
const REFUSED = {
  error: {
    message: "The server does not know this link",
    hint: "It may have been started again. Ask for the new link; what follows the # in this one can be added to it.",
  },
};

let returned = () => {};

function notice(alive) {
  const wasGone = !$("#gone").hidden;
  $("#gone").hidden = alive;
  if (alive && wasGone) returned();
}

/** Keep asking whether the server is there, and call `onReturn` each time that it comes back. */
export function keepWatch(onReturn) {
  returned = onReturn;
  const beat = async () => {
    if (!document.hidden)
      notice(
        await fetch("api/library", { method: "HEAD" }).then(
          () => true,
          () => false,
        ),
      );
    setTimeout(beat, HEARTBEAT);
  };
  setTimeout(beat, HEARTBEAT);
}

async function lastLine(response, onProgress) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let [rest, reply] = ["", null];
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop();
    for (const message of lines.map((line) => JSON.parse(line))) {
      if (message.progress) onProgress(message.progress);
      else reply = message;
    }
  }
  return reply ?? GONE;
}

/** The reply, which holds `error` if anything went wrong; null if `signal` gave the request up. */
export async function ask(route, body, { signal, onProgress } = {}) {
  const post = body && {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  };
  try {
    const response = await fetch(`api/${route}`, { ...post, signal });
    if (response.status === 403) return REFUSED;
    return await (onProgress ? lastLine(response, onProgress) : response.json());
  } catch {
    if (signal?.aborted) return null;
    notice(false);
    return GONE;
  }
}

/**
 * Requests of which only the newest matters. One is under way at a time, so replies cannot cross: a newer
 * one waits for a quick reply, which keeps a drag moving, and takes the place of a slow one.
 */
export class Latest {
  constructor(route, onReply, onRest = () => {}) {
    Object.assign(this, { route, onReply, onRest, waiting: null, current: null, timer: null, took: 0 });
  }

  ask(body) {
    this.waiting = body;
    if (!this.current) return this.next();
    const { controller, since } = this.current;
    const patience = Math.min(Math.max(2 * this.took, PATIENCE[0]), PATIENCE[1]);
    this.timer ??= setTimeout(() => controller.abort(), since + patience - performance.now());
  }

  cancel() {
    this.waiting = null;
    this.current?.controller.abort();
  }

  async next() {
    while (this.waiting) {
      const [body, controller] = [this.waiting, new AbortController()];
      this.waiting = null;
      this.current = { controller, since: performance.now() };
      const reply = await ask(this.route, body, { signal: controller.signal });
      this.took = performance.now() - this.current.since;
      clearTimeout(this.timer);
      this.timer = null;
      try {
        if (reply && !controller.signal.aborted) this.onReply(reply, body, this.waiting === null);
      } catch (error) {
        reportError(error);
      }
    }
    this.current = null;
    this.onRest();
  }
}
