"""All of a plant's points, whatever carries them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic, sleep
from typing import TYPE_CHECKING, Self

from stoker.adapters.drivers.base import DriverSetup, make_drivers
from stoker.adapters.drivers.orders import TICK, Orders
from stoker.adapters.drivers.readings import Readings
from stoker.controller.loop.snapshot import Reading
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.wiring import targets_of

if TYPE_CHECKING:
    from stoker.adapters.mqtt.link import MqttLink


class PlantIO:
    """One value for each point's name. It reaches nothing until `start`, which `with` calls.

    Readings are stamped by `clock`. Unless `real_time`, that is a simulator's. All waits are in real seconds.
    Raises `InputError` for settings that cannot work, such as a certificate that cannot be read.
    """

    def __init__(
        self,
        plant: Plant,
        clock: Callable[[], float],
        link: "MqttLink | None" = None,
        folder: Path = Path(),
        real_time: bool = True,
    ) -> None:
        setup = DriverSetup(plant, clock, folder, link, real_time)
        targets = list(targets_of(plant.points, plant.signals))
        self._clock, self._drivers = clock, make_drivers(targets, setup)
        self._readings, self._orders = Readings(targets), Orders(targets, self._drivers, setup)
        self._last: dict[str, float] = {}
        self._refresh = True

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        for driver in self._drivers:
            driver.start()
        self._orders.start()

    def read(self, wait: float = 0.25) -> dict[str, Reading]:
        """Ask every device now. One that needed more than `wait` last time is not waited for."""
        deadline = monotonic() + wait
        for wait_until in [driver.ask(wait) for driver in self._drivers]:
            wait_until(deadline)
        return self.latest()

    def latest(self) -> dict[str, Reading]:
        samples = {target: sample for driver in self._drivers for target, sample in driver.latest().items()}
        readings = self._readings.of(samples, self._clock()).items()
        return {t.name: reading for t, reading in readings if not t.is_signal} | self._orders.read_backs(
            samples
        )

    def write(self, values: Mapping[str, float], refresh: bool = True) -> None:
        """Returns at once. Each device gets its values in the order given.

        Call it at every poll: orders are refreshed only while it is called, and only with `refresh`.
        """
        self._last, self._refresh = dict(values), refresh
        self._orders.write(values, refresh)

    def write_errors(self) -> dict[str, str]:
        """The points whose latest write failed, and why."""
        return self._orders.errors()

    def flush(self, timeout: float) -> bool:
        """Wait for the values of the last `write`, and try failed ones once more. True if all arrived."""
        deadline = monotonic() + timeout
        if self._wait_written(deadline - timeout / 2) and not self._failed():
            return True
        for driver in self._drivers:
            driver.end_rests()
        self._orders.write(self._failed(), self._refresh)
        return self._wait_written(deadline) and not self._failed()

    def finish_pulses(self, timeout: float) -> None:
        """Wait until they have lasted as long as the file says."""
        deadline = monotonic() + timeout
        while self._orders.is_pulsing and monotonic() < deadline:
            sleep(TICK)

    def close(self) -> None:
        """Ends any pulse, and drops whatever else has not been sent. The broker's link stays open."""
        self._orders.stop()
        if self._orders.end_pulses():
            self._wait_written(monotonic() + 2.0)
        for driver in self._drivers:
            driver.stop()
        deadline = monotonic() + 2.0
        for driver in self._drivers:
            driver.join(deadline)

    def _failed(self) -> dict[str, float]:
        errors = self.write_errors()
        return {name: value for name, value in self._last.items() if name in errors}

    def _wait_written(self, deadline: float) -> bool:
        written = [driver.wait_written(deadline) for driver in self._drivers]
        return all(written)
