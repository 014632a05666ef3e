"""Hosts, ports, topics, URLs and secrets, as the plant file gives them."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from stoker.controller.plant.values import Count

LONGEST_TOPIC = 512
HOST = r"[\w-]{1,63}(?:\.[\w-]{1,63})*\.?"
IPV6 = r"[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*(?:%\w+)?"
URL = rf"https?://(?:{HOST}|\[{IPV6}\])(?::(?P<port>\d{{1,5}}))?(?:[/?][!-~]*)?"


def _topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError("must be one topic, without the wildcards + and #")
    if not 0 < len(topic) <= LONGEST_TOPIC or not topic.isprintable():
        raise ValueError(f"a topic has 1 to {LONGEST_TOPIC} printable characters")
    return topic


def _host(host: str) -> str:
    if not re.fullmatch(f"{HOST}|{IPV6}", host):
        raise ValueError("expected a host name or an IP address alone; the port has its own key")
    return host


def checked_url(url: str) -> str:
    match = re.fullmatch(URL, url)
    if not match or int(match["port"] or 0) > 65535:
        raise ValueError("expected http://HOST:PORT or https://HOST/PATH, with no password or space in it")
    return url


def checked_secret_url(url: SecretStr) -> SecretStr:
    checked_url(url.get_secret_value())
    return url


def _as_text(value: object) -> object:
    if isinstance(value, int | float):  # 0123 and 1e3 would not come back as they were written
        raise ValueError("put it in quotes, so that it is read as text")
    return value


def _fits_a_header(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[ -~]*", token.get_secret_value()):
        raise ValueError("a token has only printable ASCII characters and no line break")
    return token


Topic = Annotated[str, AfterValidator(_topic)]
Prefix = Annotated[Topic, AfterValidator(lambda prefix: _topic(prefix.rstrip("/")))]
Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[Count, Field(ge=1, le=65535)]
Text = Annotated[str, Field(min_length=1)]
Secret = Annotated[SecretStr, BeforeValidator(_as_text)]
Token = Annotated[Secret, AfterValidator(_fits_a_header)]
