"""Reads an operator's command from the bytes that came by MQTT or HTTP."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, cast, get_args
from zlib import crc32

from stoker.controller.loop.adaptation.stage import LearningCommand
from stoker.controller.loop.operator.commands import (
    AcknowledgeAlarm,
    Action,
    CancelBooking,
    EndOverride,
    OperatorCommand,
    Refusal,
    Reset,
    SetLearning,
    SetMode,
    SetOverride,
    ShelveAlarm,
    Unreadable,
    quoted,
    suggestion,
)
from stoker.controller.loop.saved_state import Mode
from stoker.controller.plant.values import format_duration, parse_duration
from stoker.controller.timeline import DAY, HOUR, MINUTE, local_time, to_seconds

MOST_BYTES = 4096
MOST_BRACKETS = 64
MOST_ID_LENGTH = 128
MOST_KW = 1e9
USUAL_LENGTH = 4 * HOUR
LONGEST = 366 * DAY
LONGEST_SHELF = 7 * DAY
JUST_NOW = 5 * MINUTE  # a `from` that is no longer past than this means at once
OVERRIDE_KEYS = ("id", "run", "setpoint", "from", "for", "until", "by")
OVERRIDE_FORMS = "on, off, auto, reset, a number of kW, or an object with run or setpoint"
RUN_WORDS = {"on": True, "true": True, "off": False, "false": False}
ENDINGS = ("auto", "reset")
WITH_A_COMMA = re.compile(r"[-+]?\d*,[\d,.]+")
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
    """`topic` is `mode/set`, `override/UNIT/set` or `alarm/NAME/set`."""
    payload, objection = Payload(), objection_to(raw, retained, oversized)
    action: Action
    try:
        payload = read_payload(raw) if len(raw) <= MOST_BYTES else payload
        action = Unreadable(objection) if objection else _action(topic, payload, now, zone)
    except ValueError as refusal:
        action = Unreadable(objection or str(refusal))
    checksum = crc32(ascii(sorted((payload.keys or {}).items())).encode())
    return OperatorCommand(action, payload.sender(channel), payload.id, "" if objection else topic, checksum)


def sender_of(raw: bytes, channel: str) -> str:
    """Who gave a command, with the name that its payload claims."""
    try:
        return read_payload(raw).sender(channel) if len(raw) <= MOST_BYTES else channel
    except ValueError:
        return channel


def _action(topic: str, payload: Payload, now: float, zone: str) -> Action:
    if topic == "mode/set":
        return SetMode(read_mode(payload))
    if not (match := re.fullmatch(r"(override|alarm)/(.*)/set", topic, re.DOTALL)):
        raise Refusal("not a command topic; use mode/set, override/UNIT/set or alarm/NAME/set")
    if match[1] == "alarm":
        return _alarm_action(match[2], payload, now, zone)
    unit = match[2]
    if payload.word == "cancel" or "cancel" in (payload.keys or {}):
        return _cancellation(unit, payload, zone)
    if payload.word in get_args(LearningCommand) or "learning" in (payload.keys or {}):
        return _learning(unit, payload)
    if ending := read_ending(payload):
        return Reset(unit) if ending == "reset" else EndOverride(unit)
    keys = payload.keys if payload.keys is not None else _as_keys(payload.word)
    run, setpoint, since = _run(keys.get("run")), _setpoint(keys.get("setpoint")), _start(keys, now, zone)
    until = read_end(keys, since or now, zone)
    return SetOverride(unit, run, setpoint, until, keys.get("until") is None and since is None, since)


def _alarm_action(name: str, payload: Payload, now: float, zone: str) -> Action:
    payload.check_keys(("id", "action", "for", "until", "by"))
    word = payload.word if payload.keys is None else str(payload.keys.get("action")).lower()
    if word in ("acknowledge", "ack"):
        return AcknowledgeAlarm(name)
    if word not in ("shelve", "unshelve"):
        raise Refusal(f"{quoted(word)} is not an action; send acknowledge, shelve or unshelve")
    until = read_end(payload.keys or {}, now, zone) if word == "shelve" else None
    if until is not None and until > now + LONGEST_SHELF:
        raise Refusal(f"an alarm is shelved for at most {format_duration(LONGEST_SHELF)}")
    return ShelveAlarm(name, until)


def _learning(unit: str, payload: Payload) -> SetLearning:
    payload.check_keys(("id", "learning", "by"))
    word = payload.word if payload.keys is None else str(payload.keys["learning"]).lower()
    if word not in get_args(LearningCommand):
        raise Refusal(f"'learning' must be freeze, learn or forget, not {quoted(word)}")
    return SetLearning(unit, cast(LearningCommand, word))


def _cancellation(unit: str, payload: Payload, zone: str) -> CancelBooking:
    payload.check_keys(("id", "cancel", "by"))
    if payload.keys is None:
        return CancelBooking(unit)
    if isinstance(which := payload.keys["cancel"], bool) or not isinstance(which, str | int):
        raise Refusal("'cancel' must be a booking's id, or its 'from'")
    try:
        return CancelBooking(unit, which, _time("cancel", which, zone))
    except Refusal:
        return CancelBooking(unit, which)


def _start(keys: dict[str, Any], now: float, zone: str) -> float | None:
    """None for an override that begins at once. A mistyped date must not stop a machine now."""
    if keys.get("from") is None:
        return None
    since = _time("from", keys["from"], zone)
    if since < now - JUST_NOW:
        raise Refusal("'from' is in the past; to begin at once, leave it out")
    if since > now + LONGEST:
        raise Refusal(f"a booking begins within {format_duration(LONGEST)}")
    return since if since > now else None


def _time(key: str, written: object, zone: str) -> float:
    try:
        moment = datetime.fromisoformat(written)  # type: ignore[arg-type]
        seconds = to_seconds(moment, zone)
        exists = moment.tzinfo or local_time(seconds, zone).replace(tzinfo=None) == moment
    except (ValueError, TypeError, OverflowError):
        raise Refusal(f"write {key!r} like 2026-01-05T18:00:00+01:00, not {quoted(written)}") from None
    if not exists:
        raise Refusal(f"{moment:%H:%M} does not exist on that day, because the clocks go forward")
    return seconds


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
    if word in ENDINGS and keys.get("from") is not None:
        raise Refusal(f"{word} cannot be booked; it acts at once")
    return word if word in ENDINGS else None


def _as_keys(word: str) -> dict[str, Any]:
    if WITH_A_COMMA.fullmatch(word):
        raise Refusal(f"{quoted(word)} has a comma, which could mean two things; write it like 80.5 or 1200")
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


def read_end(keys: dict[str, Any], start: float, zone: str) -> float:
    length, moment = keys.get("for"), keys.get("until")
    if length is not None and moment is not None:
        raise Refusal("give 'for' or 'until', not both")
    if moment is not None:
        until = _time("until", moment, zone)
    else:
        try:
            until = start + (USUAL_LENGTH if length is None else parse_duration(length))
        except ValueError:
            raise Refusal(f"write 'for' like 30min or 2h, not {quoted(length)}") from None
    if until <= start:
        raise Refusal("it would end before it begins" if keys.get("from") else "it would end in the past")
    if until > start + LONGEST:
        raise Refusal(f"an override lasts at most {format_duration(LONGEST)}")
    return until
