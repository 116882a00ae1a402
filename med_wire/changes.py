"""A party's file of changes, with a step for each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from med_wire.notices import Notices, post

STAMPS_FILE = "stamps.jsonl"


class NumberedChange(NamedTuple):
    """New values that hold from the first round of `step`. Of two at one step, the later wins."""

    step: int
    number: int
    """Its place in its file, from 0."""
    values: dict[str, Any]


NewChanges: TypeAlias = Callable[[int], list[NumberedChange]]
"""Gives the changes posted since it was last called. Those that name no step get this one."""


class ChangeFile:
    """`NewChanges` from `path`. The step that a change was given is kept in `folder`, so that a
    restarted party applies its past changes in their first order."""

    def __init__(self, path: Path | None, folder: Path) -> None:
        self._path, self._stamp_file = path, folder / STAMPS_FILE
        self._notices = Notices(path) if path else None
        stamps = Notices(self._stamp_file).new()
        self._stamps = {stamp["notice"]: stamp["step"] for stamp in stamps}

    def __call__(self, step: int) -> list[NumberedChange]:
        return (
            [self._change(notice, step) for notice in self._notices.new()] if self._notices else []
        )

    def _change(self, notice: dict[str, Any], now: int) -> NumberedChange:
        number, step, values = notice["number"], notice.get("step"), notice.get("values")
        if type(values) is not dict or not (step is None or (type(step) is int and step >= 0)):
            raise ValueError(f"{self._path}, line {number + 1}: a change needs a step and values")
        if step is None and number not in self._stamps:
            self._stamps[number] = now
            post(self._stamp_file, notice=number, step=now)
        return NumberedChange(self._stamps[number] if step is None else step, number, values)
