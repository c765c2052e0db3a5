"""Finding things on the page, and waiting for it."""

from playwright.sync_api import expect

expect.set_options(timeout=60_000)


def settled(page):
    page.wait_for_selector("#stage[aria-busy=false]")


def figure(page, key):
    return page.locator(f"[data-figure={key}] .value")


def box(page, name):
    return page.get_by_role("spinbutton", name=name, exact=True)


def view(page, name):
    page.get_by_role("tab", name=name, exact=True).click()
    settled(page)


def curves(page):
    settled(page)
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.eval_on_selector_all(
        "#chart g[clip-path] path", "paths => paths.map(p => p.getAttribute('d'))"
    )
