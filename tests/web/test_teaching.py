"""What a lesson does with the page, in Chromium."""

import re

import pytest
from playwright.sync_api import expect
from web.using import box, curves, figure, settled, view

import kermack as km
from kermack.web.serve import Explorer

LOCKDOWN = '#model=seir&set={"N":1e5,"I":10}&interventions=[{"at":40,"until":120,"set":{"beta":"beta/3"}}]'
BY_AGE = km.load("seir-age").to_toml()
# The least ratio of WCAG between any text on show and what lies behind it.
CONTRAST = """() => {
  const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((v) => v / 255)
    .map((v) => (v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4))
    .reduce((sum, v, i) => sum + v * [0.2126, 0.7152, 0.0722][i], 0.05);
  const ground = (e) => getComputedStyle(e).backgroundColor.startsWith("rgba")
    ? ground(e.parentElement) : getComputedStyle(e).backgroundColor;
  const least = (elements, key) => Math.min(...elements.map((e) =>
    Math.exp(Math.abs(Math.log(light(getComputedStyle(e)[key(e)]) / light(ground(e)))))));
  const texts = [...document.querySelectorAll("body *")].filter((e) =>
    e.checkVisibility() && [...e.childNodes].some((n) => n instanceof Text && n.data.trim()));
  return [
    least(texts, (e) => (e instanceof SVGElement ? "fill" : "color")),
    least([...document.querySelectorAll("#chart path[data-name]")], () => "stroke"),
  ];
}"""


def cells(page, row):
    return page.locator("#pins tbody tr").nth(row).locator("td")


def dragged(page, target, pixels, release=True):
    place = target.bounding_box()
    x, y = place["x"] + place["width"] / 2, place["y"] + place["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + pixels, y, steps=4)
    if release:
        page.mouse.up()


def files(**texts):
    return [
        {"name": name.replace("_", "."), "mimeType": "text/plain", "buffer": text.encode()}
        for name, text in texts.items()
    ]


def test_a_lockdown_only_delays_and_can_be_dragged(page, explorer):
    pin = '&pins=[{"name":"none","model":"seir","set":{"N":1e5,"I":10},"interventions":[]}]'
    page.goto(explorer.address + LOCKDOWN + pin)
    expect(cells(page, 1).nth(5)).to_have_text("1,419")
    expect(figure(page, "size")).to_have_text(cells(page, 1).nth(4).inner_text())
    start = page.get_by_role("slider", name="Start of")
    dragged(page, start, 30)
    expect(page.locator("#interventions .edit")).to_contain_text(re.compile(r"at 5\d, until 120"))
    page.get_by_role("slider", name="End of").press("ArrowRight")
    expect(page.locator("#interventions .edit")).not_to_contain_text("until 120")
    page.go_back()
    page.go_back()  # the whole drag is one step
    expect(page.locator("#interventions .edit")).to_contain_text("at 40, until 120")
    page.go_forward()
    expect(start).not_to_have_attribute("aria-valuenow", "40")

    page.get_by_text("Time unit and dates").click()
    page.get_by_label("Start date").fill("2020-03-01")
    expect(page.locator("#chart")).to_contain_text("2020-07-01")
    expect(page.locator("[data-figure=peak] .note")).to_contain_text("2020-")
    page.get_by_label("Time unit").select_option("week")
    expect(page.locator("#chart")).to_contain_text("New infections per week")


def test_r0_and_durations_move_their_rates_and_outlast_a_change_of_model(page):
    box(page, "infectious period").fill("4")
    expect(box(page, "R₀")).to_have_value("2")
    box(page, "R₀").fill("3")
    expect(box(page, "beta")).to_have_value("0.75")
    expect(figure(page, "R0")).to_have_text("3.00")
    page.select_option("#model", "seir-age")
    expect(page.locator("#notice")).to_contain_text(re.compile("Kept .*: gamma. Left out.*: beta."))
    page.get_by_label("Curves").select_option("age")
    expect(page.locator("#chart button.key")).to_have_text(["0-19", "20-64", "65+"])
    page.get_by_role("button", name="Undo").click()
    expect(box(page, "beta")).to_have_value("0.75")


def test_a_pin_keeps_its_method(page, explorer):
    page.goto(explorer.address + '#model=sir&set={"N":763,"I":1}&method=discrete')
    page.get_by_role("button", name="Pin scenario").click()
    settled(page)
    peak = cells(page, 0).nth(2).inner_text()
    page.select_option("[data-state=method]", "ode")
    expect(cells(page, 1).nth(2)).not_to_have_text(peak)
    expect(cells(page, 0).nth(2)).to_have_text(peak)
    expect(cells(page, 0).first).to_contain_text("discrete")
    page.get_by_role("button", name="Restore Scenario A").click()
    expect(page.locator("[data-state=method]")).to_have_value("discrete")


def test_fitting_by_hand_and_then_with_a_law_a_drift_and_a_forecast(page):
    page.select_option("#lesson", "boarding-school")
    squares = page.locator("[data-score=sse] .value")
    expect(squares).to_have_text("296,357")
    box(page, "beta").fill("1.66512")
    box(page, "gamma").fill("0.44761")
    expect(squares).to_have_text(re.compile(r"^4,\d\d\d$"))
    page.get_by_text("Its law and delay").click()
    page.locator("[data-column=in_bed] select").select_option("negbin")
    page.get_by_text("Drift, chance and forecasts").click()
    page.get_by_label("Drifts in time").select_option("beta")
    page.get_by_label("Forecast", exact=True).fill("3")
    page.get_by_role("button", name="Find the best fit").click()
    expect(page.locator("#forecast tbody th")).to_have_text(["15", "16", "17"])
    expect(page.locator("#fit-chart strong")).to_have_text([re.compile("in_bed"), "Rt", "beta"])
    box(page, "gamma").fill("0.3")
    expect(page.locator("#fit-chart")).to_contain_text("your curve")
    page.get_by_role("button", name="Back to the best fit").click()
    expect(page.locator("#fit-chart")).to_contain_text("95% prediction")

    page.get_by_label("Drifts in time").select_option("")
    page.select_option("[data-state=chance]", "binomial")
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#fit-doing")).not_to_have_text("Starting…")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#fit-status")).to_have_text("Cancelled.")


def test_the_phase_plane_moves_during_a_drag_and_is_whole_after_it(page):
    view(page, "Phase plane")
    run, nullcline = (
        page.locator(f"#chart path[data-name='{name}']").first for name in ("this run", "dI/dt = 0")
    )
    before = [each.get_attribute("d") for each in (run, nullcline)]
    dragged(page, page.get_by_role("slider", name="beta"), 20, release=False)
    expect(run).not_to_have_attribute("d", before[0])
    expect(nullcline).not_to_have_attribute("d", before[1])
    page.mouse.up()
    after = curves(page)
    page.reload()
    expect(run).to_be_attached()
    assert curves(page) == after
    view(page, "Sweep")
    page.get_by_label("Vary").select_option("gamma")
    expect(page.locator("#chart strong")).to_have_text(["I for each gamma", "Peak of I", "Final size"])
    view(page, "Sensitivity")
    page.get_by_role("button", name="Help: Elasticity").click()
    expect(page.locator("#help")).to_contain_text("rises by 1%")
    page.keyboard.press("Escape")
    expect(page.locator("#help")).to_be_hidden()


def test_a_model_opens_with_the_file_that_it_names(page):
    text = re.sub(r"value = \[\s*\[12.*?2\.5\],?\s*\]", 'file = "tables/mix.csv"', BY_AGE, flags=re.DOTALL)
    assert "mix.csv" in text
    page.set_input_files("#open-file", files(ages_toml=text))
    expect(page.locator("#open-problem")).to_contain_text('needs "mix.csv"')
    page.set_input_files(
        "#open-file", files(mix_csv=",0-19,20-64,65+\n0-19,10,0,0\n20-64,0,9,0\n65+,0,0,8\n")
    )
    expect(figure(page, "R0")).to_have_text("1.75")
    expect(page.locator("#open-problem")).to_be_hidden()


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_both_themes_have_the_contrast_of_wcag_aa(page, explorer, theme):
    page.goto(explorer.address + LOCKDOWN.replace("seir", "seihrd") + "&until=100&junk=1")
    page.get_by_label("Theme").select_option(theme)
    page.get_by_role("button", name="Pin scenario").click()
    expect(page.locator("#notes .warning").first).to_be_visible()
    text, lines = page.evaluate(CONTRAST)
    assert text >= 4.5
    assert lines >= 3
    assert page.evaluate("() => getComputedStyle(document.body).colorScheme") == theme


def test_a_classroom_link_opens_the_page_and_nothing_less_does(tab):
    try:
        server = Explorer("sir", 0, "127.0.0.2")
    except km.InputError:
        pytest.skip("this system has one loopback address")
    try:
        server.start()
        assert tab.goto(server.address.partition("?")[0]).status == 403
        tab.goto(server.address)
        box(tab, "beta").fill("1")
        expect(figure(tab, "R0")).to_have_text("5.00")
        assert tab.url.startswith(server.address + "#")
    finally:
        server.stop()
