"""Synchronous writes to InfluxDB, of any version. The client's own batching writer drops points silently."""

import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from http import HTTPStatus

from influxdb_client import InfluxDBClient, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from stoker.controller.plant.wiring import InfluxConnection

TIMEOUT = 10.0
# These may be about the points, but InfluxDB 3 also gives 400 for a bad database name or a fault of its log.
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
BAD_POINT = re.compile(
    r"unable to parse (?:'|points)|field type conflict|invalid column type|column type mismatch"
    r"|schema conflict|(?:beyond|outside(?: of the)?) retention|time outside range"
    r"|(?:pars\w+|errors? encountered on|partial write of)[^.]{0,30}line protocol"
    r"|parsing failed for write_lp|line protocol pars\w+ error",
    re.IGNORECASE,
)
OWN_LIMIT = re.compile(r"limit exceeded|would exceed|max[- ](?:series|values)", re.IGNORECASE)
MOST_REFUSALS = 24  # in a row; more than it takes to halve a batch down to one line


class Unavailable(Exception):
    """The points should be kept and sent later: a wrong token or a missing bucket can be put right too."""


@dataclass
class Outcome:
    """What became of a batch. `reason` is the database's, if it did not store every line.

    `refused` are lines that it would not take, though it took others and named no fault in these.
    """

    reason: str | None = None
    refused: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Refusal:
    reason: str
    names_bad_point: bool
    stored_the_rest: bool


class Database:
    """Writes lines to one InfluxDB database."""

    def __init__(self, connection: InfluxConnection) -> None:
        self._connection = connection
        self._token = connection.token.get_secret_value() if connection.token else ""
        self._client = InfluxDBClient(
            connection.url.rstrip("/"), self._token or None, org=connection.org or "-", timeout=TIMEOUT * 1000
        )
        self._writer = self._client.write_api(SYNCHRONOUS)
        self._is_v1 = False
        self._last_stored: str | None = None

    def write(self, lines: Sequence[str], newest: str | None = None) -> Outcome:
        """Stores every line that the database will take, and gives one up only if it is called bad.

        A refused batch is halved. If the database takes nothing at all, the fault is its own. `newest` is
        a later line with which that can be tested.
        """
        outcome, waiting, cause = Outcome(), [lines], ""
        refusals = 0  # since it last showed that it works
        while waiting:
            batch = waiting.pop()
            refusal = self._try(batch)
            if refusal is None:
                refusals = 0
            elif refusal.names_bad_point and (len(batch) == 1 or refusal.stored_the_rest):
                outcome.reason, refusals = refusal.reason, 0
            elif (refusals := refusals + 1) > MOST_REFUSALS and not refusal.names_bad_point:
                self._check_it_works(refusal.reason, newest)
                outcome.refused += batch
                cause = refusal.reason
            elif len(batch) > 1:
                waiting += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
            else:
                outcome.refused += batch
                cause = refusal.reason
        if refusals and outcome.refused:
            self._check_it_works(cause, newest)
        if len(outcome.refused) <= MOST_REFUSALS:  # the fault may have passed
            outcome.refused = [line for line in outcome.refused if self._try([line])]
        return Outcome(cause, outcome.refused) if outcome.refused else outcome

    def close(self) -> None:
        self._client.close()

    def _check_it_works(self, reason: str, newest: str | None) -> None:
        """Writing a point again changes nothing, so the last one that was stored serves as a test."""
        test = self._last_stored or newest
        if test is None or self._try([test]):
            raise Unavailable(reason)

    def _try(self, lines: Sequence[str]) -> _Refusal | None:
        try:
            self._post("\n".join(lines))
        except ApiException as error:
            if error.status not in REFUSALS:
                raise Unavailable(self._explain(error)) from None
            text = _text(error)
            is_bad = bool(BAD_POINT.search(text)) and not OWN_LIMIT.search(text)
            return _Refusal(self._explain(error), is_bad, "partial write" in text)
        except Exception as error:  # urllib3's, the socket's and TLS's
            cause = getattr(error, "reason", None) or error
            raise Unavailable(f"cannot reach {self._connection.url} ({type(cause).__name__})") from None
        self._last_stored = lines[-1]
        return None

    def _post(self, body: str) -> None:
        """Before 1.8 there is no /api/v2/write, although `ping` succeeds."""
        first, second = (self._post_v1, self._post_v2) if self._is_v1 else (self._post_v2, self._post_v1)
        try:
            first(body)
        except ApiException as error:
            if error.status != HTTPStatus.NOT_FOUND or "page not found" not in _text(error):
                raise
            self._is_v1 = not self._is_v1
            second(body)

    def _post_v2(self, body: str) -> None:
        self._writer.write(self._connection.bucket, record=body, write_precision=WritePrecision.MS)

    def _post_v1(self, body: str) -> None:
        database, _, policy = self._connection.bucket.partition("/")
        api = self._client.api_client
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        if self._token:
            headers["Authorization"] = f"Basic {b64encode(self._token.encode()).decode()}"
        api.request(
            "POST",
            f"{api.configuration.host}/write",
            query_params=[("db", database), ("rp", policy), ("precision", "ms")],
            headers=headers,
            body=body.encode(),
            _request_timeout=TIMEOUT * 1000,
        )

    def _explain(self, error: ApiException) -> str:
        text = _text(error).replace(self._token, "…") if self._token else _text(error)
        return (
            f"{self._connection.url} answers with HTTP status {error.status}: {' '.join(text.split())[:200]}"
        )


def _text(error: ApiException) -> str:
    body = error.body or error.reason or ""
    return body.decode(errors="replace") if isinstance(body, bytes) else str(body)
