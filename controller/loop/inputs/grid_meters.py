"""Checks each grid meter against the rest of its bus, to find one that is frozen or has its sign reversed."""

from collections.abc import Mapping
from dataclasses import dataclass

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import INSTANT, MINUTE

POLLS = 3  # in a row, to raise or to clear the alarm
SIGNIFICANT = 0.1  # of the flows on the bus
LEAST_KW = 0.5
FROZEN_AFTER = 5 * MINUTE


@dataclass(slots=True)
class _Meter:
    """`expected` is the import that the other flows on the bus add up to."""

    reading: float | None = None
    expected: float = 0.0  # when the reading last changed
    agreed_at: float = 0.0  # when `expected` was last near that
    evidence: int = (
        0  # of a reversed sign: up by one for each poll that shows it, down for each that does not
    )
    is_reversed: bool = False
    is_frozen: bool = False

    def check_sign(
        self, reading: float, expected: float, supply: float, least: float, is_metered: bool
    ) -> None:
        if is_metered:
            is_mirrored = abs(expected) > least and abs(reading + expected) < 0.25 * abs(expected)
            is_right = abs(expected) > least and abs(reading - expected) < 0.25 * abs(expected)
        else:  # a forecast may be far off, but no site exports more than it makes
            is_mirrored = -reading > supply + least and abs(reading + expected) < 0.5 * expected
            is_right = reading > supply + least
        if is_mirrored:
            self.evidence = min(self.evidence + 1, POLLS)
        else:
            self.evidence = self.evidence - is_right if self.is_reversed else 0
        self.is_reversed = self.evidence == POLLS or (self.is_reversed and self.evidence > 0)

    def check_movement(
        self, reading: float, expected: float, least: float, is_metered: bool, now: float
    ) -> None:
        if reading != self.reading:
            self.reading, self.expected, self.is_frozen = reading, expected, False
        if not is_metered or min(abs(expected - self.expected), abs(expected - reading)) < 2 * least:
            self.agreed_at = now
        self.is_frozen |= now - self.agreed_at >= FROZEN_AFTER - INSTANT


class GridMeterCheck:
    """A meter that fails the check is not believed, and the bus's balance stands in for it."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        alone = (name for name, grid in topology.grids.items() if topology.grids_on[grid.bus] == [name])
        self._meters = {name: _Meter() for name in alone if f"{name}.power" in topology.plant.points}

    @property
    def distrusted(self) -> list[str]:
        return [
            f"{name}.power" for name, meter in self._meters.items() if meter.is_reversed or meter.is_frozen
        ]

    def update(self, measured: Measurements, flows: Mapping[str, Mapping[str, float]]) -> None:
        """`flows` are every unit's kW into each bus."""
        for name, meter in self._meters.items():
            bus, point = self._topology.grids[name].bus, f"{name}.power"
            reading = measured.values.get(point, measured.distrusted.get(point))
            if reading is None or measured.times[point] < measured.time - self._topology.control.poll:
                continue
            others = [own[bus] for other, own in flows.items() if other != name and bus in own]
            loads = self._topology.demands_on[bus]
            is_metered = bool(loads) and all(f"{load}.power" in measured.values for load in loads)
            expected, least = -sum(others), SIGNIFICANT * sum(map(abs, others)) + LEAST_KW
            meter.check_sign(reading, expected, sum(kw for kw in others if kw > 0), least, is_metered)
            meter.check_movement(reading, expected, least, is_metered, measured.time)

    def alarms(self) -> dict[str, str]:
        causes = {}
        for name, meter in self._meters.items():
            if meter.is_reversed:
                causes[f"sign:{name}.power"] = (
                    f"the sign of {name}.power seems to be reversed: import must be positive, so negate its "
                    "scale. Until then the meter is not believed"
                )
            elif meter.is_frozen:
                causes[f"stuck:{name}.power"] = (
                    f"{name}.power reads the same although the flows on its bus have changed; it is "
                    "not believed"
                )
        return causes
