"""The explorer's latency: from a slider's input to the frame that shows the new curve, measured in the browser."""

import json
import shutil
import subprocess
import sys

import numpy as np
from playwright.sync_api import sync_playwright

# A message posted from an animation frame arrives once that frame has been painted.
DRAG = """async (moves) => {
  const slider = document.querySelector("[data-name=beta] .slider");
  const curve = () => document.querySelector("#chart path[data-name=I]").getAttribute("d");
  const times = [];
  for (let move = 0; move < moves; move++) {
    await new Promise((resolve) => setTimeout(resolve, 10 + (move * 7) % 17));
    const before = curve();
    const drawn = new Promise((resolve) => {
      const observer = new MutationObserver(() => curve() !== before && resolve(observer.disconnect()));
      observer.observe(document.querySelector("#chart"), { attributes: true, childList: true, subtree: true });
    });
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


def latency(moves=200):
    """Milliseconds for `sir`, with incidence and the effective number shown. `median` and `p95` include painting."""
    command = [sys.executable, "-m", "kermack", "serve", "sir", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            address = next(word for word in server.stdout.readline().split() if word.startswith("http://"))
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
            )
            page = browser.new_page(viewport={"width": 1360, "height": 820})
            page.goto(address)
            page.wait_for_selector("#chart path[data-name=I]")
            redrawn, painted = np.array(page.evaluate(DRAG, moves)).T
            browser.close()
        finally:
            server.terminate()
    return {
        "median": float(np.median(painted)),
        "p95": float(np.quantile(painted, 0.95)),
        "first": float(painted[0]),
        "median_before_paint": float(np.median(redrawn)),
        "moves": moves,
    }


if __name__ == "__main__":
    print(json.dumps(latency(), indent=1))
