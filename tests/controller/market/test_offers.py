"""Hand-solved offers, by the study and by the commands."""

import json
from datetime import datetime

import pytest

from stoker.controller.market.offers import OfferRequest, OfferStudy, blocks_of
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, to_seconds
from tests.support.command import stoker_here
from tests.support.plants import MONDAY, plant_of, situation_of

UNITS = """
  grid: {type: grid, bus: power, buy: spot, sell: spot}
  gas: {type: supply, bus: gas, buy: 0.04}
  engine: {type: chp, inputs: {gas: [100, 250]}, outputs: {power: [40, 100]}, start_cost: [{delay: 20min}],
           initial: {running: true}}
"""
RESERVES = "more: {direction: up, kw: 0, block: 12h}, less: {direction: down, kw: 0, block: 12h}"
MARKET = f"{{grid: grid, reserves: {{{RESERVES}}}}}"
SPOT = [0.13] * 12 + [0.08] * 12  # the engine's power costs 0.10


def offers(request):
    plant = plant_of(UNITS, market=MARKET)
    made = OfferStudy(plant, request, MONDAY, situation_of(plant, spot=SPOT)).run(Optimiser(plant))
    return [(offer.reserve, offer.kw, offer.price) for offer in made]


def test_the_price_of_a_block_is_what_holding_it_costs():
    """Up: forgo 0.03 on each kW, or run 40 kW at a loss of 0.02. Down: free, or run 100 kW at that loss."""
    assert offers(OfferRequest()) == [
        ("more", 60, 0.03),
        ("more", 60, 0.01334),
        ("less", 60, 0),
        ("less", 60, 0.03334),
    ]


def test_a_smaller_offer_bears_the_whole_cost_of_running():
    assert offers(OfferRequest(reserve="more", kw=20)) == [("more", 20, 0.03), ("more", 20, 0.04)]


def test_a_battery_offers_what_it_can_sustain():
    units = """
      grid: {type: grid, bus: power, buy: 0.1, sell: 0.1}
      battery: {type: battery, bus: power, capacity: 100, end_value: 0.1, initial: {soc: 1}}
    """
    plant = plant_of(
        units, market="{grid: grid, reserves: {a: {direction: up, kw: 30, sustain: 2h, block: 1d}}}"
    )
    (offer,) = OfferStudy(plant, OfferRequest(), MONDAY, situation_of(plant, 24)).run(Optimiser(plant))
    assert (offer.kw, offer.price) == (50, 0)


@pytest.mark.parametrize(("day", "first"), [("2026-03-29", 3), ("2026-10-25", 5)])
def test_blocks_follow_the_clock_when_it_changes(day, first):
    blocks = blocks_of(to_seconds(datetime.fromisoformat(day), "Europe/Berlin"), 4 * HOUR, "Europe/Berlin")
    assert [(end - start) / HOUR for start, end in blocks] == [first, 4, 4, 4, 4, 4]


@pytest.fixture
def files(tmp_path):
    head = "version: 1\ncontrol: {step: 1h}\nbuses: {power: {carrier: electricity}, gas: {carrier: fuel}}"
    (tmp_path / "plant.yaml").write_text(f"{head}\nunits:{UNITS}market: {MARKET}\n")
    rows = [f"2026-01-{12 + hour // 24}T{hour % 24:02}:00,{SPOT[hour % 24]}" for hour in range(48)]
    (tmp_path / "spot.csv").write_text("\n".join(["time,spot", *rows]))
    return tmp_path / "plant.yaml", "--series", tmp_path / "spot.csv"


def test_the_command_offers_tomorrows_blocks(files):
    made = json.loads(stoker_here("offer", *files, "--reserve", "less", "--json").stdout)["offers"]
    assert [(offer["from"], offer["kw"]) for offer in made] == [
        ("2026-01-13T00:00:00+00:00", 60),
        ("2026-01-13T12:00:00+00:00", 60),
    ]


def test_the_command_writes_a_planned_schedule_for_the_trader(files):
    head, *rows = stoker_here("schedule", *files, "--day", "2026-01-12").stdout.splitlines()
    assert (head, len(rows)) == ("start,end,import_kw,export_kw", 24)
    assert rows[0] == "2026-01-12T00:00:00+00:00,2026-01-12T01:00:00+00:00,0.000,100.000"
    assert rows[-1].endswith(",0.000,0.000")
