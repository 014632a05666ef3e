"""What every section of a plant file is made of: numbers, names, durations and profiles."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from stoker.controller.timeline import DAY, HOUR, MINUTE, Floats, Timeline

if TYPE_CHECKING:
    from stoker.controller.plant.site import Site

LARGEST_NUMBER = 1e12
SECONDS_IN = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1.0, "ms": 1e-3}
DURATION_PART = r"(\d+(?:\.\d+)?)\s*(d|h|min|ms|s)\s*"


class Mistake(ValueError):
    """Raised by a validator: `path` leads from its section to the key at fault.

    With `word` and `choices`, the message suggests the nearest valid spelling.
    """

    def __init__(self, cause: str, *path: str | int, word: str = "", choices: Iterable[str] = ()) -> None:
        super().__init__(cause)
        self.path, self.word, self.choices = path, word, tuple(choices)


class Section(BaseModel):
    """A mapping in the plant file. The text under each key is its description in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        for cached in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[cached]  # worked out from the old values
        return copy

    def varying_keys(self) -> Iterator[tuple[str, "Varying"]]:
        return ((key, value) for key, value in self.__dict__.items() if isinstance(value, Varying))


def parse_duration(text: object) -> float:
    """Seconds in `10s`, `15min`, `2h`, `7d` or `1h30min`."""
    if text in (0, "0") and not isinstance(text, bool):
        return 0.0
    if not isinstance(text, str) or len(text) > 40 or not re.fullmatch(f"(?:{DURATION_PART})+", text.strip()):
        raise ValueError(f"{text!r} is not a duration; write it like 10s, 15min, 2h or 7d")
    seconds = sum(float(number) * SECONDS_IN[unit] for number, unit in re.findall(DURATION_PART, text))
    if seconds > 36500 * DAY:
        raise ValueError(f"{text!r} is longer than a hundred years")
    return seconds


def format_duration(seconds: float) -> str:
    whole = (unit for unit, size in SECONDS_IN.items() if seconds >= size and seconds % size == 0)
    unit = next(whole, "s")
    return f"{seconds / SECONDS_IN[unit]:.12g}{unit}"


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _above_zero(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than 0s")
    return seconds


def _usable_name(name: str) -> str:
    if not 0 < len(name) <= 64 or name != name.strip() or not name.isprintable():
        raise ValueError("a name has 1 to 64 printable characters and no space at either end")
    return name


def as_profile(value: object) -> object:
    if isinstance(value, str):
        is_number = re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", value)  # from ${NAME}
        return as_profile(float(value)) if is_number else {"series": value}
    if isinstance(_not_a_switch(value), int | float):
        if not abs(float(str(value))) <= LARGEST_NUMBER:
            raise ValueError(f"expected a finite number up to {LARGEST_NUMBER:g}, not {value}")
        return {"offset": value}
    if isinstance(value, Mapping) and value.keys() <= {"scale", "offset"}:
        raise ValueError("needs the key 'series'")
    if not isinstance(value, Mapping | Varying):
        raise ValueError("expected a number, the name of a series, or {series, scale, offset}")
    return value


_NUMERIC = BeforeValidator(_not_a_switch)
_DURATION_SCHEMA = WithJsonSchema(
    {"type": "string", "pattern": f"^(?:{DURATION_PART})+$", "title": "duration"}
)

Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _NUMERIC]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _NUMERIC]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER), _NUMERIC]
Fraction = Annotated[float, Field(ge=0, le=1), _NUMERIC]
Efficiency = Annotated[float, Field(gt=0, le=1), _NUMERIC]
Count = Annotated[int, Field(ge=0), _NUMERIC]
Name = Annotated[str, AfterValidator(_usable_name)]
Duration = Annotated[float, BeforeValidator(parse_duration), _DURATION_SCHEMA]
Period = Annotated[Duration, AfterValidator(_above_zero)]


@dataclass(frozen=True)
class Outlook:
    """The steps ahead, each series' mean in each of them, and where on earth the site is."""

    timeline: Timeline
    series: Mapping[str, Floats]
    site: "Site"


class Varying(Section):
    """A value that may change in time: series · scale + offset."""

    series: Name | None = None
    """The series' name."""
    scale: Number = 1.0
    """Multiplies the series."""
    offset: Number = 0.0
    """Added after scaling."""

    def check_within(self, site: "Site") -> None:
        """Raise a `Mistake` if it needs something that the site's section lacks."""

    def over(self, outlook: Outlook) -> Floats:
        if self.series is None:
            return np.full(len(outlook.timeline), self.offset)
        return outlook.series[self.series] * self.scale + self.offset


def not_below_zero(profile: Varying) -> Varying:
    if profile.series is None and profile.offset < 0:
        raise ValueError("cannot be below 0")
    return profile


Profile = Annotated[Varying, BeforeValidator(as_profile, json_schema_input_type=float | str | Varying)]
AmountProfile = Annotated[Profile, AfterValidator(not_below_zero)]
