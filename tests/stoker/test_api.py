import re
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import stoker
from tests.support.command import CHECKOUT

PLANT = """\
version: 1
site: {timezone: Europe/Berlin}
control: {step: 1h, horizon: 2h}
buses: {power: {carrier: electricity}}
units:
  grid: {type: grid, bus: power, buy: price}
  battery: {type: battery, bus: power, capacity: 10, initial: {soc: 0}, end_value: 0}
  load: {type: demand, bus: power, power: 10}
"""
HOURS = pd.date_range("2026-01-05", periods=4, freq="h")
PRICES = pd.Series([0.1, 0.3, 0.2, 0.5], HOURS, name="price")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "plant.yaml").write_text(PLANT)
    return tmp_path / "plant.yaml"


def test_a_plan_comes_as_tables_in_the_sites_zone(path):
    plan = stoker.plan(stoker.load_plant(path), PRICES.to_frame().assign(remark="text"))
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(2))  # both hours' 10 kWh at 0.1
    assert plan.flows["grid", "power"].tolist() == pytest.approx([20, 0])
    assert plan.soc["battery"].tolist() == pytest.approx([1, 0])
    assert list(plan.flows.index) == list(HOURS[:2].tz_localize("Europe/Berlin"))
    assert plan.bill.sum().sum() == pytest.approx(plan.table["cost"].sum()) == pytest.approx(2)
    assert plan.shortfalls.empty


def test_series_may_be_in_any_zone_and_order_and_the_files_unit_applies(path):
    path.write_text(PLANT + "series:\n  price: {unit: ct/kWh}\n")
    cents = (100 * PRICES).tz_localize("Europe/Berlin").tz_convert("Asia/Tokyo")[::-1]
    plan = stoker.plan(
        path, {"price": cents}, start=date(2026, 1, 5), horizon=timedelta(hours=4), solver="cbc"
    )
    assert plan.cost == pytest.approx(20 * 0.1 + 20 * 0.2)


def test_a_loaded_plant_finds_its_own_files_from_any_folder(path, monkeypatch):
    PRICES.rename_axis("time").to_csv(path.with_name("prices.csv"))
    path.write_text(PLANT + "series:\n  price: {file: prices.csv}\n")
    monkeypatch.chdir(path.parent)
    plant = stoker.load_plant("plant.yaml")
    monkeypatch.chdir("/")
    result = stoker.backtest(plant)
    assert (result.steps, result.cost, result.unserved_kwh) == (4, pytest.approx(6, rel=0.01), 0)
    assert result.table["grid.power"].tolist() == pytest.approx([20, 0, 20, 0], abs=0.2)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (PRICES.rename("prise"), r"plant\.yaml:6: .*unknown series 'price'; did you mean 'prise'"),
        (PRICES.replace(0.3, np.nan), "'price' has no value at 2026-01-05T01:00"),
        (PRICES.replace(0.3, np.inf), "'price' has no value at 2026-01-05T01:00"),
        (PRICES.drop(HOURS[1]), "'price' has no value at 2026-01-05T01:00"),
        (PRICES[:1], "'price' ends at"),
        (PRICES[:0], "at least one row"),
        (PRICES.reset_index(drop=True), "DatetimeIndex"),
        (pd.concat([PRICES, PRICES]), "two rows for 2026-01-05 00:00"),
        (PRICES.astype(str) + " EUR", "not a number"),
        (PRICES.shift(83, freq="D"), "2026-03-29 02:00:00 does not exist in Europe/Berlin"),
        ([PRICES, PRICES], "given twice"),
        ({"price": [1, 2]}, "expected a pandas object or a path"),
    ],
)
def test_bad_series_are_refused_and_named(path, series, cause):
    with pytest.raises(stoker.InputError, match=cause):
        stoker.plan(path, series)


def test_a_file_is_read_in_utc_and_one_with_no_zone_is_left_for_the_site(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("time;price [EUR/MWh]\n2026-01-05 00:00;1,5\n2026-01-05 01:00;\n2026-01-05 02:00;3\n")
    frame = stoker.read_series(file)
    assert (list(frame.index), frame.attrs["units"]) == (list(HOURS[:3]), {"price": "EUR/MWh"})
    assert frame["price"].fillna(-1).tolist() == [1.5, -1, 3]
    assert stoker.read_series(file, "Europe/Berlin").index[0] == pd.Timestamp("2026-01-04T23:00Z")
    file.write_text("time,price\n2026-01-05T00:00+01:00,1\n2026-01-05T01:00+01:00,2\n")
    assert stoker.read_series(file).index[0] == pd.Timestamp("2026-01-04T23:00Z")


def test_the_manuals_examples_run_as_a_plain_script(tmp_path):
    blocks = re.findall(
        r"(?s)```python\n(.*?)```", (CHECKOUT / "docs/reference/python.md").read_text(encoding="utf-8")
    )
    (tmp_path / "script.py").write_text("\n".join(blocks))
    for command in (["-m", "stoker", "init", "--yes"], ["script.py"]):
        result = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
    assert "optimal" in result.stdout
