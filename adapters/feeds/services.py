"""What to ask each service, and how to read its refusals."""

import json
import re
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from math import ceil
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlencode, urlsplit

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.series import ENTSOE_AREAS, FeedName, SeriesSource
from stoker.controller.timeline import DAY, HOUR, local_time

SHORTEST_SECRET = 6  # shorter parts of an address are ordinary words


@dataclass(frozen=True, repr=False)
class Request:
    """Both fields may hold secrets."""

    url: str
    headers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Asking:
    plant: Plant
    source: SeriesSource
    now: float

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.now // HOUR * HOUR - DAY, UTC)

    @property
    def end(self) -> datetime:
        return datetime.fromtimestamp(
            self.now // HOUR * HOUR + max(2 * DAY, self.plant.control.horizon + HOUR), UTC
        )

    @property
    def area(self) -> str:
        return self.source.area or ""

    @property
    def token(self) -> str:
        return self.source.token.get_secret_value().strip() if self.source.token else ""

    def address(self, usual: str, **query: object) -> str:
        base = self.source.url.get_secret_value() if self.source.url else usual
        return f"{base}{'&' if '?' in base else '?'}{urlencode(query)}"


def _entsoe(asking: _Asking) -> str:
    zone = ENTSOE_AREAS.get(asking.area.upper(), asking.area.upper())
    return asking.address(
        "https://web-api.tp.entsoe.eu/api",
        documentType="A44",
        in_Domain=zone,
        out_Domain=zone,
        periodStart=f"{asking.start:%Y%m%d%H%M}",
        periodEnd=f"{asking.end:%Y%m%d%H%M}",
        securityToken=asking.token,
        **{"contract_MarketAgreement.type": "A01"},  # day-ahead, without the intraday auctions
    )


def _energy_charts(asking: _Asking) -> str:
    days = {"start": asking.start.date(), "end": asking.end.date()}
    return asking.address("https://api.energy-charts.info/price", bzn=asking.area, **days)


def _awattar(asking: _Asking) -> str:
    start, end = (int(moment.timestamp() * 1000) for moment in (asking.start, asking.end))
    return asking.address(
        f"https://api.awattar.{asking.area[:2].lower()}/v1/marketdata", start=start, end=end
    )


def _open_meteo(asking: _Asking) -> str:
    site = asking.plant.site
    return asking.address(
        f"https://{'customer-api' if asking.token else 'api'}.open-meteo.com/v1/forecast",
        latitude=site.latitude,
        longitude=site.longitude,
        hourly=asking.source.column,
        wind_speed_unit="ms",
        timezone="GMT",
        past_days=1,
        forecast_days=min(16, ceil(asking.plant.control.horizon / DAY) + 2),
        **({"apikey": asking.token} if asking.token else {}),
    )


def _any_url(asking: _Asking) -> str:
    today = local_time(asking.now, asking.plant.zone).date()
    fillings = {
        "start": f"{asking.start:%Y-%m-%dT%H:%M:%SZ}",
        "end": f"{asking.end:%Y-%m-%dT%H:%M:%SZ}",
        "today": str(today),
        "tomorrow": str(today + timedelta(days=1)),
    }
    template = asking.source.url.get_secret_value() if asking.source.url else ""
    return re.sub(r"\{(\w+)\}", lambda word: fillings.get(word[1], word[0]), template)


_ADDRESSES: dict[FeedName | None, Callable[[_Asking], str]] = {
    "entsoe": _entsoe,
    "energy-charts": _energy_charts,
    "awattar": _awattar,
    "open-meteo": _open_meteo,
    "url": _any_url,
}


def request_for(plant: Plant, source: SeriesSource, now: float) -> Request:
    asking = _Asking(plant, source, now)
    parts = urlsplit(_ADDRESSES[source.feed](asking))
    login, _, host = parts.netloc.rpartition("@")
    headers = {"Authorization": f"Bearer {asking.token}"} if source.feed == "url" and asking.token else {}
    if login:
        headers["Authorization"] = f"Basic {b64encode(unquote(login).encode()).decode()}"
    headers |= {key: value.get_secret_value() for key, value in source.headers.items()}
    return Request(quote(parts._replace(netloc=host).geturl(), safe="%/:?&=+,;@[]!$'()*~"), headers)


def without_secrets(body: bytes, source: SeriesSource, request: Request) -> bytes:
    """Services repeat the request in their error messages."""
    parts = urlsplit(source.url.get_secret_value() if source.url else "")
    in_address = [
        parts.password or "",
        *parts.path.split("/"),
        *(value for _, value in parse_qsl(parts.query)),
    ]
    in_headers = [word for value in request.headers.values() for word in value.split()]
    secrets = {text for text in (*in_address, *in_headers) if len(text) >= SHORTEST_SECRET}
    secrets |= {source.token.get_secret_value().strip()} - {""} if source.token else set()
    for secret in sorted(secrets, key=len, reverse=True):
        for spelling in (secret, quote_plus(secret), quote(secret), secret.replace("/", "\\/")):
            body = body.replace(spelling.encode(), b"***")
    return body


def stated_reason(body: bytes) -> str:
    """ENTSO-E answers in XML, Open-Meteo with {"reason": …}, Energy-Charts in plain text."""
    text = body[:20_000].decode(errors="replace")
    if marked := re.search(r"<(?:text|title)>([^<]*)<", text):
        return " ".join(marked[1].split())
    try:
        answer = json.loads(text)
    except (ValueError, RecursionError):
        return "" if "<" in text else " ".join(text.split())
    keys = ("reason", "detail", "message", "error") if isinstance(answer, dict) else ()
    return next((str(answer[key]) for key in keys if answer.get(key)), "")
