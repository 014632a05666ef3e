"""OPC UA servers and their nodes."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from stoker.controller.plant.addresses import HOST, IPV6, Secret, Text
from stoker.controller.plant.protocols.base import (
    LARGEST_FLOAT32,
    LARGEST_FLOAT64,
    Keys,
    Wire,
    check_timeout,
    whole_limits,
)
from stoker.controller.plant.values import Mistake, Name, Period

DataType = Literal[
    "Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float", "Double"
]
WHOLE_TYPES = {
    "Boolean": (0, 1),
    "SByte": whole_limits(8, signed=True),
    "Byte": whole_limits(8, signed=False),
    **{f"{u}Int{bits}": whole_limits(bits, signed=not u) for bits in (16, 32, 64) for u in ("", "U")},
}
TYPE_LIMITS: dict[str, tuple[float, float]] = {
    **WHOLE_TYPES,
    "Float": (-LARGEST_FLOAT32, LARGEST_FLOAT32),
    "Double": (-LARGEST_FLOAT64, LARGEST_FLOAT64),
}
DEFAULT_PORT = 4840
URL = re.compile(rf"opc\.tcp://(?P<host>{HOST}|\[{IPV6}\])(?::(?P<port>\d{{1,5}}))?(?P<path>/[ -~]*)?")
NODE = re.compile(
    r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]{1,500});)?"
    r"(?P<id>i=(?P<number>\d{1,10})|s=.{1,4096}|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
    r"|b=[A-Za-z0-9+/]{2,4096}={0,2})"
)


def _url(url: str) -> str:
    match = URL.fullmatch(url)
    if not match or not 0 < int(match["port"] or DEFAULT_PORT) <= 65535:
        raise ValueError("expected opc.tcp://HOST:PORT, with no password in it")
    return f"opc.tcp://{match['host']}:{match['port'] or DEFAULT_PORT}{match['path'] or ''}"


def _node(node: str) -> str:
    match = NODE.fullmatch(node)
    if not match or int(match["index"] or 0) > 65535 or int(match["number"] or 0) >= 2**32:
        raise ValueError(
            'is not a node id; write it like "ns=2;s=Supply", "ns=3;i=1001" or "nsu=URI;s=Supply"'
        )
    return node


class OpcUaConnection(Keys):
    """One OPC UA server. Paths count from the plant file's folder."""

    url: Annotated[str, AfterValidator(_url)]
    """Such as `opc.tcp://127.0.0.1:4840`."""
    username: Text | None = None
    """The name to log in with. Without one, the session is anonymous."""
    password: Secret | None = None
    """Its password. Write `"${NAME}"` to read it from the environment."""
    security: Literal["none", "sign", "sign_and_encrypt"] | None = None
    """By default `sign_and_encrypt` if `cert` or `trust` is given, and otherwise `none`."""
    cert: Text | None = None
    """Stoker's own certificate, in PEM or DER."""
    key: Text | None = None
    """The unencrypted private key of `cert`."""
    trust: tuple[Text, ...] = ()
    """The server certificates to accept, each as a file or as `sha256:` and its fingerprint."""
    subscribe: bool = True
    """`false` reads every node at each poll, for a server that has no subscriptions to spare."""
    timeout: Period = 4.0
    """How long to wait for a reply."""

    @model_validator(mode="after")
    def _security_is_complete(self) -> Self:
        if self.password and not self.username:
            raise Mistake("needs a 'username'", "password")
        if self.mode == "none":
            self.refuse(("cert", "key", "trust"), "has no meaning with 'security: none'")
        elif not (self.cert and self.key):
            raise Mistake("a secure connection needs 'cert' and 'key': Stoker's own certificate and its key")
        for place, entry in enumerate(self.trust):
            if entry.startswith("sha256:") and not re.fullmatch(r"sha256(?::?[0-9a-fA-F]{2}){32}", entry):
                raise Mistake("a fingerprint is 'sha256:' and 64 hexadecimal digits", "trust", place)
        check_timeout(self.timeout)
        return self

    @property
    def mode(self) -> str:
        return self.security or ("sign_and_encrypt" if self.cert or self.key or self.trust else "none")

    @property
    def place(self) -> str:
        return self.url


class OpcUaKeys(Keys):
    """The keys of a point on OPC UA."""

    opcua: Name | None = None
    """The OPC UA connection that it is on."""
    node: Annotated[str, AfterValidator(_node)] | None = None
    """The variable's node id, such as `ns=2;s=Supply`. `nsu=URI;…` names the namespace by its URI."""
    data_type: DataType | None = None
    """The node's type, so that `check` knows its range and a counter where it wraps."""


class OpcUaWire(Wire[OpcUaKeys]):
    """The value of one variable node."""

    key, title, own_keys = "opcua", "OPC UA", OpcUaKeys
    carries_text = True

    @property
    def raw_limits(self) -> tuple[float, float]:
        return TYPE_LIMITS[self.point.data_type or "Double"]

    @property
    def is_whole(self) -> bool:
        return self.point.data_type in WHOLE_TYPES

    @property
    def address(self) -> str:
        return str(self.point.node)

    def check(self) -> None:
        if self.point.node is None:
            raise Mistake("an OPC UA point needs the key 'node'")
