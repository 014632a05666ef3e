"""Raw values to OPC UA's typed values and back."""

from typing import Any

from asyncua import ua

from stoker.adapters.drivers.base import Sample
from stoker.controller.loop.snapshot import Quality
from stoker.controller.plant.point import Raw, Unwritable, as_number, shown
from stoker.controller.plant.protocols.opcua import TYPE_LIMITS, WHOLE_TYPES

SEVERITY = 30  # the two highest bits of a status code: 0 good, 1 uncertain, 2 bad
NODE_CURES = {
    "BadNodeIdUnknown": "check 'node'; `stoker browse` lists them",
    "BadAttributeIdInvalid": "'node' must be a variable",
    "BadNotWritable": "the server must allow writes to this 'node'",
    "BadUserAccessDenied": "this 'username' lacks the right",
    "BadOutOfRange": "check 'scale' and 'range'",
    "BadTypeMismatch": "check 'data_type'",
}
LINK_STATUSES = ("BadCommunicationError", "BadNoCommunication", "BadNotConnected", "BadServerNotConnected")


def status_text(status: Any) -> str:
    name = ua.StatusCode(status.value & 0xFFFF0000).name  # without its flags
    return "; ".join(filter(None, (f"the server says {name}", NODE_CURES.get(name))))


def sample_of(data: Any, time: float) -> Sample:
    status = data.StatusCode
    if status is not None and (severity := status.value >> SEVERITY):
        bad = Quality.NO_CONTACT if status.name in LINK_STATUSES else Quality.BAD
        return Sample(None, time, status_text(status), Quality.UNCERTAIN if severity == 1 else bad)
    value = data.Value.Value if data.Value else None
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    if isinstance(value, bool | int | float | str):
        return Sample(value, time)
    kind = "no value" if value is None else "an array" if isinstance(value, list) else "no number or text"
    return Sample(None, time, f"the node holds {kind}", Quality.BAD)


def type_name(data_type: Any, value: Any) -> str | None:
    """From a node's DataType and Value. How a derived type is carried shows only in the value."""
    declared = data_type.Value.Value if data_type.Value else None
    if (
        isinstance(declared, ua.NodeId)
        and declared.NamespaceIndex == 0
        and declared.Identifier in range(1, 13)
    ):
        return str(ua.VariantType(declared.Identifier).name)
    return str(value.Value.VariantType.name) if value.Value and value.Value.Value is not None else None


def variant_of(raw: Raw, kind: str) -> Any:
    """A server refuses a Double for a Float node, so the value takes the node's own type."""
    if kind == "String":
        return ua.Variant(raw if isinstance(raw, str) else shown(raw), ua.VariantType.String)
    number = as_number(raw)
    if kind not in TYPE_LIMITS or number is None:
        raise Unwritable(f"{shown(raw)} cannot be written to a node of the type {kind}")
    low, high = TYPE_LIMITS[kind]
    number = round(number) if kind in WHOLE_TYPES else number
    if not low <= number <= high:
        raise Unwritable(f"{shown(raw)} does not fit the node's type, {kind}; check 'scale'")
    return ua.Variant(bool(number) if kind == "Boolean" else number, ua.VariantType[kind])
