"""A connection with its meter. It takes up whatever its bus lacks or has over, within its limits."""

from collections.abc import Iterator, Mapping
from functools import partial
from math import inf

from stoker.controller.plant.market import TRADER_ACTIVE, TRADER_SETPOINT
from stoker.controller.plant.units.grid import Grid
from stoker.sim.audit import GRID_LIMIT
from stoker.sim.device import LESS, MORE, BalancingOrder, Device, LocalControl, Tick

NO_LIMIT = 1e9  # kW on a point that limits nothing
TOLERANCE = 0.02  # of the limit, or of the bus's highest load if that is more
LIMITS = {MORE: ("max_import", "import_limit"), LESS: ("max_export", "export_limit")}


class Connection(Device[Grid]):
    """A simulated grid connection."""

    kind = Grid

    def prepare(self, now: float) -> None:
        self._network = self.site.networks[self.unit.bus]
        self.flows[self.unit.bus] = 0.0
        self._day, self._bought_today = 0, 0.0
        self._limits = {MORE: inf, LESS: inf}
        market = self.site.plant.market
        self._market_points = market.points if market and market.grid == self.name else ()

    @property
    def connected(self) -> bool:
        return "grid_loss" not in self.faults

    def controls(self) -> Iterator[LocalControl]:
        bus = self.unit.bus
        for way in (MORE, LESS):
            move, price = partial(self._carry, way), partial(self._price, way)
            yield LocalControl(
                bus, way, BalancingOrder.GRID, move, partial(self._limits.__getitem__, way), price=price
            )
            if self._network.electric:
                yield LocalControl(
                    bus, way, BalancingOrder.OVERLOAD, move, partial(self._overload, way), price=price
                )

    def take_profile(self, profile: dict[str, float]) -> None:
        self.profile = profile
        self._announce()

    def take_faults(self, faults: Mapping[str, float]) -> None:
        self.faults = faults
        self._announce()

    def begin(self, tick: Tick) -> None:
        self.flows[self.unit.bus] = 0.0
        if tick.day != self._day:
            self._day, self._bought_today = tick.day, 0.0
        self._limits[MORE], self._limits[LESS] = self._limit(MORE), self._limit(LESS)
        if self.unit.max_daily_import is not None:
            left = max(0.0, self.unit.max_daily_import - self._bought_today)
            self._limits[MORE] = min(self._limits[MORE], left / tick.hours)

    def finish(self, tick: Tick) -> None:
        kw = self.flows[self.unit.bus]
        if kw > 0:
            self._bought_today += kw * tick.hours
            self.pay("import", kw * tick.hours * self.profile["buy"])
        else:
            self.pay("export", kw * tick.hours * self.profile["sell"])
        limit = self._known_limit(MORE if kw > 0 else LESS)
        over = abs(kw) > limit + TOLERANCE * max(limit, self._network.highest_load, 1.0)
        if over:
            self.site.audit.add_over_limit(self.name, (abs(kw) - limit) * tick.hours)
        if self.site.audit.outlasts_patience(GRID_LIMIT, self.name, over, tick.end - tick.start):
            self.breach(GRID_LIMIT, tick.start, f"{kw:.0f} kW against a limit of {limit:.0f} kW")

    def readings(self) -> dict[str, float]:
        bus = self.unit.bus
        takes_up_jumps = self.name == next(iter(self._network.prices), self.name)
        jump = sum(device.drift(bus) for device in self._network.devices) if takes_up_jumps else 0.0
        return {
            "power": self.flows[bus] - jump if self.connected else 0.0,
            "connected": float(self.connected),
            **{point: self.faults.get(point, self._contract(key)) for key, point in LIMITS.values()},
            **self._signals(),
        }

    def _signals(self) -> dict[str, float]:
        """A market's call-offs, which a scenario gives as it gives a limit."""
        signals = {key: self.faults.get(key, 0.0) for key in self._market_points}
        if TRADER_ACTIVE in signals:
            signals[TRADER_ACTIVE] = float(TRADER_SETPOINT in self.faults)
            if not (signals[TRADER_ACTIVE] or f"{self.name}.{TRADER_ACTIVE}" in self.site.plant.points):
                del signals[TRADER_SETPOINT]  # with no switch, only silence says that there is no setpoint
        return signals

    def at_limit(self, direction: int, kw: float = 0.0) -> bool:
        margin = 0.05 * max(self._network.highest_load, 1.0)
        return direction * self.flows[self.unit.bus] + kw >= self._limits[direction] - margin

    def _known_limit(self, direction: int) -> float:
        """No controller can keep a limit that its point does not show."""
        key, point = LIMITS[direction]
        is_hidden = point in self.faults and f"{self.name}.{point}" in self.site.audit.hidden
        return self.profile[key] if is_hidden else self._limits[direction]

    def _contract(self, key: str) -> float:
        """What a limit's point shows while the network operator asks for nothing."""
        stated = getattr(self.unit, key)
        return self.profile[key] if stated is not None and stated.series is None else NO_LIMIT

    def _announce(self) -> None:
        if self.connected:
            self._network.prices[self.name] = self.profile["buy"]
        else:
            self._network.prices.pop(self.name, None)

    def _price(self, direction: int) -> float:
        return self.profile["buy"] if direction == MORE else -self.profile["sell"]

    def _limit(self, direction: int) -> float:
        key, fault = LIMITS[direction]
        return min(self.profile[key], self.faults.get(fault, inf)) if self.connected else 0.0

    def _overload(self, direction: int) -> float:
        """Nothing on site keeps ordered machines within the contract: that is the controller's job."""
        return self._network.ordered(-direction) if self.connected else 0.0

    def _carry(self, direction: int, kw: float) -> float:
        self.flows[self.unit.bus] += direction * kw
        return kw
