"""The page in Chromium, used as a person would."""

from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

from playwright.sync_api import expect
from web.using import box, curves, figure, settled, view

import kermack as km
from kermack.web.serve import Explorer

IN_BED = (1, 3, 8, 28, 75, 221, 291, 255, 235, 190, 125, 70, 28, 12, 5)
SCHOOL_CSV = "day,in_bed\n" + "".join(f"{day},{boys}\n" for day, boys in enumerate(IN_BED))


def school(page):
    box(page, "N").fill("763")
    box(page, "I").fill("1")


def drop(page, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const t = new DataTransfer(); t.items.add(new File([text], name)); return t; }",
        [name, text],
    )
    page.dispatch_event("#stage", "drop", {"dataTransfer": files})


def downloaded(page, file):
    with page.expect_download() as download:
        page.click(f"[data-file={file}]")
    return Path(download.value.path()).read_bytes()


def test_dragging_a_slider_moves_the_curve_and_the_figures(page):
    before, track = curves(page), page.get_by_role("slider", name="beta").bounding_box()
    expect(figure(page, "R0")).to_have_text("2.50")
    page.mouse.move(track["x"] + track["width"] / 4, track["y"] + track["height"] / 2)
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] + 20, track["y"], steps=15)
    expect(figure(page, "R0")).to_have_text("10.00")  # before the button is let go
    page.mouse.up()
    expect(box(page, "beta")).to_have_value("2")
    expect(figure(page, "threshold")).to_have_text("90%")
    expect(figure(page, "peak")).to_have_text("0.671")  # 1 - (1 + log(9.9)) / 10
    assert curves(page) != before
    page.get_by_role("button", name="Reset beta").click()
    assert curves(page) == before


def test_a_late_reply_never_overwrites_a_newer_one(page):
    page.evaluate("""() => {
      const usual = window.fetch;
      window.fetch = async (url, options) => {
        if (!options?.body?.includes('"beta":1}')) return usual(url, options);
        const late = await usual(url, { ...options, signal: null });
        const reply = await late.json();
        window.held = true;
        await new Promise((resolve) => options.signal.addEventListener("abort", resolve));
        return { json: async () => reply };
      };
      window.shown = [];
      new MutationObserver(() => shown.push(document.querySelector("[data-figure=R0] .value").textContent))
        .observe(document.querySelector("#figures"), { characterData: true, childList: true, subtree: true });
    }""")
    box(page, "beta").fill("1")
    page.wait_for_function("() => window.held")
    box(page, "beta").fill("3")
    settled(page)
    assert page.evaluate("() => window.shown") == ["15.00"]


def test_breaking_and_mending_a_model(page):
    box(page, "gamma").fill("0.1")
    view(page, "Model")
    expect(page.locator("#equations math")).to_have_count(3)
    page.wait_for_function("() => document.querySelector('#diagram img')?.naturalWidth > 0")
    editor = page.get_by_label("Model file")
    text = editor.input_value()
    line = next(number for number, words in enumerate(text.split("\n"), 1) if words.startswith("infection"))
    editor.fill(text.replace(": beta *", ": bta *"))
    expect(page.locator("#text-problem")).to_contain_text(f"Line {line}: ")
    expect(page.locator("#text-problem mark")).to_have_text("bta")
    expect(page.locator("#text-problem")).to_contain_text('Did you mean "beta"?')
    page.reload()
    expect(page.locator("#text-problem mark")).to_have_text("bta")
    editor.fill(text.replace(": beta *", ": 2 * beta *"))
    expect(page.locator("#text-problem")).to_be_hidden()
    expect(figure(page, "R0")).to_have_text("10.00")
    editor.fill(editor.input_value().replace("value = 0.2", "value = 0.25"))  # overrules gamma's slider
    expect(figure(page, "R0")).to_have_text("4.00")


def test_fitting_the_boarding_school_from_a_file(page):
    drop(page, "school.csv", SCHOOL_CSV)
    expect(page.locator("#data-status")).to_have_text("school.csv: 15 rows")
    expect(page.locator("#fit-advice")).to_contain_text("The data reach 291")
    school(page)
    expect(page.locator("#fit-advice")).to_be_hidden()
    expect(page.get_by_label("in_bed", exact=True)).to_have_value("I")
    page.get_by_role("button", name="Fit", exact=True).click()
    estimate = page.locator("#estimates tr", has_text="R₀").locator("td")
    expect(estimate).to_have_text(["3.72", "3.479 to 3.976"])
    expect(figure(page, "R0")).to_have_text("3.72")
    page.reload()
    expect(estimate.first).to_have_text("3.72")


def test_a_fit_can_be_cancelled_and_gives_its_warnings(page):
    view(page, "Fit to data")
    page.get_by_role("button", name="boarding school").click()
    page.get_by_label("Noise").select_option("poisson")
    page.evaluate(
        "() => { document.querySelector('#fit').click(); document.querySelector('#cancel').click(); }"
    )
    expect(page.locator("#fit-status")).to_have_text("Cancelled.")
    expect(page.locator("#estimates table")).to_have_count(0)
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#fit-notes")).to_contain_text("negbin")


def test_an_ambiguous_file_is_asked_about(page):
    page.set_input_files(
        "#data-file",
        {
            "name": "a.csv",
            "mimeType": "text/csv",
            "buffer": b"date,n\n01/02/2020,1\n03/05/2020,4\n04/06/2020,2\n",
        },
    )
    expect(page.locator("#fit-problem")).to_contain_text("“mdy” under “Date order”")
    page.get_by_label("Date order").select_option("mdy")
    expect(page.locator("#reading tbody th").first).to_have_text("2020-01-02")


def test_the_address_restores_the_scenario(page, browser):
    page.get_by_label("Model", exact=True).first.select_option("seir")
    expect(box(page, "sigma")).to_be_visible()
    view(page, "Ensemble")
    page.get_by_role("button", name="Use 1,000 people").click()
    page.get_by_role("button", name="Pin scenario").click()
    page.get_by_role("button", name="Add", exact=True).click()
    page.get_by_label("New value").fill("bta / 2")
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#intervention-problem")).to_contain_text('"bta"')
    page.get_by_label("New value").fill("beta / 2")
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#interventions .edit")).to_contain_text("beta = beta / 2")
    usual = curves(page)
    page.get_by_role("button", name="New seed").click()
    before, table = curves(page), page.locator("#pins").inner_text()
    assert before != usual

    other = browser.new_page(viewport=page.viewport_size)
    other.goto(page.url)
    other.wait_for_selector("#chart .plot svg")
    assert (curves(other), other.locator("#pins").inner_text()) == (before, table)
    expect(box(other, "N")).to_have_value("1000")
    other.close()


def test_a_damaged_address_keeps_what_it_can(page, explorer):
    page.goto(explorer.address + '#model=sir&set={"beta":1}&pins=[7]&view=none&until=x')
    expect(figure(page, "R0")).to_have_text("5.00")
    expect(page.locator("#notice")).to_contain_text("pins, view, until")


def test_the_downloads(page):
    school(page)
    page.get_by_role("button", name="Pin scenario").click()
    box(page, "R").fill("300")
    settled(page)
    page.get_by_role("button", name="Download").click()
    expect(page.locator("#command")).to_contain_text("kermack compare scenarios.toml")
    assert downloaded(page, "csv").splitlines()[:2] == [
        b"time,S,I,R,infection,recovery",
        b"0.0,462.0,1.0,300.0,0.0,0.0",
    ]
    assert downloaded(page, "png").startswith(b"\x89PNG")
    assert "Scenario A" in ElementTree.fromstring(downloaded(page, "svg")).itertext()
    assert km.loads(downloaded(page, "model").decode()).compartments["S"] == 462
    scenarios, before = downloaded(page, "scenario").decode(), curves(page)
    page.get_by_role("button", name="Done").click()
    page.get_by_role("button", name="Remove Scenario A").click()
    page.get_by_role("button", name="Reset all").click()
    drop(page, "scenarios.toml", scenarios)
    expect(box(page, "R")).to_have_value("300")
    assert curves(page) == before


def test_names_stay_text(page):
    name = "<img src=x onerror=alert(1)>"
    model = km.load("sir").replace(name=name, doc=name).intervene(name=name, at=5, set={"beta": 1})
    drop(page, "odd.toml", model.replace(strata={"age": ["<b>", "&"]}).to_toml())
    expect(page.locator("#model-doc")).to_have_text(name)
    expect(page.locator("#chart .moment text")).to_have_text(name)
    drop(page, "odd.csv", f"day,{name}\n0,1\n1,2\n")
    expect(page.locator("#observe .measure")).to_have_text(name)
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_the_keyboard_reaches_sliders_tabs_and_values(page):
    box(page, "beta").focus()
    for key in ("Tab", "End"):
        page.keyboard.press(key)
    expect(figure(page, "R0")).to_have_text("10.00")
    page.get_by_role("slider", name="I slider").press("ArrowRight")
    expect(box(page, "S")).to_have_value("0.989")
    page.get_by_role("button", name="Reset I").press("Enter")
    expect(box(page, "S")).to_have_value("0.99")
    page.locator("#chart .plot").first.press("Home")
    expect(page.locator(".readout b")).to_have_text(["0.99", "0.01", "0"])
    page.get_by_role("tab", name="Time series").press("ArrowRight")
    expect(page.locator("#chart figcaption")).to_contain_text("I against S")


def test_a_phone_has_the_view_and_the_sliders_without_scrolling_sideways(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="Pin scenario").click()
    spare = "() => [document.body, document.querySelector('#stage')].map(e => e.scrollWidth - e.clientWidth)"
    for name in ("Fit to data", "Model", "Time series"):
        view(page, name)
        expect(page.get_by_role("slider", name="beta")).to_be_in_viewport()
        assert page.evaluate(spare) == [0, 0]


def test_the_page_says_when_the_server_has_gone_and_resumes(tab):
    server = Explorer("sir", 0)
    try:
        server.start()
        tab.goto(server.address)
        expect(figure(tab, "R0")).to_have_text("2.50")
        server.stop()
        expect(tab.locator("#gone")).to_be_visible()
        box(tab, "beta").fill("1")
        server = Explorer("sir", urlsplit(server.address).port)
        server.start()
        expect(figure(tab, "R0")).to_have_text("5.00")
        expect(tab.locator("#gone")).to_be_hidden()
    finally:
        server.stop()
