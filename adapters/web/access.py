"""Who is asking: the token, passwords, sessions, and the limit on tries."""

import hashlib
import hmac
import secrets
import time
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from stoker.adapters.web.rate_limit import RateLimiter
from stoker.controller.plant.services import WebConnection
from stoker.controller.timeline import DAY, HOUR, MINUTE

SESSION_LASTS = {"operator": 12 * HOUR, "viewer": 30 * DAY}  # a shift; a display on the wall
MOST_SESSIONS = 20  # of one user
TRIES, TRIES_FROM_ONE_ADDRESS, TRIES_AT_ONE_NAME = 5, 20, 50  # wrong ones at once, then one a minute
ARGON2 = {"time_cost": 2, "memory_cost": 19_456, "parallelism": 1}  # 19 MiB: a small computer has room


def hash_password(password: str) -> str:
    from argon2 import PasswordHasher

    return PasswordHasher(**ARGON2).hash(_normal(password))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Visitor:
    """Someone who has shown who they are. The holder of the token has no name."""

    name: str | None
    role: str


class TooManyTries(Exception):
    """The password was not looked at."""


class Access:
    """Sessions live in memory, so a restart, or a change to `connections.web`, ends them."""

    def __init__(self, connection: WebConnection, clock: Callable[[], float] = time.monotonic) -> None:
        token = _normal(connection.token.get_secret_value().strip()) if connection.token else ""
        self._token = _digest(token) if token else None
        self._users = {_normal(name).casefold(): (name, user) for name, user in connection.users.items()}
        self._clock = clock
        self._sessions: dict[bytes, tuple[Visitor, float]] = {}
        self._proven: dict[str, bytes] = {}
        self._salt = secrets.token_hex()
        self._tries = [
            RateLimiter(most, 1 / MINUTE, clock)
            for most in (TRIES, TRIES_FROM_ONE_ADDRESS, TRIES_AT_ONE_NAME)
        ]

    @property
    def has_token(self) -> bool:
        return self._token is not None

    @property
    def has_users(self) -> bool:
        return bool(self._users)

    def by_token(self, header: str) -> Visitor | None:
        """A header has no encoding: browsers and curl send UTF-8, and Python's clients Latin-1."""
        raw = header.encode(errors="surrogateescape").strip()
        for given in (raw.decode(errors="replace"), raw.decode("latin-1")):
            if self._token and hmac.compare_digest(_digest(_normal(given)), self._token):
                return Visitor(None, "operator")
        return None

    def by_password(self, name: str, password: str, address: str) -> Visitor | None:
        """Takes some tens of milliseconds, whether the name exists or not. One call at a time."""
        key = _normal(name).strip().casefold()
        known = self._users.get(key)
        counts = list(
            zip(self._tries, (f"{address} {key[:100]}", address, key if known else ""), strict=True)
        )
        if not all(limiter.would_grant(client) for limiter, client in counts):
            raise TooManyTries
        proof = _digest(self._salt + _normal(password))
        _, checked = known or next(iter(self._users.values()))
        is_right = hmac.compare_digest(self._proven.get(key, b""), proof) or _verify(
            checked.password_hash.get_secret_value(), password
        )
        if known and is_right:
            self._proven[key] = proof  # so that a scraper's every request costs no hash
            return Visitor(known[0], known[1].role)
        for limiter, client in counts:
            limiter.grants(client)
        return None

    def open_session(self, visitor: Visitor) -> str:
        own = [key for key, (holder, _) in self._sessions.items() if holder == visitor]
        for key in own[: -MOST_SESSIONS + 1]:
            del self._sessions[key]
        cookie = secrets.token_urlsafe(32)
        self._sessions[_digest(cookie)] = visitor, self._clock() + SESSION_LASTS[visitor.role]
        return cookie

    def by_session(self, cookie: str) -> Visitor | None:
        visitor, ends = self._sessions.get(_digest(cookie), (None, 0.0))
        return visitor if self._clock() < ends else None

    def close_session(self, cookie: str) -> None:
        self._sessions.pop(_digest(cookie), None)


def _verify(stored: str, password: str) -> bool:
    from argon2 import PasswordHasher
    from argon2.exceptions import InvalidHashError, VerificationError

    try:
        return PasswordHasher().verify(stored, _normal(password).encode(errors="replace"))
    except (VerificationError, InvalidHashError):
        return False


def _normal(text: str) -> str:
    """Keyboards differ in whether ü is one character or two."""
    return unicodedata.normalize("NFC", text)


def _digest(secret: str) -> bytes:
    """Of one length, so that a comparison tells nothing of the secret's."""
    return hashlib.sha256(secret.encode(errors="backslashreplace")).digest()
