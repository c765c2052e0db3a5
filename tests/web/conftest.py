import os
import shutil

import httpx
import pytest

from kermack.web.serve import Explorer


@pytest.fixture(scope="module")
def explorer():
    server = Explorer("sir", 0)
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def client(explorer):
    with httpx.Client(base_url=explorer.address, trust_env=False, timeout=120) as connection:
        yield connection


@pytest.fixture
def ask(client):
    def post(route, **body):
        response = client.post(f"/api/{route}", json=body)
        assert response.status_code == 200
        return response.json()

    return post


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import Error, sync_playwright

    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as driver:
        try:
            chromium = driver.chromium.launch(
                executable_path=installed, args=["--disable-background-networking", "--disable-gpu"]
            )
        except Error as error:
            notice = "the browser tests need Chromium: install it, or run `playwright install chromium`"
            if os.environ.get("KERMACK_REQUIRE_BROWSER") == "1":
                pytest.fail(f"{notice}\n{error}")
            pytest.skip(notice)
        yield chromium
        chromium.close()


@pytest.fixture
def tab(browser):
    """A blank page, which keeps its console's ``errors`` and the addresses that it ``asked`` for."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(60_000)
    page = context.new_page()
    page.errors, page.asked = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    context.close()


@pytest.fixture
def page(tab, explorer):
    """The explorer, in which a test may cause no console error and no request to anywhere else."""
    tab.goto(explorer.address)
    tab.wait_for_selector("#chart path[data-name=I]")
    yield tab
    assert tab.errors == []
    assert [url for url in tab.asked if not url.startswith((explorer.address, "data:", "blob:"))] == []
