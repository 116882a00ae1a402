"""Graphs that the user gives outright: by name, in a file, or from Python.

What reads text is imported only when it is needed, since every run waits for this module.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from med_input.errors import InputError, shown
from mobility.fixed.edges import Edges
from mobility.fixed.shapes import SHAPES, shaped

GraphLike: TypeAlias = str | os.PathLike[str] | Iterable[Any]
"""A shape's name, a file, a networkx graph, a list of pairs, or a list of such graphs."""

__all__ = ["SHAPES", "Edges", "GraphLike", "find_graph", "is_file"]


def is_file(graph: GraphLike | None) -> bool:
    return isinstance(graph, str | os.PathLike) and graph not in SHAPES


def find_graph(graph: GraphLike, count: int, columns: tuple[str, ...] | None) -> Edges:
    """The graph that the user means. `count` is the number of devices for a named shape."""
    if isinstance(graph, str) and graph in SHAPES:
        return shaped(graph, count)
    if not isinstance(graph, str | os.PathLike):
        from mobility.fixed.objects import from_object

        return from_object(graph)
    if not os.path.exists(graph):
        raise InputError(
            f"--graph {shown(str(graph), 200)} is neither a file nor one of {', '.join(SHAPES)}"
        )
    from mobility.fixed.files import read_graph

    return read_graph(Path(graph), columns)
