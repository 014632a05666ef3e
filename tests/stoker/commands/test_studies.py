"""Small plants at the edges of `year`, `backtest` and `plan`, with answers worked out elsewhere."""

import json

import pytest

from tests.support.command import stoker_here
from tests.support.plants import DATA

STUDIES = DATA / "studies"


def run(command, name, *options, plant=None):
    series = STUDIES / f"{name}.csv"
    result = stoker_here(
        command, plant or STUDIES / f"{name}.yaml", *["--series", series] * series.exists(), *options
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout) if "--json" in options else result.stdout


def with_optional_rule(name, folder, **replaced):
    text = (STUDIES / f"{name}.yaml").read_text().replace("unit: engine,", "unit: engine, optional: true,")
    (folder / "plant.yaml").write_text(text.replace(replaced.get("old", ""), replaced.get("new", "")))
    return folder / "plant.yaml"


def test_one_start_is_spent_at_once_and_the_engine_runs_through():
    year = run("year", "one_start", "--json")
    assert (year["totals"]["engine.starts"], year["cost"]) == pytest.approx((1, 17_816))
    assert 17_800 < year["bound"] <= 17_816


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_a_count_of_starts_has_no_meter_error(forecast):
    result = run("backtest", "one_start", "--start", "2025-12-30", "--forecast", forecast, "--json")
    assert result["yearly"]["2025"]["rule"]["conditions"]["total"]["so_far"] == 1


def test_a_threshold_that_is_behind_is_made_good_on_the_days_that_can_win():
    year = run("year", "threshold_behind", "--json")
    assert year["rules"]["rule"]["status"] == "met"
    assert year["cost"] == pytest.approx(3_888, abs=1)


def test_it_says_what_keeping_a_rule_costs_and_what_its_bound_is_on():
    text = run("year", "small_credit")
    bound = text.split("No plan that keeps 'rule' can cost less than ")[1].split(":")[0]
    assert 3_036 * (1 - 0.0022) <= float(bound.replace(",", "")) <= 3_036  # the search ends at a gap of 0.2 %
    assert "costs 724.00 EUR more than it earns. Giving it up would bring the net cost to 2,312.00" in text


def test_an_optional_rule_that_costs_more_than_it_earns_is_given_up(tmp_path):
    plant = with_optional_rule("small_credit", tmp_path)
    year = run("year", "small_credit", "--json", plant=plant)
    rule = year["rules"]["rule"]
    assert (year["cost"], rule["cost_of_keeping"]) == pytest.approx((2_312, 724))
    assert (rule["status"], rule["given_up"], year["bound_keeps"]) == ("missed", True, [])
    assert 2_300 < year["bound"] <= 2_312
    assert "'rule' is given up: keeping it would cost 724.00 EUR" in run("year", "small_credit", plant=plant)


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_the_loop_gives_it_up_too(tmp_path, forecast):
    plant = with_optional_rule("small_credit", tmp_path)
    result = run("backtest", "small_credit", "--forecast", forecast, "--json", plant=plant)
    assert result["cost"] == pytest.approx(2_312, rel=0.01)


def test_an_optional_rule_is_kept_for_the_credit_that_it_has_already_earned(tmp_path):
    """The year so far has saved 164,968 kWh. At 0.004 that is 660, and keeping the rule costs under 424."""
    keys = "efficiency: 0.79, credit: 0.004, reference_power: 0.525, reference_heat: 0.9"
    plant = with_optional_rule("threshold_behind", tmp_path, old="efficiency: 0.79", new=keys)
    assert run("year", "threshold_behind", "--json", plant=plant)["rules"]["rule"]["status"] == "met"


def test_dumped_heat_is_laid_to_the_engine_that_made_it():
    metered = run("plan", "two_engines", "--start", "2026-01-12", "--json")["metered"]
    assert (metered["a.useful_heat"], metered["b.useful_heat"]) == pytest.approx((80, 0))


def test_bonmin_leaves_no_shortfall_of_rounding():
    assert run("plan", "concave", "--solver", "bonmin", "--json")["shortfalls"] == []


@pytest.mark.parametrize("lookahead", ["", "  lookahead: 12h\n"])
def test_a_tank_that_can_be_filled_only_once_is_not_bought(tmp_path, lookahead):
    """The engine dumps heat in every hour, so a tank changes nothing. A week is too short to buy by."""
    (plant := tmp_path / "plant.yaml").write_text((STUDIES / "useless_tank.yaml").read_text() + lookahead)
    study = run("size", "useless_tank", "--json", "--jobs", "1", "--resume", tmp_path / "work", plant=plant)
    without, with_tank = study["designs"]
    assert (without["sizes"], with_tank["sizes"]) == ({"tank.capacity": 0}, {"tank.capacity": 16000})
    assert with_tank["operating_cost"] == pytest.approx(without["operating_cost"], rel=1e-4)
    assert any("7d of series are too short to stand for a year" in note for note in study["notes"])
