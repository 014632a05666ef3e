"""Reading what a trader or an aggregator sends: requests for flexibility, and calls for offers."""

from datetime import datetime
from math import ceil, inf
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
from stoker.controller.loop.operator.commands import Refusal, quoted, suggestion
from stoker.controller.market.enquiries import OFFER_TOPIC, BadMessage, Message
from stoker.controller.market.offers import OfferRequest
from stoker.controller.market.requests import FlexRequest
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.controller.timeline import INSTANT, step_start, to_seconds

REQUEST_KEYS = ("id", "direction", "kw", "from", "until", "for", "price", "by")
OFFER_KEYS = ("id", "reserve", "kw", "by")
DIRECTIONS = {"up": 1, "down": -1}
EXAMPLE = '{"direction": "up", "kw": 100, "from": "2026-01-05T17:00", "for": "1h", "price": 0.3}'


def read_message(
    topic: str, raw: bytes, plant: Plant, now: float, *, retained: bool = False, oversized: bool = False
) -> Message:
    """`topic` is `request/set` or `offer/set`."""
    objection, payload = objection_to(raw, retained, oversized), Payload()
    try:
        if len(raw) <= MOST_BYTES:
            payload = read_payload(raw)
        if objection:
            raise Refusal(objection)
        return _offer_request(payload, plant) if topic == OFFER_TOPIC else _flex_request(payload, plant, now)
    except Refusal as refusal:
        return BadMessage(payload.id, topic, objection or str(refusal))


def _offer_request(payload: Payload, plant: Plant) -> OfferRequest:
    if (keys := payload.keys) is None:
        raise Refusal('send an object: {} for every reserve, or one like {"reserve": "afrr", "kw": 500}')
    payload.check_keys(OFFER_KEYS)
    reserve, known = keys.get("reserve"), tuple(plant.market.reserves if plant.market else ())
    if reserve is not None and reserve not in known:
        raise Refusal(f"unknown reserve {quoted(reserve)}{suggestion(str(reserve), known)}")
    if (kw := _number(keys, "kw") if "kw" in keys else inf) <= 0:
        raise Refusal("'kw' must be above 0")
    return OfferRequest(payload.id, reserve, kw)


def _flex_request(payload: Payload, plant: Plant, now: float) -> FlexRequest:
    payload.check_keys(REQUEST_KEYS)
    keys = payload.keys or {}
    if missing := [key for key in ("direction", "kw", "price") if key not in keys]:
        raise Refusal(f"{missing[0]!r} is missing; a request is like {EXAMPLE}")
    if (way := DIRECTIONS.get(str(keys["direction"]).lower())) is None:
        raise Refusal(
            f"'direction' is up (less import) or down (more import), not {quoted(keys['direction'])}"
        )
    if (kw := _number(keys, "kw")) <= 0:
        raise Refusal("'kw' must be above 0; 'direction' says which way")
    return FlexRequest(payload.id, way * kw, *_window(keys, plant, now), _number(keys, "price"))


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
