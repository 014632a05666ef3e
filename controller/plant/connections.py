"""The broker, the database, the page, the webhook and the Modbus devices."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stoker.controller.plant.addresses import Host, Port, Prefix, Secret, Text, Token, checked_url
from stoker.controller.plant.services import WebConnection, WebhookConnection
from stoker.controller.plant.values import Count, Mistake, Name, Period, Positive, Section

LONGEST_TIMEOUT = 60.0
SERIAL_KEYS = frozenset({"baudrate", "parity", "stopbits"})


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


class ModbusConnection(Section):
    """One Modbus device, over TCP or on a serial line (RTU)."""

    host: Host | None = None
    """The device's name or address, for Modbus TCP."""
    port: Port = 502
    """Its TCP port."""
    serial: Text | None = None
    """The serial port, such as `/dev/ttyUSB0`, for Modbus RTU. Several devices may share one."""
    baudrate: Annotated[Count, Field(ge=50, le=4_000_000)] = 9600
    """The serial line's speed."""
    parity: Literal["N", "E", "O"] = "N"
    """None, even or odd."""
    stopbits: Annotated[Count, Field(ge=1, le=2)] = 1
    """Stop bits on the serial line."""
    device_id: Annotated[Count, Field(le=255)] = 1
    """The device's unit identifier, or its address on the serial line."""
    timeout: Period = 1.0
    """How long to wait for a reply."""
    max_gap: Annotated[Count, Field(le=123)] = 8
    """The most unused addresses between two points that one request reads across."""
    write_multiple: bool = False
    """Write even one register or coil with function 16 or 15, for a device that lacks 6 and 5."""
    map: Text | None = None
    """A register map that points may name an `entry` of: a bundled map's name, or a YAML file."""
    map_base: Annotated[Count, Field(le=65535)] | None = None
    """The address that the map's addresses count from; by default the map's own `base`."""

    @model_validator(mode="after")
    def _one_medium(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise Mistake("needs either 'host' (TCP) or 'serial' (RTU)")
        for key in sorted({"port"} if self.serial else SERIAL_KEYS):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Mistake(f"has no meaning with {'serial' if self.serial else 'host'!r}", key)
        if self.serial and not 1 <= self.device_id <= 247:
            raise Mistake("must be 1 to 247 on a serial line, where 0 addresses every device", "device_id")
        if self.timeout > LONGEST_TIMEOUT:
            raise Mistake(f"must be at most {LONGEST_TIMEOUT:g}s", "timeout")
        return self

    @property
    def line(self) -> str:
        return self.serial or f"{self.host}:{self.port}"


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
    modbus: dict[Name, ModbusConnection] = {}
    """Name → a Modbus device."""

    @model_validator(mode="after")
    def _shared_lines_agree(self) -> Self:
        first_on: dict[str, str] = {}
        for name, device in self.modbus.items():
            first = first_on.setdefault(device.line, name)
            for key in sorted(SERIAL_KEYS):
                if getattr(device, key) != getattr(self.modbus[first], key):
                    raise Mistake(f"differs from {first!r}, on the same serial port", "modbus", name, key)
        return self
