"""The plant file's `forecast` section: what is learned, and how much is kept back for its errors."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from stoker.controller.plant.calendar import public_holidays
from stoker.controller.plant.values import Amount, Duration, Mistake, Name, Section
from stoker.controller.timeline import DAY, HOUR

if TYPE_CHECKING:
    from stoker.controller.plant.plant import Plant

Role = Literal["load", "generation", "price", "weather", "schedule"]


class SeriesForecast(Section):
    """How one series is forecast."""

    role: Role | None = None
    """What it is; by default, what its use in the plant says. A `schedule` is a limit or an availability."""
    learn: bool = False
    """Nobody sends a forecast of it, so a learned one raises no alarm."""
    correct: bool = True
    """Correct a given forecast of a load, a source or the weather by its errors against the measurements."""
    day_ahead: bool = False
    """A price that comes one day at a time, so that an estimate past the published day raises no alarm."""


class Forecasting(Section):
    """Forecasts that Stoker makes itself."""

    margin: Annotated[Amount, Field(le=10)] = 1.0
    """Scales what is kept in the stores for the error of forecast loads; 0 keeps nothing."""
    published: Annotated[Duration, Field(lt=DAY)] = 13 * HOUR
    """How long after the site's midnight the next day's prices come out."""
    series: dict[Name, SeriesForecast] = {}
    """Name → how that series is forecast."""

    def of(self, name: str) -> SeriesForecast:
        return self.series.get(name) or SeriesForecast()

    def check_within(self, plant: "Plant") -> None:
        try:
            public_holidays(plant.site.country, 2025)
        except NotImplementedError:
            cause = f"no public holidays are known for {plant.site.country!r}; write it like DE or DE-BY"
            raise Mistake(cause, "site", "country") from None
        known = (*plant.series_names, *plant.series)
        for name, entry in self.series.items():
            if name not in known and entry.role != "weather":
                cause = f"no unit uses the series {name!r}; weather to learn from needs 'role: weather'"
                raise Mistake(cause, "forecast", "series", name, word=name, choices=known)
