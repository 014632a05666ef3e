"""The reports of the commands, as files in Chromium."""

import json
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, WIDE, chromium
from tests.support.command import refusal, stoker_here
from tests.support.servers import wait_for
from tests.support.sizing import BOILER_AND_TANK, MORNING_PEAK, hourly, plant_file

MARKUP = "<!--<script><img src=x onerror=alert(1)>&amp;"
# With power at 0.2 the engine's hour costs 28.125 and the grid's 58.75. With free power, the grid's is 18.75.
PLANT = f"""\
control: {{step: 1h}}
units:
  grid: {{type: grid, bus: power, buy: price, co2: 0.4, primary_energy: 2}}
  gas: {{type: supply, bus: gas, buy: 0.05, co2: 0.2, primary_energy: 1}}
  "{MARKUP}": {{type: chp, inputs: {{gas: [500]}}, outputs: {{power: [200], heat: [250]}}}}
  boiler: {{type: boiler, inputs: {{gas: 1250}}, outputs: {{heat: 1000}}}}
  load: {{type: demand, bus: power, power: 200}}
  heating: {{type: demand, bus: heat, power: 300}}
"""
PLANNED = 12 * 28.125 + 12 * 18.75


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def files(tmp_path):
    hourly(price=[0.2] * 12 + [0.0] * 12).to_csv(tmp_path / "prices.csv")
    return plant_file(tmp_path, PLANT), "--series", tmp_path / "prices.csv"


@contextmanager
def opened(browser, path):
    """It must need nothing but itself, and raise no error."""
    page, trouble = browser.new_page(viewport=WIDE, offline=True), []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    page.goto(path.as_uri())
    expect(page.locator("figure:has(svg)")).to_have_count(page.locator("figure").count())
    yield page
    assert trouble == []
    page.close()


def rows(page, title):
    section = page.locator("section", has=page.get_by_role("heading", name=title, exact=True))
    return [row.locator("td").all_text_contents() for row in section.locator("tbody tr").all()]


def amount(text):
    return float(text.replace(",", "").replace("−", "-"))


def ranges(page):
    return page.eval_on_selector_all(".chart", "charts => charts.map(chart => chart.layout.xaxis.range)")


def test_a_backtest_shows_savings_bill_footprint_and_wear(browser, files, tmp_path):
    result = stoker_here("backtest", *files, "--json", "--report", path := tmp_path / "report.html")
    with opened(browser, path) as page:
        savings = {row[0]: row for row in rows(page, "Savings")}
        rules = ["heat-led", "power-led", "priority", "no-chp", "price-led"]
        assert list(savings) == ["Stoker", *rules, "hindsight"]
        assert amount(savings["Stoker"][2]) == pytest.approx(json.loads(result.stdout)["net_cost"], abs=0.01)
        assert amount(savings["hindsight"][2]) == PLANNED
        assert amount(savings["heat-led"][3]) == pytest.approx(12 * (28.125 - 18.75), rel=0.02)
        assert amount(savings["no-chp"][3]) == pytest.approx(12 * (58.75 - 28.125), rel=0.02)
        assert [row[-1] for row in rows(page, "Bill") if row[0] in ("gas", "bill")] == ["562.50"] * 2
        footprints = {row[1]: row[-1] for row in rows(page, "Energy, CO2 and primary energy")}
        assert (footprints["CO2"], footprints["primary energy"]) == ("3,210", "16,050")
        assert [MARKUP, "1 / 12 h"] in [row[:2] for row in rows(page, "Starts and hours")]
        assert MARKUP in page.locator(".legendtext").all_text_contents()
        assert page.locator("img").count() == 0


def test_a_plans_charts_zoom_together_and_fit_a_phone(browser, files, tmp_path):
    stoker_here("plan", *files, "--report", path := tmp_path / "report.html")
    with opened(browser, path) as page:
        assert amount(rows(page, "Savings")[0][2]) == PLANNED
        whole, area = ranges(page), page.locator(".nsewdrag").first
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 4, middle := box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, middle, steps=4)
        page.mouse.up()
        wait_for(lambda: ranges(page)[-1] != whole[-1])
        assert len(whole) == 3 and {start[:12] for start, _ in ranges(page)} == {"2026-01-12T0"}
        assert {end[11:13] for _, end in ranges(page)} <= {"11", "12"}
        page.set_viewport_size(PHONE)
        wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"])


def test_a_sizing_shows_its_designs_and_the_best_ones_operation(browser, tmp_path):
    hourly(heat=MORNING_PEAK).to_csv(loads := tmp_path / "loads.csv")
    options = "--series", loads, "--jobs", 1, "--resume", tmp_path / "work.jsonl"
    plant = plant_file(tmp_path, BOILER_AND_TANK.replace("price_change: 0", "price_change: 0.2"))
    stoker_here("size", plant, *options, "--report", path := tmp_path / "r.html")
    with opened(browser, path) as page:
        assert [row[1] for row in rows(page, "Designs")[:3]] == ["200 kW", "200 kWh", "22,000"]
        assert {row[4] for row in rows(page, "Sensitivity to prices")} == {"no. 1"}
        assert amount(rows(page, "Best design: savings")[0][2]) == pytest.approx(2800 * 0.05)
        assert page.locator("figure").count() == 4  # the search, heat, storage and prices


def test_a_report_never_replaces_an_input(files):
    assert "would be overwritten" in refusal(stoker_here("backtest", *files, "--report", files[2]))
