"""The explorer's latency: from a slider's input to the frame that shows the new curve, measured in the browser.

And how long thirty visitors wait, who all drag a slider at once. They ask on loopback only.
"""

import contextlib
import http.client
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import sync_playwright

# A message posted from an animation frame arrives once that frame has been painted.
DRAG = """async (moves) => {
  const slider = document.querySelector("[data-name=beta] .slider");
  slider.dispatchEvent(new PointerEvent("pointerdown", { bubbles: true }));
  const times = [];
  // A move is drawn when the figures change, which they do with the curve and at no other time.
  new MutationObserver(() => window.answered?.()).observe(document.querySelector("#figures"), {
    characterData: true, subtree: true,
  });
  for (let move = 0; move < moves; move++) {
    await new Promise((resolve) => setTimeout(resolve, 10 + (move * 7) % 17));
    const drawn = new Promise((resolve) => (window.answered = resolve));
    slider.value = 0.6 + (move % 100) / 100;
    const start = performance.now();
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    await drawn;
    const redrawn = performance.now() - start;
    await new Promise((resolve) => {
      const channel = new MessageChannel();
      channel.port1.onmessage = resolve;
      requestAnimationFrame(() => channel.port2.postMessage(null));
    });
    times.push([redrawn, performance.now() - start]);
  }
  return times;
}"""


@contextlib.contextmanager
def served(*options):
    """The link of a server in a process of its own."""
    command = [sys.executable, "-m", "kermack", "serve", "sir", "--port", "0", "--no-browser", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(word for word in server.stdout.readline().split() if word.startswith("http://"))
        finally:
            server.terminate()


def latency(moves=200, view="series"):
    """Milliseconds for `sir`, with incidence and the effective number shown. `median` and `p95` include painting."""
    with served() as address, sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1360, "height": 820})
        page.goto(f"{address}#view={view}")
        page.wait_for_selector("#chart path[data-name]", state="attached")
        redrawn, painted = np.array(page.evaluate(DRAG, moves)).T
        browser.close()
    return {
        "median": float(np.median(painted)),
        "p95": float(np.quantile(painted, 0.95)),
        "first": float(painted[0]),
        "median_before_paint": float(np.median(redrawn)),
        "moves": moves,
    }


def classroom(visitors=30, moves=50):
    """Each visitor asks for its next move as soon as the last is answered, as the page does during a drag.

    No two moves are alike, so none is answered from a cache. An answer counts if it has that move's own R0.
    """

    def visit(link, number):
        connection = http.client.HTTPConnection(link.hostname, link.port, timeout=60)
        waits, right = [], 0
        for move in range(moves):
            beta = 0.4 + move / 100 + number / 10_000
            asked = {"set": {"beta": beta}, "until": 100, "incidence": True, "effective": True, "quick": True}
            start = time.perf_counter()
            connection.request(
                "POST", f"/api/run?{link.query}", json.dumps(asked), {"content-type": "application/json"}
            )
            reply = json.load(connection.getresponse())
            waits.append(1000 * (time.perf_counter() - start))
            right += "panels" in reply and abs(reply["outcomes"][0]["R0"] - beta / 0.2) < 1e-9
        connection.close()
        return waits, right

    # Only 127.0.0.1 is exempt from the token. macOS has no other loopback address.
    with served("--host", "127.0.0.1" if sys.platform == "darwin" else "127.0.0.2") as address:
        link = urlsplit(address)
        visit(link, -1)
        start = time.perf_counter()
        with ThreadPoolExecutor(visitors) as pool:
            waits, right = zip(*pool.map(lambda number: visit(link, number), range(visitors)), strict=True)
        seconds = time.perf_counter() - start
    return {
        "median": float(np.median(waits)),
        "p95": float(np.quantile(waits, 0.95)),
        "longest": float(np.max(waits)),
        "asked": visitors * moves,
        "answered": sum(right),
        "per_second": visitors * moves / seconds,
    }


if __name__ == "__main__":
    figures = {"series": latency(), "phase": latency(100, "phase"), "classroom": classroom()}
    print(json.dumps(figures, indent=1))
