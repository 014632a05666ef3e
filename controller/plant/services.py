"""The operator's page, who may use it, and where alarms are sent."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from stoker.controller.plant.addresses import Host, Secret, Text, Token, checked_secret_url
from stoker.controller.plant.values import Count, Mistake, Name, Period, Section

Priority = Literal["urgent", "high", "low"]

PASSWORD_HASH = r"\$argon2(?:id|i|d)\$v=\d+\$m=\d+,t=\d+,p=\d+\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{16,}"


def _printable(token: SecretStr) -> SecretStr:
    if not token.get_secret_value().isprintable():
        raise ValueError("a token has only printable characters and no line break")
    return token


def _password_hash(given: SecretStr) -> SecretStr:
    if not re.fullmatch(PASSWORD_HASH, given.get_secret_value()):
        raise ValueError(
            "expected the whole line that `stoker password` prints, in quotes; never the password"
        )
    return given


def _service_url(url: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{1,31}://\S.*", url.get_secret_value()):
        raise ValueError("expected an Apprise URL, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS")
    return url


class WebUser(Section):
    """Someone who may log in to the page."""

    role: Literal["viewer", "operator"] = "viewer"
    """A viewer only reads. An operator also gives commands and acknowledges alarms."""
    password_hash: Annotated[Secret, AfterValidator(_password_hash)]
    """What `stoker password` prints: an Argon2 hash."""


class WebTls(Section):
    """The page's certificate. Paths count from the plant file's folder."""

    cert: Text
    """The certificate and its chain, in PEM."""
    key: Text | None = None
    """Its unencrypted private key, unless `cert` holds that too."""


class WebConnection(Section):
    """The operator's page."""

    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[Count, Field(le=65535)] = 8080
    """The port to listen on; 0 takes any free one."""
    token: Annotated[Secret, AfterValidator(_printable)] | None = None
    """Allows commands to whoever has it. With neither a token nor users, the page is read-only."""
    users: dict[Name, WebUser] = {}
    """Name → a user. Once there is one, reading also needs a login or the token."""
    tls: WebTls | None = None
    """Serves HTTPS, and no plain HTTP."""

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen: dict[str, str] = {}
        for name in self.users:
            if (first := seen.setdefault(name.casefold(), name)) != name:
                raise Mistake(
                    f"differs from {first!r} only in its capitals, which a login ignores", "users", name
                )
        return self


class WebhookConnection(Section):
    """Where alarms are posted as JSON, to reach someone who has gone home."""

    url: Annotated[Secret, AfterValidator(checked_secret_url)]
    """The address. It is kept out of logs, since many services put a key in it."""
    token: Token | None = None
    """Sent as `Authorization: Bearer TOKEN`."""


class NoticeTarget(Section):
    """A mailbox or a chat service that is told of alarms."""

    url: Annotated[Secret, AfterValidator(_service_url)]
    """The service, as an Apprise URL. It is kept out of logs."""
    priority: Priority = "high"
    """The lowest priority that is sent there."""


class AlarmSettings(Section):
    """How alarms are ranked and repeated."""

    priorities: dict[Text, Priority] = {}
    """An alarm's name, such as `fault:engine`, or its kind, such as `fault` → its priority at this site."""
    repeat_after: Annotated[Period, Field(ge=1)] = 1800.0
    """How often an urgent alarm is sent again, until someone acknowledges it."""
