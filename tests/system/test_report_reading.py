"""Reading a report as a customer does: on a screen, on a phone and on paper."""

import os
from pathlib import Path

import pytest

from tests.support.browser import PHONE, WIDE, chromium
from tests.support.command import stoker_here
from tests.support.sizing import plant_file

PLANT = """\
control: {step: 1h}
units:
  grid: {type: grid, bus: power, buy: price, sell: 0.01}
  gas: {type: supply, bus: gas, buy: 0.05, max_import: 600}
  digester: {type: source, bus: gas, power: 300}
  engine: {type: chp, inputs: {gas: [500]}, outputs: {power: [200], heat: [250]}}
  boiler: {type: boiler, inputs: {gas: 125}, outputs: {heat: 100}}
  load: {type: demand, bus: power, power: load}
  heating: {type: demand, bus: heat, power: 300}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """On the night when the clocks go back, with no engine: heat is short, and biogas is flared."""
    folder = tmp_path_factory.mktemp("report")
    times = [f"2026-10-{24 + (22 + hour) // 24}T{(22 + hour) % 24:02}:00Z" for hour in range(8)]
    (folder / "s.csv").write_text(
        "time,price,load\n" + "".join(f"{t},0.02,{101 + n}\n" for n, t in enumerate(times))
    )
    options = "--series", folder / "s.csv", "--policy", "no-chp", "--report", folder / "r.html"
    assert stoker_here("backtest", plant_file(folder, PLANT), *options).returncode == 0
    return folder / "r.html"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def page(browser, report):
    page = browser.new_page(viewport=WIDE)
    page.goto(report.as_uri())
    return page


def test_a_shortfall_comes_first_and_once_and_is_no_saving(page):
    first = page.locator("#section-1 > :nth-child(2)")
    assert "no-chp leaves 1,600.0 kWh of demand unserved (66.7 % of heating)" in first.inner_text()
    assert page.locator(".alert", has_text="unserved").count() == 1
    assert page.locator("dd.value").all_inner_texts()[1:] == ["none"]
    assert "in 8 hours" in page.locator("dl").inner_text()
    assert {
        row.locator("td").nth(3).inner_text() for row in page.locator("#section-1 tbody tr").all()[1:]
    } == {"–"}
    flared = page.locator("tr", has_text="flared").locator("td").nth(3).inner_text()
    assert float(flared.replace(",", "")) == pytest.approx(8 * (300 - 125), rel=0.03)


def test_every_place_along_a_step_gives_that_step_and_both_hours_of_a_clock_change_are_named(page):
    figure = page.locator("figure", has_text="Flows of power")
    figure.scroll_into_view_if_needed()
    area, read = figure.locator(".nsewdrag").bounding_box(), {}
    for step, share in ((step, share) for step in (2, 3, 7) for share in (0.03, 0.5, 0.97)):
        page.mouse.move(area["x"] + area["width"] * (step + share) / 8, area["y"] + 50)
        read.setdefault(step, set()).add(figure.locator(".readout").inner_text())

    assert read[2] == {"Sun 25 Oct 02:00–03:00 CEST\nload: 103 kW served\ngrid: 103 kW bought"}
    assert read[3] == {"Sun 25 Oct 02:00–03:00 CET\nload: 104 kW served\ngrid: 104 kW bought"}
    assert len(read[7]) == 1 and "108 kW bought" in read[7].pop()
    assert {"02:00 CEST", "02:00 CET"} <= set(figure.locator(".xtick").all_text_contents())


def test_on_a4_the_charts_fit_with_their_legends(page):
    reach = "(name) => name.getBoundingClientRect().right - name.closest('.chart').getBoundingClientRect().x"
    furthest = f"Math.max(...[...document.querySelectorAll('.legendtext')].map({reach}))"
    page.evaluate(f"addEventListener('beforeprint', () => (window.reached = {furthest}))")
    page.pdf(
        format="A4", path=os.environ.get("SCREENSHOTS") and Path(os.environ["SCREENSHOTS"], "report.pdf")
    )
    assert 0 < page.evaluate("reached") <= 182 / 25.4 * 96  # the sheet, less its margins


def test_on_a_phone_a_swipe_over_a_chart_scrolls(browser, report):
    page = browser.new_page(viewport=PHONE, has_touch=True, is_mobile=True)
    page.goto(report.as_uri())
    area = page.locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box, touch = area.bounding_box(), page.context.new_cdp_session(page)
    position = "[scrollY, document.querySelector('.chart').layout.xaxis.range]"
    before = page.evaluate(position)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 6]):
        point = {"x": box["x"] + 60 + 5 * step, "y": box["y"] + box["height"] - 10 - 20 * step}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    page.wait_for_function(f"scrollY > {before[0] + 40}")
    assert page.evaluate(position)[1] == before[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
