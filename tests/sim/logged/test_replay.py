"""`stoker backtest --log` on synthetic logs whose cost is known."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

from tests.support import logs
from tests.support.command import refusal, stoker_here
from tests.support.logs import PLANT, operated, spoiled, write_log

COLUMNS, PAID = operated(days=3)
TRUE_PLANT = (
    PLANT.replace("[560, 790, 1040]", str([kw * logs.FUEL for kw in (560, 790, 1040)]))
    .replace("[260, 350, 440]", str([kw * logs.HEAT for kw in (260, 350, 440)]))
    .replace("gas: 1100", "gas: 1144")
    .replace("volume: 50", "volume: 40")
    .replace("u_value: 0.5", "u_value: 1.5")
)


def replay(folder, columns, *options, plant=TRUE_PLANT, policy="heat-led", leave_out=("temperature",)):
    (folder / "plant.yaml").write_text(plant)
    log = write_log(folder / "log.csv", columns, leave_out=leave_out)
    return stoker_here("backtest", folder / "plant.yaml", "--log", log, "--policy", policy, *options)


def outcome(folder, columns, *options, **keys):
    result = replay(folder, columns, "--json", *options, **keys)
    assert not result.returncode, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("plant", "leave_out"),
    [
        (PLANT, ("soc",)),  # the meters outweigh a wrong file
        (TRUE_PLANT, ("flow_", "gas.power", "grid.power")),
        (TRUE_PLANT, ("flow_", "gas.power", "boiler")),
        (TRUE_PLANT, ("heating", "load")),
    ],
)
def test_the_actual_cost_is_what_was_paid(tmp_path, plant, leave_out):
    columns = spoiled(COLUMNS)
    for name in columns.keys() - {"spot"}:
        columns[name][300:320] = np.nan
    actual = outcome(tmp_path, columns, plant=plant, leave_out=leave_out)["actual"]
    assert actual["cost"] == approx(PAID, rel=0.01)
    assert actual["starts"]["engine"] == np.count_nonzero(
        np.diff(COLUMNS["engine.output"] > 0)[COLUMNS["engine.output"][1:] > 0]
    )


def test_tariffs_and_peaks_are_billed_on_the_logged_flows(tmp_path):
    plant = TRUE_PLANT.replace("sell: spot", "sell: spot, peak_charge: {price: 10, interval: 15min}")
    plant += "tariffs:\n  levy: {per: engine.power, pay: 0.01}\n"
    levy = 0.01 * COLUMNS["engine.output"].sum() / 12
    peak = 10 * COLUMNS["grid.power"].reshape(-1, 3).mean(axis=1).max()
    assert outcome(tmp_path, COLUMNS, plant=plant)["actual"]["cost"] == approx(PAID + levy + peak, rel=1e-4)


def test_stoker_meets_the_logged_loads_first_level_and_outage(tmp_path):
    columns = {name: values[:288] for name, values in COLUMNS.items()}
    columns["engine.fault"] = 1.0 * (np.arange(288) < 144)
    found = outcome(tmp_path, columns, "--out", tmp_path / "steps.csv", policy="mpc")
    steps = list(csv.DictReader((tmp_path / "steps.csv").open()))
    power, load = (np.array([float(step[key]) for step in steps]) for key in ("engine.power", "load.power"))
    assert -load == approx(columns["load.power"].reshape(-1, 12).mean(axis=1), abs=0.01)
    assert not power[:12].any() and power[12:].any()
    logged_worth = found["actual"]["cost"] - found["actual"]["net_cost"]
    worth_of_a_full_tank = logged_worth / (columns["tank.soc"][-1] - 0.4)
    assert found["stored_worth"] == approx(
        (found["final_soc"]["tank"] - 0.4) * worth_of_a_full_tank, rel=0.01
    )
    assert found["saving"]["amount"] == approx(found["actual"]["net_cost"] - found["net_cost"])


def test_a_saving_within_the_models_error_is_not_proven(tmp_path):
    wrong, right = (
        outcome(tmp_path, COLUMNS, plant=plant) for plant in (PLANT.replace("1040", "900"), TRUE_PLANT)
    )
    assert wrong["model_accuracy"]["engine.flow_gas"]["bias"] < -0.07
    assert "smaller than the model's error" in wrong["warnings"][0]
    assert right["model_accuracy"]["engine.flow_gas"]["cv_rmse"] < 0.001
    assert right["saving"]["model_error"] < 0.002 * PAID and not right["warnings"]


def test_the_text_and_the_report_show_both_costs_and_the_models_accuracy(tmp_path):
    columns = {name: values[:144] for name, values in COLUMNS.items()}
    result = replay(tmp_path, columns, "--report", tmp_path / "report.html")
    for shown in (result.stdout, (tmp_path / "report.html").read_text()):
        assert "as logged" in shown and "CV(RMSE)" in shown


@pytest.mark.parametrize(
    ("rows", "leave_out", "words"),
    [
        (24, (), "is too short"),
        (288, ("load", "grid"), "lacks the column load.power, and there is no series 'electricity'"),
        (288, ("engine", "boiler", "grid", "gas"), "lacks the column engine.output"),
        (288, ("spot",), "spot"),
    ],
)
def test_a_log_that_cannot_be_replayed_gets_one_message(tmp_path, rows, leave_out, words):
    columns = {name: values[:rows] for name, values in COLUMNS.items()}
    assert words in refusal(replay(tmp_path, columns, leave_out=leave_out))
