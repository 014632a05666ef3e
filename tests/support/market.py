"""A plant with a market in closed loop, with the simulator's bill as the judge."""

import json

import numpy as np

from stoker.adapters.market_messages import read_message
from stoker.adapters.state_payloads import live_bill_json
from stoker.controller.billing.books import itemised
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import HOUR, MINUTE, iso_time
from stoker.sim.autowire import autowire
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.simulator import Settings, Simulator
from tests.support.plants import MONDAY


class Run:
    """`truth` is what really happens, where that differs from the hourly `series`."""

    def __init__(
        self, plant, poll=5 * MINUTE, start=MONDAY, horizon=4 * HOUR, truth=None, faults=(), **series
    ):
        wired = autowire(plant)
        control = wired.control.model_copy(update={"poll": poll, "horizon": horizon, "headroom": 0.0})
        self.plant = wired.model_copy(update={"control": control})
        self.series = {name: Series.regular(start, HOUR, np.resize(kw, 100)) for name, kw in series.items()}
        settings = Settings(tick=MINUTE, watchdog=3 * poll)  # a coarser tick blurs readings after a start
        self.simulator = Simulator(self.plant, self.series | (truth or {}), start, settings, faults)
        self._begin(None)

    def restart(self):
        self._begin(SavedState.from_json(json.loads(json.dumps(self.controller.carried().as_json()))))

    def _begin(self, carried):
        sight = Foresight(self.plant, self.series, "perfect")
        self.controller = Controller(self.plant, sight.forecaster, self.simulator.now, carried, strict=True)
        self.loop = ClosedLoop(self.simulator, self.controller, sight, Optimiser(self.plant))

    def go(self, hours):
        for _ in range(round(hours * HOUR / self.plant.control.poll)):
            self.loop.poll()
            self.simulator.advance(self.simulator.now + self.plant.control.poll)
        self.loop.poll()
        assert not self.loop.failures
        return self

    def ask(self, **keys):
        usual = {"id": "r", "direction": "up", "kw": 60, "from": iso_time(MONDAY + HOUR, "UTC"), "for": "2h"}
        request = {key: value for key, value in (usual | {"price": 0.3} | keys).items() if value is not None}
        return self.send("request/set", request)

    def send(self, topic, keys):
        message = read_message(topic, json.dumps(keys).encode(), self.plant, self.simulator.now)
        enquiry = self.controller.market.enquiries.submit(message, self.simulator.now)
        self.loop.poll()
        return enquiry.reply

    def exchange(self):
        return round(self.simulator.truth()["grid.power"], 1)

    def alarms(self):
        return {alarm.name: alarm.cause for alarm in self.controller.alarms}

    def bills(self):
        """The controller's and the simulator's, flat."""
        bills = live_bill_json(self.controller)["year"]["bill"], itemised(self.simulator.bill.items())
        return [{(n, item): money for n in bill for item, money in bill[n].items()} for bill in bills]
