"""Synchronous writes to InfluxDB, of any version. The client's own batching writer drops points silently."""

from base64 import b64encode
from collections.abc import Sequence
from http import HTTPStatus

from influxdb_client import InfluxDBClient, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from stoker.controller.plant.wiring import InfluxConnection

TIMEOUT = 10.0
BAD_POINTS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)


class Unavailable(Exception):
    """The points should be kept and sent later: a wrong token or a missing bucket can be put right too."""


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

    def write(self, lines: Sequence[str]) -> str | None:
        """Store every line that the database will take. Returns its reason if it rejected any."""
        try:
            self._post("\n".join(lines))
        except ApiException as error:
            if error.status not in BAD_POINTS:
                raise Unavailable(self._explain(error)) from None
            return self._salvage(lines, self._explain(error))
        except Exception as error:  # urllib3's, the socket's and TLS's
            cause = getattr(error, "reason", None) or error
            raise Unavailable(f"cannot reach {self._connection.url} ({type(cause).__name__})") from None
        return None

    def close(self) -> None:
        self._client.close()

    def _salvage(self, lines: Sequence[str], reason: str) -> str | None:
        """Some versions store the good lines of a bad batch, and say so; with the others it is halved."""
        if len(lines) == 1 or "partial write" in reason:
            return reason
        reasons = self.write(lines[: len(lines) // 2]), self.write(lines[len(lines) // 2 :])
        return reasons[0] or reasons[1]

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
