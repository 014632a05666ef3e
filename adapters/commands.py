"""Reads an operator's command from the bytes that came by MQTT or HTTP."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, cast, get_args
from zlib import crc32

from stoker.controller.loop.operator.commands import (
    Action,
    EndOverride,
    OperatorCommand,
    Refusal,
    Reset,
    SetMode,
    SetOverride,
    Unreadable,
    quoted,
    suggestion,
)
from stoker.controller.loop.saved_state import Mode
from stoker.controller.plant.values import format_duration, parse_duration
from stoker.controller.timeline import DAY, HOUR, to_seconds

MOST_BYTES = 4096
MOST_BRACKETS = 64
MOST_ID_LENGTH = 128
MOST_KW = 1e9
USUAL_LENGTH = 4 * HOUR
LONGEST = 366 * DAY
OVERRIDE_KEYS = ("id", "run", "setpoint", "for", "until", "by")
OVERRIDE_FORMS = "on, off, auto, reset, a number of kW, or an object with run or setpoint"
RUN_WORDS = {"on": True, "true": True, "off": False, "false": False}
ENDINGS = ("auto", "reset")
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Payload:
    """A bare word or number, or the keys of an object."""

    word: str = ""
    keys: dict[str, Any] | None = None

    @property
    def id(self) -> str | int | None:
        given = (self.keys or {}).get("id")
        if isinstance(given, str | int) and not isinstance(given, bool) and len(str(given)) <= MOST_ID_LENGTH:
            return given if str(given).isprintable() else None
        return None

    def sender(self, channel: str) -> str:
        by = (self.keys or {}).get("by")
        return f"{quoted(by)} by {channel}" if by else channel

    def check_keys(self, allowed: tuple[str, ...]) -> None:
        for key in self.keys or ():
            if key not in allowed:
                raise Refusal(f"unknown key {quoted(key)}{suggestion(key, allowed)}")
        if (self.keys or {}).get("id") is not None and self.id is None:
            raise Refusal(
                f"'id' must be a whole number, or printable text of up to {MOST_ID_LENGTH} characters"
            )


def read_command(
    topic: str,
    raw: bytes,
    now: float,
    zone: str,
    channel: str,
    retained: bool = False,
    oversized: bool = False,
) -> OperatorCommand:
    """`topic` is `mode/set` or `override/UNIT/set`."""
    payload, objection = Payload(), objection_to(raw, retained, oversized)
    action: Action
    try:
        payload = read_payload(raw) if len(raw) <= MOST_BYTES else payload
        action = Unreadable(objection) if objection else _action(topic, payload, now, zone)
    except ValueError as refusal:
        action = Unreadable(objection or str(refusal))
    checksum = crc32(ascii(sorted((payload.keys or {}).items())).encode())
    return OperatorCommand(action, payload.sender(channel), payload.id, "" if objection else topic, checksum)


def _action(topic: str, payload: Payload, now: float, zone: str) -> Action:
    if topic == "mode/set":
        return SetMode(read_mode(payload))
    if not (topic.startswith("override/") and topic.endswith("/set")):
        raise Refusal("not a command topic; use mode/set or override/UNIT/set")
    unit = topic[len("override/") : -len("/set")]
    if ending := read_ending(payload):
        return Reset(unit) if ending == "reset" else EndOverride(unit)
    keys = payload.keys if payload.keys is not None else _as_keys(payload.word)
    run, setpoint = _run(keys.get("run")), _setpoint(keys.get("setpoint"))
    return SetOverride(unit, run, setpoint, read_end(keys, now, zone), keys.get("until") is None)


def objection_to(payload: bytes, retained: bool, oversized: bool) -> str:
    """Why a command is refused whatever it says, if it is."""
    if retained:
        return "a retained command is refused: the broker replays it, and it may be old"
    if oversized or len(payload) > MOST_BYTES:
        return f"the payload is too large: the limit is {MOST_BYTES} bytes"
    return ""


def read_payload(payload: bytes) -> Payload:
    try:
        text = payload.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise Refusal("the payload is not UTF-8 text") from None
    if not text.startswith(("{", '"')):
        return Payload(text.lower())
    if text.count("[") + text.count("{") > MOST_BRACKETS:
        raise Refusal("the payload is nested too deeply")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        raise Refusal("the payload is not valid JSON") from None
    return Payload(data.strip().lower()) if isinstance(data, str) else Payload(keys=data)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = dict(pairs)
    if len(keys) < len(pairs):
        raise Refusal("a key is given twice")
    return keys


def read_mode(payload: Payload) -> Mode:
    payload.check_keys(("id", "mode", "by"))
    word = str(payload.keys.get("mode")).lower() if payload.keys is not None else payload.word
    if word not in get_args(Mode):
        raise Refusal(f"{quoted(word)} is not a mode; send auto, shadow or safe")
    return cast(Mode, word)


def read_ending(payload: Payload) -> str | None:
    """`auto` or `reset`, bare or as an object's `run`."""
    payload.check_keys(OVERRIDE_KEYS)
    keys = payload.keys or {}
    word = str(keys.get("run", payload.word)).lower()
    if word in ENDINGS and keys.get("setpoint") is not None:
        raise Refusal(f"{word} takes no setpoint")
    return word if word in ENDINGS else None


def _as_keys(word: str) -> dict[str, Any]:
    if word not in RUN_WORDS and not NUMBER.fullmatch(word):
        raise Refusal(f"{quoted(word)} is not a command; send {OVERRIDE_FORMS}")
    return {"run" if word in RUN_WORDS else "setpoint": word}


def _run(value: object) -> bool | None:
    if value is None or value in (0, 1):
        return None if value is None else bool(value)
    if not isinstance(value, str) or value.lower() not in RUN_WORDS:
        raise Refusal(f"'run' must be true or false, not {quoted(value)}")
    return RUN_WORDS[value.lower()]


def _setpoint(value: object) -> float | None:
    if value is None:
        return None
    if not NUMBER.fullmatch(str(value)) or not abs(float(str(value))) <= MOST_KW:
        raise Refusal(f"'setpoint' must be a number of kW, not {quoted(value)}")
    return float(str(value))


def read_end(keys: dict[str, Any], now: float, zone: str) -> float:
    length, moment = keys.get("for"), keys.get("until")
    if length is not None and moment is not None:
        raise Refusal("give 'for' or 'until', not both")
    try:
        if moment is not None:
            until = to_seconds(datetime.fromisoformat(moment), zone)
        else:
            until = now + (USUAL_LENGTH if length is None else parse_duration(length))
    except (ValueError, TypeError, OverflowError):
        example = "'for' like 30min or 2h" if moment is None else "'until' like 2026-01-05T18:00:00+01:00"
        raise Refusal(f"write {example}, not {quoted(length if moment is None else moment)}") from None
    if until <= now:
        raise Refusal("it would end in the past")
    if until > now + LONGEST:
        raise Refusal(f"an override lasts at most {format_duration(LONGEST)}")
    return until
