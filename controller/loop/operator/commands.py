"""The commands that an operator can give, whichever way they came."""

from dataclasses import dataclass
from difflib import get_close_matches

from stoker.controller.loop.adaptation.stage import LearningCommand
from stoker.controller.loop.saved_state import Mode
from stoker.controller.plant.units.base import Unit
from stoker.controller.plant.units.converter import Converter


class Refusal(ValueError):
    """The message is the reply's reason."""


@dataclass(frozen=True, slots=True)
class SetMode:
    """Changes to auto, shadow or safe mode."""

    mode: Mode


@dataclass(frozen=True, slots=True)
class SetOverride:
    """Runs, stops or holds one unit until a given time."""

    unit: str
    run: bool | None
    setpoint: float | None
    until: float
    timed: bool = True  # given as a length of time, not as a time on the clock
    since: float | None = None  # books it for then


@dataclass(frozen=True, slots=True)
class CancelBooking:
    """Cancels the booking that has this id or this start. With neither, the unit's only booking."""

    unit: str
    id: str | int | None = None
    since: float | None = None


@dataclass(frozen=True, slots=True)
class AcknowledgeAlarm:
    """Says that someone has seen an alarm."""

    name: str


@dataclass(frozen=True, slots=True)
class ShelveAlarm:
    """Silences an alarm until a given time. Without one, it ends the silence."""

    name: str
    until: float | None


@dataclass(frozen=True, slots=True)
class EndOverride:
    """Gives a unit back to the plan, and resets its lockout."""

    unit: str


@dataclass(frozen=True, slots=True)
class Reset:
    """Resets a unit's lockout, and leaves its override in force."""

    unit: str


@dataclass(frozen=True, slots=True)
class SetLearning:
    """Freezes what has been learned of a unit, lets it be learned again, or forgets it."""

    unit: str
    word: LearningCommand


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A message that is no command. It is refused, unless its id shows it to be one that was carried out."""

    reason: str


Action = (
    SetMode
    | SetOverride
    | EndOverride
    | Reset
    | CancelBooking
    | AcknowledgeAlarm
    | ShelveAlarm
    | SetLearning
    | Unreadable
)


@dataclass(frozen=True, slots=True)
class OperatorCommand:
    """An action, with what tells a repeated command from a new one: its `id` within its `scope`, and a
    checksum."""

    action: Action
    who: str = ""
    id: str | int | None = None
    scope: str = ""
    checksum: int = 0


@dataclass(frozen=True, slots=True)
class Verdict:
    """The answer to a command."""

    accepted: bool
    reason: str


def fitted_to(unit: Unit, run: bool | None, setpoint: float | None) -> tuple[bool | None, float | None]:
    """A machine at 0 kW is off, and one with a setpoint runs."""
    switches = "run" in unit.writable_points()
    if run is None and setpoint is None:
        raise Refusal("give 'run' or 'setpoint'")
    if run is False and setpoint:
        raise Refusal("a unit that is off takes no setpoint")
    if run is False or (switches and run is None and setpoint == 0):
        return False, None
    if setpoint is None and not switches:
        raise Refusal(f"a {unit.type} cannot be switched on; send a number of kW, off or auto")
    if setpoint is not None:
        _check_range(unit, setpoint)
    return switches or None, setpoint


def _check_range(unit: Unit, setpoint: float) -> None:
    span = unit.setpoint_range()
    if span is None:
        raise Refusal(f"a {unit.type} takes no setpoint; send on, off or auto")
    spans = [span]
    if isinstance(unit, Converter) and not any(curve.correction for curve in unit.curves):
        spans = sorted({(min(curve.outputs), max(curve.outputs)) for curve in unit.curves})
    if not any(low - 1e-9 <= setpoint <= high + 1e-9 for low, high in spans):
        allowed = " or ".join(f"{low:g} to {high:g}" for low, high in spans)
        raise Refusal(f"{setpoint:.10g} kW is outside the unit's range, {allowed} kW")


def quoted(value: object) -> str:
    """Someone else's text, short and harmless in a log."""
    return ascii(str(value)[:64]) if not str(value).isprintable() else repr(str(value)[:64])


def suggestion(word: str, choices: tuple[str, ...]) -> str:
    near = get_close_matches(word[:64], choices, n=1)
    return f"; did you mean {near[0]!r}?" if near else ""
