"""Keeps a device's rule in step with the provider's terms and its own private values."""

import heapq
import json
from typing import Any

import numpy as np

from med_agent.games import make_game
from med_agent.history import History
from med_agent.rules import Rule
from med_wire.changes import NewChanges, NumberedChange
from med_wire.messages import Terms


class _Values:
    """Named values, and the changes to them that are not due yet."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = dict(values)
        self.coming: list[NumberedChange] = []
        self._set_by: dict[str, tuple[int, int]] = {}

    def apply(self, step: int) -> list[NumberedChange]:
        """A change that comes late does not undo one that was meant to follow it."""
        applied = []
        while self.coming and self.coming[0].step <= step:
            applied.append(change := heapq.heappop(self.coming))
            for name, value in change.values.items():
                if change[:2] >= self._set_by.get(name, (0, 0)):
                    is_array = isinstance(self.values.get(name), np.ndarray)
                    self.values[name] = np.array(value, float) if is_array else value
                    self._set_by[name] = change[:2]
        return applied


class Changes:
    def __init__(self, rule: Rule, history: History, new_changes: NewChanges) -> None:
        self.ready = False
        """Whether it has heard of all the changes of terms that there were when it asked."""
        self.terms_heard = self.terms_applied = 0
        self._rule, self._history, self._new_changes = rule, history, new_changes
        self._terms, self._own = _Values(rule.swarm.terms), _Values(vars(rule.costs))
        self._catching_up = True

    def hear(self, terms: Terms) -> None:
        """Raises ValueError if a change is not a JSON object."""
        for number, (step, text) in enumerate(terms.changes, terms.first):
            if number == self.terms_heard:
                if type(values := json.loads(text)) is not dict:
                    raise ValueError("not a change")
                heapq.heappush(self._terms.coming, NumberedChange(step, number, values))
                self.terms_heard += 1
        self.ready |= self.terms_heard >= terms.total

    def apply(self, step: int) -> None:
        """Hand the rule what is due before this step."""
        for change in self._new_changes(step):
            heapq.heappush(self._own.coming, change)
        rule, terms, own = self._rule, self._terms.apply(step), self._own.apply(step)
        if terms or own:
            game = make_game(rule.swarm.game, self._terms.values) if terms else rule.game
            rule.change(game, game.device_class(**self._own.values) if own else rule.costs)
            self.terms_applied += len(terms)
        for changes in (terms, own):
            for change in changes:
                at = change.step if self._catching_up else step
                self._history.changed(at, change.number, change.values, terms=changes is terms)
        self._catching_up = False
