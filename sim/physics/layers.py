"""The temperatures inside a tank.

Temperatures are scaled so that the vessel's usable temperature is 0 and its full one is 1. A cold store is
then the same as a hot one, upside down. Layers are listed from the end that is charged (a hot tank's top).
"""

from typing import Protocol

import numpy as np

from stoker.controller.plant.simulation import StratifiedTank
from stoker.controller.plant.units.store import Vessel
from stoker.controller.timeline import Floats

USUAL_LAYERS = 10  # of a tank whose file names neither layers nor sensors
LARGEST_SHIFT = 0.1  # of a layer at a time, so that the result does not depend on the length of a tick
MOST_TURNOVERS = 3  # of the whole volume in one tick; past that the water is as good as mixed
USABLE = 1e-6


class Layers(Protocol):
    """How the energy of a tank is spread over its height."""

    def profile(self, count: int) -> list[float]:
        """At the middle of each of `count` equal slices."""

    def far_end(self) -> float:
        """Where the water leaves for the machines that charge the tank."""

    def level(self) -> float:
        """The usable energy, as a share of the capacity."""

    def available(self) -> float:
        """The most that can be drawn, as a share of the capacity."""

    def room(self) -> float:
        """The most that can be put in."""

    def cool(self, ambient: float, kept: float) -> None:
        """Every layer keeps this share of its difference from `ambient`."""

    def exchange(self, energy: float) -> None:
        """Put in this share of the capacity, or draw it if it is negative."""


class IdealLayers:
    """Full water lies on empty water and never mixes with it. Once it is used up, all cools alike."""

    def __init__(self, soc: float, sensors: int) -> None:
        self._soc, self._slices = soc, sensors or USUAL_LAYERS

    def profile(self, count: int) -> list[float]:
        return [min(1.0, max(0.0, self._soc * count - place)) + min(self._soc, 0.0) for place in range(count)]

    def far_end(self) -> float:
        return self.profile(self._slices)[-1]

    def level(self) -> float:
        return self._soc

    def available(self) -> float:
        return self._soc

    def room(self) -> float:
        return 1.0 - self._soc

    def cool(self, ambient: float, kept: float) -> None:
        self._soc = ambient + (self._soc - ambient) * kept

    def exchange(self, energy: float) -> None:
        self._soc += energy


class MixedLayers:
    """The multi-node model: equal, fully mixed layers in series, through which the water is pumped.

    Charging lets in water at the flow temperature at the near end, and as much leaves at the far end.
    Discharging draws at the near end, and lets in water at the return temperature at the far end. The volume
    that moves is whatever carries the energy. A layer that is lighter than the one above it rises.
    """

    def __init__(self, soc: float, vessel: Vessel, tank: StratifiedTank) -> None:
        self._flow = 1.0 if tank.flow_temperature is None else vessel.soc_at(tank.flow_temperature)
        self._return = 0.0 if tank.return_temperature is None else vessel.soc_at(tank.return_temperature)
        self.layers: Floats = np.array(IdealLayers(soc, 0).profile(tank.layers))

    def profile(self, count: int) -> list[float]:
        heights = (np.arange(count) + 0.5) / count * len(self.layers) - 0.5
        return list(np.interp(heights, np.arange(len(self.layers)), self.layers).tolist())

    def far_end(self) -> float:
        return float(self.layers[-1])

    def level(self) -> float:
        return float(self.layers.clip(0.0).mean() or self.layers.mean())

    def available(self) -> float:
        return float(((self.layers - self._return) * (self.layers > USABLE)).mean())

    def room(self) -> float:
        return float((self._flow - self.layers).clip(0.0).mean())

    def cool(self, ambient: float, kept: float) -> None:
        self.layers = ambient + (self.layers - ambient) * kept

    def exchange(self, energy: float) -> None:
        downstream = self.layers if energy > 0 else self.layers[::-1]  # a view, changed in place
        inlet, left = self._flow if energy > 0 else self._return, energy * len(downstream)
        for _ in range(round(MOST_TURNOVERS * len(downstream) / LARGEST_SHIFT)):
            carried = inlet - downstream[-1]
            if abs(left) < 1e-12 or carried * left <= 0:
                break
            shift = min(left / carried, LARGEST_SHIFT)
            downstream[1:] += shift * (downstream[:-1] - downstream[1:])
            downstream[0] += shift * (inlet - downstream[0])
            left -= shift * carried
        self.layers = -np.sort(-self.layers - left / len(downstream))
