"""What the rest of the plant file may ask of any protocol."""

from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Generic, Self, TypeVar

from stoker.controller.plant.values import Mistake, Section

LARGEST_FLOAT32 = 3.4028234e38
LARGEST_FLOAT64 = 1.7976931348623157e308
LONGEST_TIMEOUT = 60.0


class Keys(Section):
    """Some of the keys of a point."""

    def refuse(self, keys: Iterable[str], cause: str) -> None:
        """Raise a `Mistake` for the first of `keys` that departs from its default."""
        for key in keys:
            field = type(self).model_fields[key]
            if getattr(self, key) != field.default:
                raise Mistake(cause, field.alias or key)


OwnKeys = TypeVar("OwnKeys", bound=Keys)


class Wire(Generic[OwnKeys]):
    """One protocol's view of a point: where it is, and what it can carry."""

    key: ClassVar[str]  # in a point, under `connections`, and as the driver's folder in `adapters`
    title: ClassVar[str]
    own_keys: ClassVar[type[Keys]]
    is_confirmed: ClassVar[bool] = True  # whether a device acknowledges a write
    can_release: ClassVar[bool] = False
    carries_text: ClassVar[bool] = False
    when_changed: ClassVar[str] = "if the device changes it on purpose, set 'read_back: false'"

    def __init__(self, point: OwnKeys) -> None:
        self.point = point

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)  # it is cached in its point, whose keys are compared anyway

    @property
    def connection(self) -> str:
        """The name of the connection that the point is on."""
        return str(getattr(self.point, self.key))

    @property
    def raw_limits(self) -> tuple[float, float]:
        return -LARGEST_FLOAT64, LARGEST_FLOAT64

    @property
    def is_whole(self) -> bool:
        """Whether raw numbers are known to go in steps of 1."""
        return False

    @property
    def address(self) -> str:
        """Where the point is within its device."""
        raise NotImplementedError

    @property
    def where(self) -> str:
        return f"{self.connection} {self.address}"

    def check(self) -> None:
        """Raise a `Mistake` if the point's own keys do not fit together."""

    def check_use(self, connection: Any, written: bool) -> None:
        """Raise a `Mistake` if it cannot be read, or written, on this connection."""

    def cells(self) -> Iterable[Hashable]:
        """The parts of its device that a write changes."""
        return (self.address,)

    def collides(self, other: Self) -> bool:
        """Whether two written points that have a cell in common would overwrite each other."""
        return True


def whole_limits(bits: int, signed: bool) -> tuple[int, int]:
    size = 1 << bits
    return (-size // 2, size // 2 - 1) if signed else (0, size - 1)


def check_timeout(seconds: float) -> None:
    if seconds > LONGEST_TIMEOUT:
        raise Mistake(f"must be at most {LONGEST_TIMEOUT:g}s", "timeout")
