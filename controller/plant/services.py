"""The operator's page, and where alarms are sent."""

from typing import Annotated

from pydantic import AfterValidator, Field

from stoker.controller.plant.addresses import Host, Secret, Token, checked_secret_url
from stoker.controller.plant.values import Count, Section


class WebConnection(Section):
    """The operator's page."""

    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[Count, Field(le=65535)] = 8080
    """The port to listen on; 0 takes any free one."""
    token: Token | None = None
    """Allows commands from the page. Without it the page is read-only."""


class WebhookConnection(Section):
    """Where alarms are posted as JSON, to reach someone who has gone home."""

    url: Annotated[Secret, AfterValidator(checked_secret_url)]
    """The address. It is kept out of logs, since many services put a key in it."""
    token: Token | None = None
    """Sent as `Authorization: Bearer TOKEN`."""
