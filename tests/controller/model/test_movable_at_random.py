"""Random loads, re-planned at awkward times: there is always a plan, and it passes its check."""

import random

import numpy as np
import pytest

from stoker.controller.plan_inputs import PlanInputs, Restriction
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import HOUR, MINUTE, Timeline
from tests.support.movable import at, on_a_grid

DAYS = ("2026-01-12T00:00+01:00", "2026-03-28T18:00+01:00", "2026-10-24T18:00+02:00")


def random_load(chance):
    def minutes(most):
        return f"{chance.randint(1, most)}min"

    opens = chance.randrange(24)
    window = {
        "from": f"{opens}:{chance.choice(['00', '20'])}",
        "until": f"{(opens + chance.randint(9, 24)) % 24}:30",
    }
    keys = {"window": window} if chance.random() < 0.8 and not window["until"].startswith(f"{opens}:") else {}
    keys["initial"] = {"running": chance.random() < 0.5, "for": minutes(200)}
    if chance.random() < 0.5:
        cycle = [{"power": chance.randint(1, 9), "for": minutes(50)} for _ in range(chance.randint(1, 2))]
        return keys | {
            "type": "shiftable",
            "cycle": cycle,
            "runs": chance.randint(1, 3),
            "min_down": minutes(90),
        }
    limits = {key: minutes(200) for key in ("max_pause", "min_up", "max_paused")}
    return keys | limits | {"type": "interruptible", "power": 5, "max_pauses": chance.randint(0, 3)}


@pytest.mark.parametrize("seed", range(10))
def test_there_is_always_a_checked_plan(seed):
    chance = random.Random(seed)
    plant = on_a_grid(
        random_load(chance), chance.choice(["15min", "1h"]), max_import=chance.choice([4, 99, 99])
    )
    step, now = plant.control.step, at(chance.choice(DAYS)) + chance.randrange(12) * HOUR
    horizon, coarse = chance.choice([1, 5, 30]) * step, chance.random() < 0.3
    state, optimiser, plan = plant.initial_state(now), Optimiser(plant), None
    for _ in range(8):
        timeline = Timeline.ahead(now, horizon, step, plant.zone)
        timeline = timeline.coarsened(3 * step, 4 * step) if coarse else timeline
        profiles = plant.profiles(timeline, {"price": 1 + 2 * np.sin(timeline.starts / 7000 + seed)})
        holds = {"it": Restriction(chance.random() < 0.5, until=now + chance.uniform(0, 4) * step)}
        inputs = PlanInputs(timeline, profiles, state, holds if chance.random() < 0.25 else {})
        plan = optimiser.plan(PlanRequest(inputs, plan))
        assert plan.units["grid"].flows["power"] == pytest.approx(-plan.units["it"].flows["power"], abs=1e-4)
        later = float(timeline.edges[1]) + chance.choice([0, 0, 7, 4 * MINUTE, step / 2])
        state, now = plant.advance(state, plan.activities(0), now, later), later
