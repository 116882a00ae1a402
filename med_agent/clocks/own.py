"""A device's own clock: it ticks on its own timer, and acts on whatever has arrived.

Logs and messages still carry a step, so that the devices' records can be set side by side. Nothing
waits for it. It is the orchestrator's while that is heard. Otherwise it rises once a pace, and
jumps to that of a neighbour that is ahead.
"""

import heapq
import itertools
import math
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from med_agent.changes import Changes
from med_agent.rounds import as_sends, left_out, snapshot
from med_agent.rules import AsyncRule
from med_agent.state import DeviceState
from med_wire.events import DeviceStepped, Warned
from med_wire.messages import KILLED, LEFT, Alarm, Done, Message, Send, digest_of_ids

_MOST_LATE = 4096
_SEARCH_SECONDS = 1.5
QUIET_LOG_SECONDS = 60.0
"""With no orchestrator, how often a device logs a step in which nothing has changed."""


class OwnClock:
    """A `StepClock` for an `AsyncRule`. Its period is drawn from the swarm's range of paces."""

    in_step = False

    def __init__(
        self,
        state: DeviceState,
        changes: Changes,
        now: float,
        seed: Sequence[int] | None,
        first_step: int,
    ) -> None:
        swarm = state.swarm
        assert swarm.own_clocks and isinstance(state.rule, AsyncRule)
        self.period = state.rule.period = random.Random(repr(seed) if seed else None).uniform(
            *swarm.own_clocks
        )
        self.wake_at = math.inf if swarm.orchestrated else now
        self._state, self._changes, self._swarm, self._rule = state, changes, swarm, state.rule
        self._pace = swarm.own_clocks[1]
        self._orchestrated_until = -math.inf
        """Until when the step is left to the orchestrator, if that says no more."""
        self._step, self._stepped_at = -1, now - self._pace * (1 + first_step)
        self._late: list[tuple[float, int, Message]] = []
        self._arrivals = itertools.count()
        self._logged: tuple[Any, float] = None, now
        self._unlogged: DeviceStepped | None = None
        self._warned, self._alone_at = False, now + _SEARCH_SECONDS

    def expecting(self) -> int:
        return 1

    def take_awaited(self, messages: list[Message], now: float) -> list[Message]:
        return messages

    def take(self, messages: list[Message], now: float) -> None:
        rule, faults = self._rule, self._swarm.link_faults
        for message in messages:
            if type(message) not in rule.rounds:
                self._state.discard("unexpected type")
                continue
            self._state.neighbours_step = max(self._state.neighbours_step, message.step)
            number, lateness = next(self._arrivals), 0
            if faults:
                late = faults.lateness(message.sender, rule.name, number, 1)
                if late is None or len(self._late) >= _MOST_LATE:
                    continue
                lateness = late
            if lateness or self._step < 0:
                heapq.heappush(self._late, (now + lateness * self._pace, number, message))
            else:
                self._hand_over(message)

    def tick(self, now: float) -> None:
        state, step = self._state, self._step
        if now > self._orchestrated_until:
            passed = int((now - self._stepped_at) / self._pace + 1e-6)
            self._stepped_at += passed * self._pace
            if (step := step + passed) < state.neighbours_step:
                step, self._stepped_at = state.neighbours_step, now
            step = min(step, self._swarm.max_iterations - 1)
            self._changes.subscribe("", now)
            self._follow_plan(step)
        state.step = max(state.step, step)
        self._tick_rule(now)
        self._log_until(state.step, now)

    def resume(self, now: float) -> None:
        pass

    def gives_address(self, now: float) -> bool:
        return now >= self._state.hello_at

    def leave(self) -> None:
        if self._step >= 0:
            self._send(self._rule.goodbye)

    def before_step(self, step: int, now: float) -> None:
        pass

    def on_step(self, step: int, now: float) -> None:
        state, rule = self._state, self._rule
        self._orchestrated_until = now + max(self._swarm.deadline / 2, 4 * self._pace)
        self._stepped_at = now
        if self._step < 0:
            self._tick_rule(now)
        else:
            self._changes.apply(state.step)
        self._log_until(state.step, now)
        # One that is ahead says hello at once, which brings the orchestrator up to its step.
        state.hello_at = now if step < state.step else now + max(state.rest, 2 * self._pace)
        if rule.diverging or rule.stuck:
            state.tell_orchestrator(Alarm(state.name, step, rule.stuck or ""))
            return
        may_end = rule.settled and self._swarm.stops_itself
        state.reported_result = state.present_result() if may_end else None
        counted = digest_of_ids(rule.counted) if rule.settled and rule.counted else 0
        terms = self._changes.terms_applied
        state.tell_orchestrator(
            Done(state.name, step, bool(rule.settled), (), False, terms, counted)
        )

    def skip(self, step: int, names: Sequence[str], now: float) -> None:
        pass

    def _follow_plan(self, step: int) -> None:
        """A planned crash or departure does not wait for the orchestrator to return."""
        state, swarm = self._state, self._swarm
        if self._step >= 0 and (swarm.kill or swarm.leave):
            for passed in range(self._step + 1, step + 1):
                for kind, status in (("kill", KILLED), ("leave", LEFT)):
                    if state.name in swarm.plan.at(kind, passed):
                        state.status = status

    def _tick_rule(self, now: float) -> None:
        state, rule = self._state, self._rule
        # After a pause it goes on from now, and does not make up for the ticks that it missed.
        due = self.wake_at + self.period
        self.wake_at = due if now < due < math.inf else now + self.period
        self._changes.apply(state.step)
        while self._late and self._late[0][0] <= now:
            self._hand_over(heapq.heappop(self._late)[2])
        rule.tick()
        if (rule.diverging or rule.stuck) and not self._warned:
            self._warned = True
            state.log(Warned(step=state.step, message=rule.stuck or "the supply is diverging"))
        self._send(rule.send)

    def _hand_over(self, message: Message) -> None:
        if self._rule.fits(message):
            self._rule.receive(message)
        else:
            self._state.discard("does not fit this game")

    def _send(self, say: Any) -> None:
        state = self._state
        receivers, _ = self._swarm.directions(state.name, state.neighbours)
        sends: list[Send] = as_sends(say(state.step, receivers), receivers)
        left_out(self._rule, state.step, 1, receivers, sends)
        state.work.sends += [(to, snapshot(message)) for to, message in sends]

    def _log_until(self, step: int, now: float) -> None:
        """Log its state at the last step so far that logs are to hold."""
        state, last = self._state, self._step
        self._step = step
        recent = range(step, max(last, step - 4096), -1)
        logged = next(filter(self._swarm.logs_step, recent), None)
        if logged is None:
            return
        entry = state.stepped(logged, state.neighbours)
        if self._swarm.orchestrated:
            state.steps.record(entry)
        elif state.neighbours or now > self._alone_at:
            # Until then, its step may be far behind that of the swarm that it is about to find.
            self._log_if_changed(entry, now)

    def _log_if_changed(self, entry: DeviceStepped, now: float) -> None:
        """Of a row of steps in which nothing changes, log the first, the last and one a minute."""
        news = np.ravel(entry.supply).tolist(), entry.settled, entry.neighbours
        if news == self._logged[0] and now < self._logged[1] + QUIET_LOG_SECONDS:
            self._unlogged = entry
            return
        if self._unlogged and news != self._logged[0]:
            self._state.steps.record(self._unlogged)
        self._logged, self._unlogged = (news, now), None
        self._state.steps.record(entry)
