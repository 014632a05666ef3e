"""Lists the variables under an OPC UA server's Objects folder. It writes nothing."""

from base64 import b64encode
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import ua

from stoker.adapters.drivers.listing import MOST_ENTRIES, Entry
from stoker.adapters.opcua.driver import WRITABLE
from stoker.adapters.opcua.session import Session
from stoker.adapters.opcua.variants import sample_of, type_name
from stoker.controller.plant.point import shown
from stoker.controller.plant.protocols.opcua import NODE, TYPE_LIMITS, OpcUaConnection


def browse(name: str, connection: OpcUaConnection, folder: Path) -> tuple[list[Entry], bool]:
    """The entries, and whether they are all. Raises `Silent`."""
    with closing(Session(name, connection, folder)) as session:
        return session.call(partial(_entries, session))


async def _entries(session: Session) -> tuple[list[Entry], bool]:
    paths, is_whole = await _variables(session)
    nodes = list(paths)
    columns = [await session.read(nodes, name) for name in ("Value", "DataType", "UserAccessLevel")]
    entries = []
    for node, value, declared, access in zip(nodes, *columns, strict=True):
        kind, sample, text = type_name(declared, value), sample_of(value, 0.0), _text(node)
        is_single = not (value.Value and isinstance(value.Value.Value, list))
        if is_single and (kind in TYPE_LIMITS or kind == "String") and NODE.fullmatch(text):
            is_writable = access.Value and (access.Value.Value or 0) & WRITABLE
            about = (sample.problem or shown(sample.raw)) + (", writable" if is_writable else "")
            entries.append(
                Entry(
                    paths[node], {"node": text} | ({"data_type": kind} if kind in TYPE_LIMITS else {}), about
                )
            )
    return sorted(entries, key=lambda entry: entry.name), is_whole


async def _variables(session: Session) -> tuple[dict[Any, str], bool]:
    """Each variable with its path, level by level. The standard's own nodes, in namespace 0, are left out."""
    level, seen, variables = {ua.NodeId(ua.ObjectIds.ObjectsFolder): ""}, set[Any](), dict[Any, str]()
    while level:
        results = await session.in_parts(list(level), partial(_children, session))
        found = [
            (path, child)
            for path, children in zip(level.values(), results, strict=True)
            for child in children
        ]
        level = {}
        for path, child in found:
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if node.NamespaceIndex == 0 or node in seen or getattr(child.NodeId, "ServerIndex", 0):
                continue
            if len(seen) >= MOST_ENTRIES:
                return variables, False
            seen.add(node)
            level[node] = f"{path}/{child.BrowseName.Name}".lstrip("/")[-200:]
            if child.NodeClass == ua.NodeClass.Variable:
                variables[node] = level[node]
    return variables, True


async def _children(session: Session, nodes: Sequence[Any]) -> list[list[Any]]:
    """One node a request, since a server keeps only a few lists open."""
    uaclient, lists = session.client.uaclient, []
    for node in nodes:
        wanted = ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        parameters = ua.BrowseParameters(NodesToBrowse=[wanted])
        parameters.View.Timestamp = ua.get_win_epoch()
        (result,) = await uaclient.browse(parameters)
        children = list(result.References or ())
        while result.ContinuationPoint and result.References and len(children) <= MOST_ENTRIES:
            (result,) = await uaclient.browse_next(ua.BrowseNextParameters(False, [result.ContinuationPoint]))
            children += result.References or ()
        lists.append(children)
    return lists


def _text(node: Any) -> str:
    if isinstance(node.Identifier, bytes):
        return f"ns={node.NamespaceIndex};b={b64encode(node.Identifier).decode()}"
    return str(node.to_string())
