"""Reading a request for flexibility."""

from datetime import datetime
from math import ceil
from typing import Any

from stoker.adapters.commands import (
    MOST_BYTES,
    MOST_KW,
    NUMBER,
    Payload,
    objection_to,
    read_end,
    read_payload,
)
from stoker.controller.loop.operator.commands import Refusal, quoted
from stoker.controller.loop.operator.flex_requests import FlexRequest
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import INSTANT, step_start, to_seconds

KEYS = ("id", "direction", "kw", "from", "until", "for", "price", "by")
DIRECTIONS = {"up": 1, "down": -1}
EXAMPLE = '{"direction": "up", "kw": 100, "from": "2026-01-05T17:00", "for": "1h", "price": 0.3}'


def read_request(
    raw: bytes, plant: Plant, now: float, retained: bool = False, oversized: bool = False
) -> tuple[str | int | None, FlexRequest | str]:
    """Its id, and the request or why it is refused."""
    payload, objection = Payload(), objection_to(raw, retained, oversized)
    try:
        payload = read_payload(raw) if len(raw) <= MOST_BYTES else payload
        return payload.id, objection or read_offer(payload, plant, now)
    except Refusal as refusal:
        return payload.id, objection or str(refusal)


def read_offer(payload: Payload, plant: Plant, now: float) -> FlexRequest:
    payload.check_keys(KEYS)
    keys = payload.keys or {}
    if missing := [key for key in ("direction", "kw", "price") if key not in keys]:
        raise Refusal(f"{missing[0]!r} is missing; a request is like {EXAMPLE}")
    if (way := DIRECTIONS.get(str(keys["direction"]).lower())) is None:
        raise Refusal(
            f"'direction' is up (less import) or down (more import), not {quoted(keys['direction'])}"
        )
    if (kw := _number(keys, "kw")) <= 0:
        raise Refusal("'kw' must be above 0; 'direction' says which way")
    return FlexRequest(way * kw, *_window(keys, plant, now), _number(keys, "price"))


def _number(keys: dict[str, Any], key: str) -> float:
    if not NUMBER.fullmatch(str(keys[key])) or not abs(float(str(keys[key]))) <= MOST_KW:
        raise Refusal(f"{key!r} must be a number, not {quoted(keys[key])}")
    return float(str(keys[key]))


def _window(keys: dict[str, Any], plant: Plant, now: float) -> tuple[float, float]:
    """Without `from`, it opens with the next step."""
    step, zone = plant.control.step, plant.zone
    present = step_start(now, step, zone)
    if keys.get("for") is None and keys.get("until") is None:
        raise Refusal("give 'for' or 'until'")
    try:
        start = present + step * ceil((now - present) / step)
        start = to_seconds(datetime.fromisoformat(keys["from"]), zone) if "from" in keys else start
    except (ValueError, TypeError, OverflowError):
        raise Refusal(f"write 'from' like 2026-01-05T17:00:00+01:00, not {quoted(keys['from'])}") from None
    end = read_end(keys, start, zone)
    if any(INSTANT < (edge - present) % step < step - INSTANT for edge in (start, end)):
        raise Refusal(f"the window must begin and end with a step of {format_duration(step)}")
    return start, end
