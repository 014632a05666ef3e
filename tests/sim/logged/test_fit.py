"""`stoker fit` on synthetic logs whose true values are known."""

import json

import numpy as np
import pytest
from pytest import approx

from stoker.adapters.plant_file import load_plant, parse_plant
from tests.support import logs
from tests.support.command import refusal, stoker_here
from tests.support.logs import PLANT, operated, spoiled, write_log

FILED = parse_plant(PLANT).units["engine"]
WEEK = operated(days=7)[0]


def fit(folder, columns, *options, plant=PLANT, **writing):
    (folder / "plant.yaml").write_text(plant)
    log = write_log(folder / "log.csv", columns, **writing)
    return stoker_here("fit", folder / "plant.yaml", "--log", log, *options)


def fitted(folder, columns, **options):
    """The units of the fitted file, and the summary."""
    result = fit(folder, columns, "--json", "--out", folder / "fitted.yaml", **options)
    assert not result.returncode, result.stderr
    return load_plant(folder / "fitted.yaml").units, json.loads(result.stdout)


def reasons(summary):
    return {one["key"]: one["reason"] for one in summary["not_fitted"]}


def assert_true_values(units):
    assert units["engine"].inputs["gas"] == approx(np.multiply(FILED.inputs["gas"], logs.FUEL), rel=0.02)
    assert units["engine"].outputs["heat"] == approx(np.multiply(FILED.outputs["heat"], logs.HEAT), rel=0.03)
    assert units["tank"].vessel.volume == approx(logs.VOLUME, rel=0.1)


@pytest.mark.parametrize(
    ("thermocline", "leave_out"),
    [(0.01, ("flow_", "soc")), (0.3, ("soc", "gas.power")), (0.1, ("temperature", "flow_heat"))],
)
def test_three_weeks_with_wild_readings_give_fuel_heat_and_volume(tmp_path, thermocline, leave_out):
    units, summary = fitted(tmp_path, spoiled(operated(thermocline=thermocline)[0]), leave_out=leave_out)
    assert_true_values(units)
    assert units["tank"].vessel.u_value == approx(logs.U_VALUE, rel=0.4)
    assert sum(summary["wild_readings"].values()) > 50
    assert all(0 < one["standard_error"] < 0.2 * one["fitted"] for one in summary["fitted"])


def test_the_file_keeps_its_comments_and_can_be_fitted_again(tmp_path):
    fitted(tmp_path, WEEK)
    first = (tmp_path / "fitted.yaml").read_text()
    assert "# from the datasheet" in first and "# as surveyed" in first
    assert (tmp_path / "plant.yaml").read_text() == PLANT
    assert_true_values(fitted(tmp_path, WEEK, plant=first)[0])
    assert (tmp_path / "fitted.yaml").read_text().count("# Fitted by") == 1


def test_the_part_load_of_an_engine_that_always_runs_full_stays_as_filed(tmp_path):
    units, summary = fitted(tmp_path, operated(days=7, loads=(400,))[0])
    assert units["engine"].inputs["gas"] == (560, 790, approx(1040 * logs.FUEL, rel=0.005))
    assert "ran near 200 kW in only 0" in reasons(summary)["engine.inputs.gas[1]"]


def test_an_engine_that_gives_less_than_it_is_asked_has_its_curve_end_there(tmp_path):
    columns = operated(days=7, loads=(300,))[0]
    columns["engine.setpoint"] = 400.0 * (columns["engine.output"] > 0)
    engine = fitted(tmp_path, columns)[0]["engine"]
    assert (engine.outputs["power"], engine.inputs["gas"]) == ((200, 300), (560, approx(853.2, abs=1)))


def test_other_forms_of_curve_and_a_capacity_keep_their_form(tmp_path):
    plant = PLANT.replace("[560, 790, 1040]", "{polynomial: [140, 1.9, 0.001]}")
    plant = plant.replace("[200, 300, 400], heat: [260, 350, 440]", "400, heat: 440")
    plant = plant.replace("sensors: 5", "capacity: 2400").replace("    vessel", "    # vessel")
    units = fitted(tmp_path, operated(days=7, loads=(400,))[0], plant=plant, leave_out=("temperature",))[0]
    assert units["engine"].inputs["gas"].polynomial[0] == approx(140 * logs.FUEL * 1040 / 1060, rel=0.005)
    assert units["engine"].outputs["heat"] == approx(440 * logs.HEAT, rel=0.005)
    assert units["tank"].capacity == approx(logs.CAPACITY, rel=0.02)


def test_counters_percentages_gaps_mapped_names_and_on_change_rows_are_read(tmp_path):
    columns = {name: values.copy() for name, values in WEEK.items() if "temperature" not in name}
    columns["Gaszähler"] = 5e5 + np.append(0, np.cumsum(columns.pop("gas.power"))[:-1] / 12)
    columns["heating.power [MW]"] = columns.pop("heating.power") / 1000
    columns["tank.soc"] *= 100
    columns["engine.output"][1:][np.diff(WEEK["engine.output"]) == 0] = np.nan
    columns["heating.power [MW]"][500:620] = np.nan
    plant = PLANT + "series:\n  gas.power: {column: Gaszähler}\n"
    units, summary = fitted(tmp_path, columns, plant=plant, leave_out=("flow_",))
    assert_true_values(units)
    assert len(summary["notes"]) == 3


def test_an_hourly_log_may_hold_each_level_as_the_hour_ends(tmp_path):
    columns = operated(minutes=60)[0]
    columns["tank.soc"] = np.roll(columns["tank.soc"], -1)
    assert_true_values(fitted(tmp_path, columns, minutes=60, leave_out=("temperature", "flow_"))[0])


def test_a_meter_in_the_wrong_unit_is_not_believed(tmp_path):
    columns = WEEK | {"engine.flow_gas": WEEK["engine.flow_gas"] / 10}
    units, summary = fitted(tmp_path, columns, leave_out=("gas.power",))
    assert units["engine"].inputs == FILED.inputs
    assert "check its units" in reasons(summary)["engine.inputs.gas[3]"]


def test_what_cannot_be_fitted_names_the_missing_column(tmp_path):
    left = reasons(fitted(tmp_path, WEEK, leave_out=("flow_heat", "heating", "soc", "_5"))[1])
    assert "lacks engine.flow_heat, or else tank.power and heating.power" in left["engine.outputs.heat[1]"]
    assert "lacks tank.soc, or all of tank.temperature_1 to _5" in left["tank.vessel.volume"]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (operated(days=0.25)[0], "is too short. It runs from 2026-01-12T00:00"),
        ({"BHKW": WEEK["engine.output"]}, "has no column that is named as a point, such as"),
        ({"gas.power": WEEK["gas.power"]}, "engine: the log lacks engine.output"),
    ],
)
def test_a_log_that_cannot_be_used_gets_one_message(tmp_path, columns, words):
    message = refusal(fit(tmp_path, columns, "--out", tmp_path / "fitted.yaml"))
    assert "log.csv" in message and words in message
    assert not (tmp_path / "fitted.yaml").exists()


@pytest.mark.parametrize("name", ["plant.yaml", "log.csv"])
def test_an_input_is_never_overwritten(tmp_path, name):
    assert "would be overwritten" in refusal(fit(tmp_path, WEEK, "--out", tmp_path / name))


def test_the_report_and_the_text_set_measured_against_fitted(tmp_path):
    result = fit(tmp_path, WEEK, "--report", tmp_path / "fit.html", plant=PLANT.replace("Baths", "<b>Baths"))
    assert "engine.inputs.gas[3]" in result.stdout and "+8.0%" in result.stdout
    page = (tmp_path / "fit.html").read_text()
    assert "Measured against fitted" in page and "CV(RMSE)" in page and "<b>Baths" not in page
