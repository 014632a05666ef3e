"""What the web server asks of the daemon."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol

Query = Mapping[str, str]


@dataclass(frozen=True)
class Document:
    """The body of an answer. With a `filename`, a browser saves it."""

    body: bytes
    kind: str = "application/json"
    filename: str | None = None


class Backend(Protocol):
    """A route gives None while it has nothing yet, and raises `InputError` for a bad query."""

    @property
    def healthy(self) -> bool: ...

    @property
    def live_routes(self) -> Mapping[str, Callable[[Query], Document | None]]:
        """By path. They answer from memory, and never wait."""

    @property
    def slow_routes(self) -> Mapping[str, Callable[[Query], Document | None]]:
        """By path. They may read the disk, so each runs on a thread, for one request at a time."""

    def preview(self, unit: str, payload: bytes) -> dict[str, Any]:
        """What an override would cost. It changes nothing, and may take as long as two plans."""

    def command(self, topic: str, payload: bytes, who: str) -> Future[dict[str, Any]]: ...

    def note(self, text: str, who: str) -> None:
        """Records a login, or the failure of one."""
