"""One converter during one poll: what it may do, and on whose authority."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from stoker.controller.loop.orders import Authority
from stoker.controller.plant.operating_map import OperatingPoint, OperatingRange

NO_OUTPUT = 1e-6


@dataclass(slots=True)
class UnitDispatch:
    """One converter's limits and chosen operating point during one poll."""

    name: str
    ratings: Sequence[OperatingRange]
    off: OperatingPoint
    duty: OperatingPoint
    switches: bool  # if not, it is off at no output, and may come and go freely
    on_thermostat: bool
    mode_before: int  # 0 if it was off
    to_run: Authority = Authority.PLAN
    to_stop: Authority = Authority.PLAN
    to_move: Authority = Authority.PLAN
    floor: float = 0.0  # its ramps, and its cap after a start
    ceiling: float = inf
    latched: bool | None = None  # lately started or stopped to balance a bus; the plan may not undo that yet

    @property
    def running(self) -> bool:
        return self.duty.mode > 0 and (self.switches or self.duty.output > NO_OUTPUT)

    @property
    def rating(self) -> OperatingRange:
        return self.ratings[(self.duty.mode or self.mode_before or 1) - 1]

    @property
    def idle(self) -> OperatingPoint:
        return self.off if self.switches else self.ratings[0].at(0.0)

    def flow(self, bus: str) -> float:
        return self.duty.flows.get(bus, 0.0)

    def window(self, rating: OperatingRange, rank: Authority = Authority.PLAN) -> tuple[float, float]:
        """A limit may turn it down faster than its ramp, and never up."""
        high = max(min(rating.high, self.ceiling), rating.low)
        return rating.low if rank >= Authority.MINIMUM_TIME else min(max(rating.low, self.floor), high), high

    def allowed(self, wanted: OperatingPoint) -> OperatingPoint:
        """The nearest duty to what a plan or a rule wants."""
        if self.to_move > Authority.PLAN:
            return self.duty
        run = wanted.mode > 0 if self.latched is None else self.latched
        if (self.to_run if run else self.to_stop) > Authority.PLAN:
            run = not run
        if not run:
            return self.off
        rating = self.ratings[wanted.mode - 1] if wanted.mode else self.rating
        duty = wanted if wanted.mode == rating.mode else rating.at(0.0)
        return rating.within(duty, *self.window(rating))

    def giving(
        self, rating: OperatingRange, bus: str, kw: float, rank: Authority = Authority.PLAN
    ) -> OperatingPoint:
        """In that mode, as near to `kw` into `bus` as it can get."""
        low, high = self.window(rating, rank)
        start = self.duty if self.duty.mode == rating.mode else rating.at(low)
        return rating.giving(bus, kw, start, low, high) if bus in rating.most else start
