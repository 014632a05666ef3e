"""What the recorder keeps of a running plant, and the statement that is made from it."""

import csv
import json
import shutil
from contextlib import closing
from datetime import date

import numpy as np
import pytest

from stoker.adapters.record.entries import Event, Row
from stoker.adapters.record.reader import EventFilter, RecordReader
from stoker.adapters.record.writer import Record
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import DAY, HOUR, MINUTE
from stoker.hmi.history import History
from stoker.hmi.periods import Period
from stoker.hmi.statement import monthly_statement
from tests.support.bench import Bench, wired_plant
from tests.support.command import refusal, stoker_here
from tests.support.plants import DATA, MONDAY
from tests.support.recording import fill_record, follow, recording
from tests.support.sizing import plant_file

ZONE = "Europe/Berlin"
JANUARY = Period.holding("month", date(2026, 1, 1), ZONE)
FORMULA = "=1+1<b>"
BOILER = {"boiler": 400, "grid": 300, "gas": 440}  # 60 an hour for power, and 22 for gas


def boiler_house(start=MONDAY, **grid):
    units = {"tank": None, "grid": {"co2": 0.4} | grid, "gas": {"co2": 0.2}}
    return Bench(wired_plant(units, headroom=0), plan=BOILER, start=start)


def run(bench, recorder, minutes, readings=None):
    for _ in range(minutes):
        bench.poll(1, readings)
        follow(recorder, bench.controller.moment())


def test_each_figure_is_what_the_plant_did(tmp_path):
    bench = boiler_house(peak_charge={"price": 10, "period": "month"})
    with recording(tmp_path) as recorder:
        run(bench, recorder, 61)
        bench.send("engine", {"setpoint": 200, "for": "1h"})
        run(bench, recorder, 30)
        bench.send("mode", "safe")
        run(bench, recorder, 16)
    record = RecordReader(tmp_path)
    statement, books = monthly_statement(bench.plant, record, JANUARY), bench.controller.books.month

    assert statement["bill"] == {name: pytest.approx(items, abs=1e-3) for name, items in books.bill.items()}
    assert (statement["peaks"], statement["bill"]["grid"]["peak"]) == ({"grid": 300}, 3000)
    assert statement["modes"] == pytest.approx({"auto": 91 / 60, "shadow": 0, "safe": 0.25}, abs=1e-3)
    assert statement["starts"] == {"engine": 1} and statement["running_hours"]["engine"] == pytest.approx(
        0.5, abs=0.02
    )
    assert statement["energy"]["engine"]["power"]["given"] == pytest.approx(100, abs=4)
    bought = {name: next(iter(statement["energy"][name].values()))["given"] for name in ("grid", "gas")}
    assert statement["co2"] == pytest.approx(0.4 * bought["grid"] + 0.2 * bought["gas"], abs=0.01)
    assert [event.text for event in record.events(EventFilter())] == ["engine started", "engine stopped"]
    assert statement["saving"] == min(each["amount"] for each in statement["comparisons"]) < 0


def test_a_months_end_divides_the_bill_and_a_short_outage_is_estimated(tmp_path):
    bench = boiler_house(start=JANUARY.end - 2 * HOUR)
    for minutes, outage in ((31, 29), (121, 419), (61, 0)):
        with recording(tmp_path) as recorder:
            run(bench, recorder, minutes)
        bench.now += outage * MINUTE
        bench.restart()
    january, february = (
        monthly_statement(bench.plant, RecordReader(tmp_path), m) for m in (JANUARY, JANUARY.next)
    )

    assert (january["cost"], january["estimated_cost"]) == pytest.approx((2 * 82, 41), rel=0.01)
    assert "not recording for 0.50 h, in 1 gap." in january["estimated"][0]
    assert (february["cost"], february["estimated_cost"]) == pytest.approx((2 * 82, 0), rel=0.01)
    assert february["hours"] == {"month": 672, "recorded": 2, "estimated": 0, "missing": 670}


def test_after_an_upgrade_the_bill_includes_what_the_books_had_counted(tmp_path):
    bench = boiler_house()
    bench.run(60)
    for _ in range(2):
        with recording(tmp_path) as recorder:
            run(bench, recorder, 31)
    statement = monthly_statement(bench.plant, RecordReader(tmp_path), JANUARY)

    assert statement["cost"] == pytest.approx(bench.controller.cost, rel=1e-3)
    assert any("before the record began" in note for note in statement["estimated"])


def test_the_days_first_plan_stands_beside_what_happened(tmp_path):
    bench = boiler_house()
    with recording(tmp_path) as recorder:
        run(bench, recorder, 31)
    bench.answer = {"engine": 300}
    bench.restart()
    with recording(tmp_path) as recorder:
        run(bench, recorder, 60)
        shown = json.loads(History(recorder.record, Topology(bench.plant), bench.now, {}).period().body)

    happened, planned = next(c["series"] for c in shown["history"]["charts"] if c["title"] == "engine")
    assert (happened["values"][4], planned["values"][4]) == (300, 0)


def test_page_json_is_taken_over_once_and_left_as_it_was(tmp_path):
    shutil.copy(DATA / "page-1.json", tmp_path / "page.json")
    for _ in range(2):
        with recording(tmp_path) as recorder:
            assert recorder.comparison.scores["shadow"]["Stoker"].total.twin == 90
            assert recorder.record.trends("plant", MONDAY, MONDAY + DAY).column(
                ("level", "tank")
            ).tolist() == [0.5]
    assert (tmp_path / "page.json").read_bytes() == (DATA / "page-1.json").read_bytes()


def test_the_saving_outlasts_a_restart(tmp_path):
    with recording(tmp_path) as before:
        run(boiler_house(), before, 10)
    with recording(tmp_path) as after:
        assert after.comparison.scores == before.comparison.scores
        assert after.comparison.scores["auto"]["heat-led"].total.plant == pytest.approx(82 * 9 / 60, rel=0.01)


@pytest.mark.parametrize(("day", "rows"), [(date(2026, 3, 29), 92), (date(2026, 10, 25), 100)])
def test_a_day_on_which_the_clocks_change_has_each_of_its_quarter_hours_once(tmp_path, day, rows):
    plant, period = wired_plant(), Period.holding("day", day, ZONE)
    fill_record(tmp_path, plant, period.start - DAY, period.end + DAY)
    history = History(RecordReader(tmp_path), Topology(plant), period.end, {"date": day.isoformat()})
    shown, table = (
        json.loads(history.period().body),
        list(csv.DictReader(history.period_csv().body.decode("utf-8-sig").splitlines())),
    )

    assert len(set(shown["history"]["labels"])) == len({row["time"] for row in table}) == rows
    assert sum(float(row["cost [EUR]"]) for row in table) == pytest.approx(shown["cost"], abs=0.01)


@pytest.fixture
def site(tmp_path):
    path = plant_file(tmp_path, f'units:\n  "{FORMULA}": {{type: grid, bus: power, buy: 0.2}}\n')
    (state := tmp_path / "state").mkdir()
    with closing(Record(state)) as record:
        for start in np.arange(MONDAY, MONDAY + 10 * HOUR, 900).tolist():
            means = {("bill", FORMULA, "import"): 20, ("flow", FORMULA, "power"): 100}
            record.put(Row.of("plant", start, start + 900, "auto", "plan", means))
        record.add(Event(MONDAY, "command", FORMULA, who="@someone"))
    return "statement", path, "--state", state


def test_the_command_gives_it_as_text_json_csv_and_a_page_and_names_stay_text(site, tmp_path):
    table, page = tmp_path / "s.csv", tmp_path / "s.html"
    result = stoker_here(*site, "--month", "2026-01", "--json", "--out", table, "--report", page)

    assert json.loads(result.stdout)["bill"] == {FORMULA: {"import": 200}}
    assert f"2026-01,bill,'{FORMULA},import,200,EUR" in table.read_text()
    assert "=1+1&lt;b&gt;" in page.read_text() and "<script" not in page.read_text()
    assert "200.00 EUR" in stoker_here(*site).stdout
    events = History(RecordReader(site[-1]), Topology(wired_plant()), MONDAY, {}).events_csv().body.decode()
    assert f",'@someone,'{FORMULA}" in events


def test_the_command_says_what_is_wrong(site, tmp_path):
    assert "nothing of March 2026; it runs from 2026-01-1" in refusal(
        stoker_here(*site, "--month", "2026-03")
    )
    assert "write it like 2026-01" in refusal(stoker_here(*site, "--month", "2026-13"))
    assert "holds no record" in refusal(stoker_here(*site[:-1], tmp_path / "elsewhere"))
    assert "would be overwritten" in refusal(stoker_here(*site, "--out", site[-1] / "record.sqlite"))
