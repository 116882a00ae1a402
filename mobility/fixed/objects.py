"""Graphs from Python. A networkx graph is known by its methods, so networkx stays optional."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from med_input import limits
from med_input.errors import InputError, shown
from med_input.text.ids import plain_id
from mobility.fixed.edges import EdgeCollector, Edges

_KINDS = "a name, a file, a networkx graph, a list of pairs, or a list of such graphs"


def from_object(graph: Any) -> Edges:
    """A networkx graph, a list of pairs, or a list of either kind that take turns."""
    graphs = _turns(graph)
    nodes, collector = _Nodes(), EdgeCollector()
    for turn, one in enumerate(graphs):
        if turn:
            collector.next_turn()
        edges = one
        if _is_networkx(one):
            collector.directed |= one.is_directed()
            for node in one.nodes:
                nodes.index(node)
            edges = one.edges(data="weight")
        for edge in edges:
            if not _is_edge(edge):
                raise InputError(f"the graph holds {shown(repr(edge))}, which is not a pair of ids")
            first, second, *rest = edge
            collector.add(nodes.index(first), nodes.index(second))
            collector.weighted |= any(_is_weight(extra) for extra in rest)
    if not nodes.ids:
        raise InputError("the graph has no devices")
    origin = "in a given graph" if len(graphs) == 1 else f"in {len(graphs):,} given graphs"
    return collector.finish(list(nodes.ids), origin)


class _Nodes:
    """Numbers the nodes of a graph. A node's id is the node as text."""

    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self._indices: dict[Hashable, int] = {}

    def index(self, node: Hashable) -> int:
        if node not in self._indices:
            whole = isinstance(node, float) and node.is_integer()  # an array of pairs with weights
            try:
                name = plain_id(f"{node:.0f}" if whole else str(node))
            except ValueError as error:
                raise InputError(f"in the graph, {error}") from None
            if name in self.ids:
                raise InputError(f"two nodes of the graph would both have the id {shown(name)}")
            if len(self.ids) == limits.DEVICES:
                raise InputError(f"the graph has {limits.TOO_MANY_DEVICES}")
            self._indices[node] = self.ids[name] = len(self.ids)
        return self._indices[node]


def _turns(graph: Any) -> list[Any]:
    if _is_networkx(graph):
        return [graph]
    if not isinstance(graph, Iterable) or isinstance(graph, bytes | dict):
        raise InputError(f"the graph must be {_KINDS}, not {type(graph).__name__}")
    items = list(graph)
    if len(items) > 2 and all(_is_matrix_row(item, len(items)) for item in items):
        raise InputError("the graph is an adjacency matrix; give numpy.argwhere(matrix) instead")
    return items if items and all(map(_is_graph, items)) else [items]


def _is_networkx(thing: Any) -> bool:
    return all(hasattr(thing, name) for name in ("nodes", "edges", "is_directed"))


def _is_sequence(thing: Any) -> bool:
    return isinstance(thing, list | tuple) or (isinstance(thing, np.ndarray) and thing.ndim > 0)


def _is_graph(thing: Any) -> bool:
    """A tuple of two tuples is an edge between nodes such as (0, 1), not a graph of two edges."""
    if _is_networkx(thing):
        return True
    if not isinstance(thing, Iterable) or isinstance(thing, str):
        return False
    return all(map(_is_sequence, thing)) and not (isinstance(thing, tuple) and len(thing) == 2)


def _is_edge(thing: Any) -> bool:
    if not _is_sequence(thing) or len(thing) not in (2, 3):
        return False
    if len(thing) == 3 and not isinstance(thing[2], Real | Mapping | None):
        return False
    return all(isinstance(end, Hashable) and end is not None for end in thing[:2])


def _is_weight(extra: Any) -> bool:
    weight = extra.get("weight") if isinstance(extra, Mapping) else extra
    return weight not in (None, 1)


def _is_matrix_row(thing: Any, count: int) -> bool:
    if not _is_sequence(thing) or len(thing) != count:
        return False
    return all(isinstance(entry, Real | np.bool_) and entry in (0, 1) for entry in thing)
