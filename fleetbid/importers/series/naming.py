"""Each node's readings from all tables. Where no column names the node, a sheet, a list or the user may."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.nodes import is_sibling, may_name_a_node, node_name
from fleetbid.importers.series.readings import Readings
from fleetbid.importers.tables.cells import key_of
from fleetbid.importers.tables.options import flag
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

ByNode = dict[str, list[Readings]]


def by_node(source: str, found: Sequence[Readings], wanted: str | None, remarks: Remarks) -> ByNode:
    """With `wanted`, only that node's."""
    nodes = _gathered(found)
    if len(nodes) == 1 and not any(own.layout.nodes for own in found):
        nodes = _by_labels(source, found, wanted, remarks) or nodes
    if not wanted:
        return nodes
    if list(nodes) == [""]:
        return _named(source, nodes[""], wanted, remarks)
    key = key_of(node_name(wanted))
    alike = [wanted] if wanted in nodes else [node for node in nodes if key_of(node) == key]
    # The fields inside a JSON record have dotted names, such as entryPerArea.SE3.
    alike = alike or [node for node in nodes if "." in node and key_of(node.rpartition(".")[2]) == key]
    if len(alike) != 1:
        raise InputError(
            f"{source}: has no node {quoted(wanted)}, only {some(map(quoted, filter(None, nodes)), 12)}. "
            f"Correct {flag('node')}.{did_you_mean(wanted, nodes)}"
        )
    if "" in nodes:
        remarks.warn(f"{nodes[''][0].table.name}: was left out, as it names no node.")
    return {alike[0]: nodes[alike[0]]}


def _gathered(found: Sequence[Readings]) -> ByNode:
    nodes: ByNode = {}
    for readings in found:
        nodes.setdefault(readings.node, []).append(readings)
    return nodes


def _by_labels(source: str, found: Sequence[Readings], wanted: str | None, remarks: Remarks) -> ByNode | None:
    """If the sheets or lists are those of nodes. Of a label such as 'SE3 / today', one step names the node."""
    pieces = [own for readings in found for own in _by_label(readings)]
    if not all(own.node for own in pieces):
        return None
    for step in (slice(0, 1), slice(-1, None), slice(None)):
        nodes = _gathered([replace(own, node=" / ".join(own.node.split(" / ")[step])) for own in pieces])
        asked_for = wanted and any(key_of(own) == key_of(wanted) or is_sibling(wanted, own) for own in nodes)
        if asked_for or _differ_at_one_time(nodes):
            remarks.routine(source, "each node has the name of its sheet or list")
            return nodes
    return None


def _by_label(readings: Readings) -> list[Readings]:
    parts = readings.table.parts
    if len({part.label for part in parts}) == 1:
        return [replace(readings, node=parts[0].label)]
    of_rows = readings.table.part[readings.rows]
    order = np.argsort(of_rows, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(of_rows[order])) + 1)
    return [replace(readings[own], node=parts[of_rows[own[0]]].label) for own in groups if len(own)]


def _differ_at_one_time(nodes: ByNode) -> bool:
    """Sheets of months follow each other. Those of nodes have other values for the same times."""
    if len(nodes) < 2:
        return False
    distinct = []
    for same in nodes.values():
        pairs = np.concatenate([np.column_stack([own.start_s, own.values]) for own in same])
        distinct.append(np.unique(pairs[np.isfinite(pairs[:, 1])], axis=0))
        if len(np.unique(distinct[-1][:, 0])) < len(distinct[-1]):
            return False
    pairs = np.unique(np.concatenate(distinct), axis=0)
    times = len(np.unique(pairs[:, 0]))
    return 3 * (len(pairs) - times) > times


def _named(source: str, found: list[Readings], wanted: str, remarks: Remarks) -> ByNode:
    """Files that name no node take the user's name, unless they show that they are another's."""
    parts = [part for readings in found for part in readings.table.parts]
    for part in parts:
        stated = re.search(r"(?:area|zone|region|bzn): (\S+)", re.sub("(?i)time.?zone", "", part.title), re.IGNORECASE)
        if is_sibling(wanted, part.title) or (stated and not key_of(wanted).startswith(key_of(stated[1]))):
            raise InputError(
                f"{part.name}: its title ({quoted(part.title.strip())}) names another node than {quoted(wanted)}. "
                f"Correct {flag('node')}, or leave it out."
            )
    names = [part.label for part in parts if may_name_a_node(part.label) and key_of(wanted) not in key_of(part.label)]
    names += [name for name in (part.name.split("/")[-1] for part in parts) if is_sibling(wanted, name)]
    said = f"{source}: names no node in its table, so all its values were named {quoted(wanted)}, as asked."
    if names:
        remarks.warn(f"{said} Check that {quoted(names[0])} is not another node.")
    else:
        remarks.note(said)
    return {wanted: found}
