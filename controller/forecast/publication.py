"""When day-ahead prices come out."""

from datetime import datetime, time, timedelta

from stoker.controller.plant.plant import Plant
from stoker.controller.timeline import INSTANT, local_time, to_seconds


def published_until(plant: Plant, now: float) -> float:
    """The end of today, or of tomorrow once the hour of publication has come."""
    midnight = datetime.combine(local_time(now + INSTANT, plant.zone).date(), time())
    is_out = now + INSTANT >= to_seconds(midnight + timedelta(seconds=plant.forecast.published), plant.zone)
    return to_seconds(midnight + timedelta(days=2 if is_out else 1), plant.zone)
