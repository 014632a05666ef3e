"""Whether a machine runs, by its `running` contact and its output meter."""

from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.supervision.state_machine import State
from stoker.controller.loop.topology import Topology
from stoker.controller.timeline import INSTANT, MINUTE

IDLE_SHARE = 0.02  # of full load: below this an output meter shows a machine at rest


class RunFeedback:
    """Weighs a machine's two sensors against each other, and debounces one that speaks alone."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._debounce = topology, min(2 * topology.control.poll, MINUTE)
        self._started_from_rest: set[str] = set()  # by their output meters, which are therefore not stuck
        self._doubted_since: dict[str, float] = {}

    def note_order(self, name: str, run: bool, measured: Measurements) -> None:
        is_at_rest = run and self._delivers(name, measured) is False
        (self._started_from_rest.add if is_at_rest else self._started_from_rest.discard)(name)

    def read(self, name: str, state: State, measured: Measurements, is_watched: bool) -> bool | None:
        """None if no sensor tells. After a gap in the watch, the first reading is believed at once."""
        contact, delivers = measured.values.get(f"{name}.running"), self._delivers(name, measured)
        seen = delivers
        if contact is not None:  # one broken sensor must not make a working machine look dead
            is_credible = state is State.RUNNING or (
                state is State.STARTING and name in self._started_from_rest
            )
            seen = bool(contact or (delivers and (is_credible or name in self._topology.on_thermostat)))
        is_change = seen is not None and state is (State.STOPPED if seen else State.RUNNING)
        register = measured.read_back.get(f"{name}.run")
        is_confirmed = (contact is not None and bool(contact) == delivers) or register == seen
        if is_change and is_watched and not is_confirmed and self._topology.converters[name].switches:
            since = self._doubted_since.setdefault(name, measured.time)
            return seen if measured.time - since >= self._debounce - INSTANT else not seen
        self._doubted_since.pop(name, None)
        return seen

    def is_fresh(self, name: str, measured: Measurements, since: float) -> bool:
        point = f"{name}.running" if f"{name}.running" in measured.values else f"{name}.output"
        return not measured.is_old(point, since)

    def _delivers(self, name: str, measured: Measurements) -> bool | None:
        output = measured.values.get(f"{name}.output")
        return None if output is None else output > IDLE_SHARE * self._topology.full_load[name]
