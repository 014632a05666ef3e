"""Counters, instants and sizes, from the file to what is planned on. All the data here is synthetic."""

import json

import numpy as np
import pytest

from stoker.adapters.plant_file import parse_plant
from stoker.adapters.series.column import choose_column
from stoker.adapters.series.conversion import converted
from stoker.adapters.series.plausibility import size_warnings
from stoker.controller.errors import InputError
from stoker.controller.plant.calendar import public_holidays
from stoker.controller.plant.series import SeriesSource
from stoker.controller.series import Series
from tests.support.command import stoker_here
from tests.support.plants import DATA
from tests.support.series import market_document, only, outline, plant_text, read, utc, values_of

COUNTER = SeriesSource(unit="kWh", counter=True)
START = utc("2024-01-31T00:00")


@pytest.mark.parametrize(("case", "warns"), [("drops_to_zero", True), ("resets_at_midnight", False)])
def test_six_hours_of_ten_kilowatts_cost_eighteen(case, warns, caplog):
    result = stoker_here("plan", DATA / f"series/counter_{case}.yaml", "--json")
    assert json.loads(result.stdout)["cost"] == pytest.approx(18)
    assert ("the counter 'total'" in result.stderr + caplog.text) == warns


def test_a_register_logged_on_change_has_a_power_through_the_night():
    series = converted(only((DATA / "series/on_change_quiet_night.csv").read_bytes()), COUNTER)
    assert np.isfinite(series.values[:-1]).all()
    assert np.nansum(series.values * np.diff(series.edges) / 3600) == pytest.approx(35)


def test_a_gap_in_a_counter_names_the_reading_that_is_missing():
    rows = "".join(f"2024-01-31T0{hour}:00Z,{cell}\n" for hour, cell in enumerate([1, 2, "", 4, 5]))
    assert converted(only("time,x\n" + rows), COUNTER).explain(START + 3600) == "line 4: the cell is empty"


@pytest.mark.parametrize(
    ("limit", "load", "said"),
    [
        (", max_import: 500", [3000] * 8, "can be given 500 kW at most"),
        (", max_import: 500", [600] * 8, None),
        ("", [10, 10, 10, 48240, 10, 10], "48,240 kW at 2024-01-31T04:00"),
        ("", [10, 12, 400, 11, 0, 0], None),
        ("", list(range(48200, 48280, 10)), "`counter: true`"),
        ("", [3e6] * 8, "far beyond the plant's size"),
    ],
)
def test_a_load_far_beyond_the_plant_is_named(limit, load, said):
    plant = parse_plant(plant_text(buy=f"0.2{limit}"))
    warnings = size_warnings(plant, "load", Series.regular(START, 3600, load))
    assert said in warnings[0] if said else not warnings


def test_open_meteos_instants_are_not_half_an_hour_late():
    times = [f"2024-01-31T0{hour}:00" for hour in range(3)]
    hourly = {"time": times, "temperature_2m": [0, 4, 12], "wind_direction_10m": [350, 10, 20]}
    columns = read(json.dumps({"utc_offset_seconds": 0, "hourly": hourly}))
    air = converted(columns["temperature_2m"], SeriesSource())
    assert air.mean_over(START + 3600 * np.arange(4.0)).tolist() == [2, 8, 12]
    assert values_of(air)[:2] == [0.5, 1.5] and outline(columns["temperature_2m"])[2] == [0, 4, 12]
    assert values_of(converted(columns["wind_direction_10m"], SeriesSource())) == [350, 10, 20]


def hour_of_prices(day, hour, minutes, price, sequence=1):
    return f"{day}T0{hour}:00Z", f"{day}T0{hour + 1}:00Z", f"PT{minutes}M", sequence, {1: price}


@pytest.mark.parametrize("wanted", [None, "price"])
def test_another_auction_never_stands_in_for_the_coupled_one(wanted):
    columns = list(read(market_document(hour_of_prices("2026-01-31", 0, 15, 99, sequence=2))).values())
    with pytest.raises(InputError, match="not the coupled day-ahead auction"):
        choose_column(columns, wanted, "spot")
    assert choose_column(columns, "price sequence 2", "spot").values[0] == 99
    assert "sequence 1" in columns[0].warnings[0]


def test_prices_may_change_their_resolution_and_change_back():
    periods = [hour_of_prices("2026-01-31", at, minutes, at) for at, minutes in enumerate((15, 60, 15))]
    assert outline(only(market_document(*periods)))[2] == [0] * 4 + [1] + [2] * 4


@pytest.mark.parametrize(("day", "prices"), [("2024-01-31", [60]), ("2026-01-31", [15] * 4)])
def test_of_two_resolutions_the_coupled_auctions_is_taken(day, prices):
    both = market_document(hour_of_prices(day, 0, 60, 60), hour_of_prices(day, 0, 15, 15))
    assert outline(only(both))[2] == prices


@pytest.mark.parametrize("country", ["DE-Augsburg", "de-augsburg", "DE-AUGSBURG"])
def test_a_region_may_be_spelled_in_any_case(country):
    assert [f"{day:%m-%d}" for day in public_holidays(country, 2026) - public_holidays("de-by", 2026)].count(
        "08-08"
    ) == 1


def test_asking_about_the_time_of_a_wrap():
    totals = [65510, 65520, 65530, 4, 14]
    series = converted(
        only("time,x\n" + "".join(f"2024-01-31T0{h}:00Z,{x}\n" for h, x in enumerate(totals))), COUNTER
    )
    assert values_of(series) == [10, 10, 10, 10, None] and not series.warnings
    assert series.explain(START + 2 * 3600).startswith("line")
