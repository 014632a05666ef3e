"""Whole studies, solved by hand."""

import pytest

import stoker
from tests.support.sizing import BOILER_AND_TANK, HEAD, MORNING_PEAK, hourly, sized

GAS_A_YEAR = 2800 * 365 * 0.05

SOLAR = """\
units:
  grid: {type: grid, bus: power, buy: 0.2}
  roof: {type: source, bus: power, power: sun}
  load: {type: demand, bus: power, power: 10}
sizing:
  interest: 0
  lifetime: 10
  price_change: 0.5
  units:
    roof: {scale: {sizes: [10, 20], optional: true, investment: {price: 500}, upkeep: 0.01}}
"""
SIX_HOURS_OF_SUN = hourly(sun=[0] * 9 + [1] * 6 + [0] * 9)


def test_a_tank_replaces_part_of_the_boiler(tmp_path):
    result = sized(tmp_path, BOILER_AND_TANK, hourly(heat=MORNING_PEAK * 3))
    assert result.sizes.to_dict() == {"boiler.output": 200, "tank.capacity": 200}
    assert result.annual_cost == pytest.approx(GAS_A_YEAR + 2200, abs=1)
    assert result.summary["as_filed"]["annual_cost"] == pytest.approx(GAS_A_YEAR + 3100, abs=1)
    assert result.designs.screened_cost[0] == pytest.approx(result.annual_cost, rel=1e-3)


def test_designs_that_leave_demand_unserved_come_last_however_cheap(tmp_path):
    tried = sized(tmp_path, BOILER_AND_TANK, hourly(heat=MORNING_PEAK)).candidates
    assert tried.unserved_kwh.is_monotonic_increasing
    assert tried.unserved_kwh.iloc[-1] == 400 * 365
    assert tried.annual_cost.iloc[-1] < tried.annual_cost.iloc[0]


def test_when_no_design_serves_all_demand_it_says_so(tmp_path):
    result = sized(tmp_path, BOILER_AND_TANK, hourly(heat=[2 * kw for kw in MORNING_PEAK]))
    assert (result.sizes.tolist(), result.unserved_kwh) == ([300, 200], 400 * 365)
    assert "NO DESIGN FOUND SERVES ALL DEMAND" in result.summary["notes"][0]
    assert result.summary["reference"] is None


def test_screening_sees_a_peak_that_no_typical_day_has(tmp_path):
    result = sized(tmp_path, BOILER_AND_TANK, hourly(heat=[100] * 72 + MORNING_PEAK + [100] * 48))
    days = [(day["date"], day["weight"], day["peak"]) for day in result.summary["typical_days"]]
    assert days == [("2026-01-12", 5, False), ("2026-01-15", 1, True)]
    assert result.candidates.unserved_kwh.max() == pytest.approx(400 * 365 / 6, abs=0.01)


def test_a_day_that_the_screening_missed_is_added_to_it(tmp_path):
    """200 kW and a tank cover the highest hour and the day of most heat, but not four hours of 290."""
    spike, long_peak = [0] * 12 + [350] + [0] * 11, [0] * 12 + [290] * 4 + [0] * 8
    result = sized(tmp_path, BOILER_AND_TANK, hourly(heat=[0] * 72 + spike + [190] * 24 + long_peak))
    assert (result.sizes.tolist(), result.unserved_kwh) == ([300, 100], 0)
    assert result.summary["typical_days"][-1] == {"date": "2026-01-17", "weight": 0, "peak": True}


def test_payback_and_sensitivity(tmp_path):
    """10 kW of panels cost 5,000 and 50 a year, and save 10 · 6 · 365 · 0.2 = 4,380 of 17,520 a year."""
    result = sized(tmp_path, SOLAR, SIX_HOURS_OF_SUN)
    best = result.designs.iloc[0]
    assert (best["roof.scale"], best.annual_cost, best.annual_saving) == (10, 13140 + 550, 3830)
    assert best.payback_years == round(5000 / 4330, 2)
    assert result.summary["reference"]["sizes"] == {"roof.scale": 0}
    cases = result.sensitivity[["price", "change", "annual_cost", "payback_years"]].to_numpy().tolist()
    assert cases == [
        ["grid.buy", -0.5, 6570 + 550, round(5000 / 2140, 2)],
        ["grid.buy", 0.5, 19710 + 550, round(5000 / 6520, 2)],
        ["investment", -0.5, 13140 + 300, round(2500 / 4330, 2)],
        ["investment", 0.5, 13140 + 800, round(7500 / 4330, 2)],
    ]


def test_what_does_not_pay_is_not_built_unless_prices_rise(tmp_path):
    result = sized(tmp_path, SOLAR.replace("price: 500", "price: 4500"), SIX_HOURS_OF_SUN)
    assert (result.sizes["roof.scale"], result.annual_cost) == (0, 17520)
    assert "roof:" not in result.plant_file
    assert result.sensitivity["roof.scale"].tolist() == [0, 10, 10, 0]


@pytest.mark.parametrize(("period", "times"), [("month", 12), ("year", 1)])
def test_a_peak_is_charged_once_a_period_however_short_the_span(tmp_path, period, times):
    text = BOILER_AND_TANK.replace("buy: 0.05", f"buy: 0.05, peak_charge: {{price: 10, period: {period}}}")
    text = text.replace("[100, 200, 300]", "[300]").replace("[100, 200], optional: true", "[0]")
    best = sized(tmp_path, text, hourly(heat=MORNING_PEAK * 5)).designs.iloc[0]
    assert best.annual_cost == best.screened_cost == GAS_A_YEAR + 3000 + 10 * 300 * times


def test_a_yearly_cap_is_not_multiplied_with_the_span(tmp_path):
    text = BOILER_AND_TANK + "tariffs: {bonus: {per: boiler.heat, earn: 0.01, up_to: 100000}}\n"
    bill = sized(tmp_path, text, hourly(heat=MORNING_PEAK * 5)).summary["designs"][0]["bill"]
    assert bill["boiler"]["bonus"] == pytest.approx(-1000)


@pytest.mark.parametrize("lookahead", ["", "  lookahead: 12h\n"])
@pytest.mark.parametrize(("day", "starts"), [(MORNING_PEAK, 0), ([100] * 12 + [0] * 12, 365)])
def test_a_machine_pays_for_the_starts_that_recur_and_not_for_the_first(tmp_path, lookahead, day, starts):
    text = BOILER_AND_TANK.replace("{heat: 300}", "{heat: 300}, min_load: 0.1, start_cost: 7") + lookahead
    text = text.replace("[100, 200, 300]", "[300]").replace("[100, 200], optional: true", "[0]")
    bill = sized(tmp_path, text, hourly(heat=day * 5)).summary["designs"][0]["bill"]
    assert bill.get("boiler", {}).get("starts", 0) == pytest.approx(7 * starts)


def test_a_design_without_its_tank_loses_that_tank_s_outlet_temperature(tmp_path):
    bus = (
        "heat: {carrier: heat, flow_temperature: 90, return_temperature: 50, outlet_temperatures: {tank: 70}}"
    )
    (path := tmp_path / "plant.yaml").write_text(HEAD.replace("heat: {carrier: heat}", bus) + BOILER_AND_TANK)
    result = stoker.size(path, hourly(heat=[100] * 24), jobs=1, resume=tmp_path / "work.jsonl")
    assert result.sizes.to_dict() == {"boiler.output": 100, "tank.capacity": 0}
    assert "tank: 70" not in result.plant_file


def test_the_written_plant_costs_as_much_in_the_simulator(tmp_path):
    series = hourly(heat=MORNING_PEAK * 2)
    result = sized(tmp_path, BOILER_AND_TANK, series, out=tmp_path / "best.yaml")
    trial = stoker.backtest(tmp_path / "best.yaml", series)
    assert trial.unserved_kwh == pytest.approx(0, abs=0.01)
    assert trial.summary["net_cost"] * 365 / 2 == pytest.approx(result.designs.operating_cost[0], rel=1e-3)
