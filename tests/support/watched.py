"""A plant in closed loop against the simulator, as the page sees it poll by poll."""

from stoker.adapters.plant_file import load_plant
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR
from stoker.demo.scenario import BUNDLED_PLANT
from stoker.sim.autowire import autowire
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.simulator import Settings, Simulator
from stoker.sim.synthetic import synthetic_series
from tests.support.plants import MONDAY


class Watched:
    def __init__(self, path=BUNDLED_PLANT, rules=None, start=MONDAY, **control):
        plant = autowire(load_plant(path))
        control = {"poll": 60.0, "step": HOUR, "horizon": 12 * HOUR, "headroom": 0.0} | control
        self.plant = plant.model_copy(update={"control": plant.control.model_copy(update=control)})
        self.series = synthetic_series(self.plant, start, start + 4 * DAY, seed=1)
        self.simulator = Simulator(self.plant, self.series, start, Settings(watchdog=HOUR))
        sight = Foresight(self.plant, self.series, "perfect")
        self.controller = Controller(self.plant, sight.forecaster, start, rules=rules, strict=True)
        self._loop = ClosedLoop(self.simulator, self.controller, sight, Optimiser(self.plant))

    def moments(self, hours):
        end = self.simulator.now + hours * HOUR
        while True:
            self._loop.poll()
            yield self.controller.moment()
            if self.simulator.now >= end:
                return
            self.simulator.advance(self.simulator.now + self.plant.control.poll)
