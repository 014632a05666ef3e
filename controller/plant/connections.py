"""The broker, the database, the page, the webhook and the field devices."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from stoker.controller.plant.addresses import Host, Port, Prefix, Secret, Text, Token, checked_url
from stoker.controller.plant.protocols.bacnet import BacnetConnection
from stoker.controller.plant.protocols.base import Wire
from stoker.controller.plant.protocols.modbus import ModbusConnection, check_shared_lines
from stoker.controller.plant.protocols.opcua import OpcUaConnection
from stoker.controller.plant.services import NoticeTarget, WebConnection, WebhookConnection
from stoker.controller.plant.values import Mistake, Name, Positive, Section


class Tls(Section):
    """An encrypted connection. Paths count from the plant file's folder."""

    ca: Text | None = None
    """The certificate of the authority that signed the broker's; by default the system's authorities."""
    cert: Text | None = None
    """Stoker's own certificate, for a broker that asks for one."""
    key: Text | None = None
    """The unencrypted private key of `cert`, unless that file holds it too."""

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.cert:
            raise Mistake("needs the 'cert' that it belongs to", "key")
        return self


class HomeAssistant(Section):
    """Announces the plant to Home Assistant, by MQTT discovery."""

    prefix: Prefix = "homeassistant"
    """Home Assistant's discovery prefix."""
    commands: bool = False
    """Whether it also gets controls for the mode and for overrides."""


class MqttConnection(Section):
    """The broker that carries commands, forecasts, state and MQTT points."""

    host: Host = "127.0.0.1"
    """The broker's name or address."""
    port: Port = 1883
    """Its port; with TLS that is usually 8883."""
    prefix: Prefix = "stoker"
    """What Stoker's own topics begin with. The topics of points are not under it."""
    username: str | None = None
    """The name to log in with."""
    password: Secret | None = None
    """Its password. Write `"${NAME}"` to read it from the environment."""
    tls: Tls | None = None
    """Encrypts the connection; `{}` trusts the system's authorities."""
    home_assistant: HomeAssistant | None = None
    """Announces the plant to Home Assistant; `{}` gives sensors alone."""

    @model_validator(mode="after")
    def _password_has_a_name(self) -> Self:
        if self.password and not self.username:
            raise Mistake("needs a 'username'", "password")
        return self

    @property
    def place(self) -> str:
        return ""  # a topic is the same place, whichever broker carries it


class InfluxConnection(Section):
    """The database that keeps the history."""

    url: Annotated[str, AfterValidator(checked_url)]
    """Such as `http://127.0.0.1:8086`."""
    org: str = ""
    """The organisation, for InfluxDB 2."""
    bucket: Text
    """The bucket. For 1.x, the database, or `database/retention policy`. It must exist."""
    token: Token | None = None
    """A token that may write. For 1.x, `user:password`."""
    spool_megabytes: Positive = 256.0
    """The disk space for points that wait while the database is down. Past it, the oldest go."""


class Connections(Section):
    """Everything that Stoker talks to. Each is optional."""

    mqtt: MqttConnection | None = None
    """The broker."""
    influxdb: InfluxConnection | None = None
    """The history database."""
    web: WebConnection | None = None
    """The operator's page."""
    webhook: WebhookConnection | None = None
    """Where alarms are posted."""
    notices: dict[Name, NoticeTarget] = {}
    """Name → a mailbox or a chat service that is told of alarms."""
    modbus: dict[Name, ModbusConnection] = {}
    """Name → a Modbus device, or Stoker's own Modbus server."""
    opcua: dict[Name, OpcUaConnection] = {}
    """Name → an OPC UA server."""
    bacnet: dict[Name, BacnetConnection] = {}
    """Name → a BACnet/IP device."""

    @model_validator(mode="after")
    def _shared_lines_agree(self) -> Self:
        check_shared_lines(self.modbus)
        return self

    def of_protocol(self, key: str) -> Mapping[str, Any]:
        """One protocol's connections by name. One that cannot have several is named after the protocol."""
        section = getattr(self, key)
        return section if isinstance(section, dict) else {key: section}

    def of(self, wire: Wire[Any]) -> Any:
        """The connection that a point is on. Each kind has a `place`, which says where it leads."""
        return self.of_protocol(wire.key)[wire.connection]
