"""A device's side of the protocol. It takes messages or the time, and returns its `Work`.

It does no I/O and calls nobody, so a process, a thread or a simulation can run it. Two of its parts
can be swapped: a `StepClock` says when the rule steps, and a `NeighbourSource` says with whom.
"""

from collections.abc import Iterable, Sequence

from med_agent.changes import Changes
from med_agent.clocks.own import OwnClock
from med_agent.clocks.shared import SharedClock
from med_agent.games import PrivateValues
from med_agent.neighbours.direct import DirectNeighbours
from med_agent.neighbours.orchestrated import OrchestratedNeighbours
from med_agent.parts import NeighbourSource, StepClock
from med_agent.rules import AsyncRule
from med_agent.state import DeviceState, Work
from med_wire.changes import Change
from med_wire.events import DeviceEnded
from med_wire.messages import FINAL, Message
from med_wire.swarm import Swarm


class Device:
    """Call `receive` with what comes, and `tick` once the time reaches the last `Work.wake_at`.

    Args:
        name: Its id.
        values: Its private values.
        swarm: The public settings.
        address: Where it listens.
        boot: A tag that differs each time that it starts.
        now: The time, in seconds from any start.
        seed: For what it draws at random. Left out, the system gives one.
        date: The seconds since 1970, if `now` starts afresh with each life.
        first_step: The step after the last of its earlier lives.
        key: Its secret CURVE key, where links are encrypted.
    """

    def __init__(
        self,
        name: str,
        values: PrivateValues,
        swarm: Swarm,
        address: str,
        boot: str,
        now: float,
        seed: Sequence[int] | None = None,
        date: float | None = None,
        first_step: int = 0,
        key: str | None = None,
    ) -> None:
        self.state = state = DeviceState(name, values, swarm, address, now, seed, key)
        self.rule = state.rule
        if swarm.own_clocks and isinstance(self.rule, AsyncRule):
            self.rule.started_at = round(1000 * (now if date is None else date))
        self.changes, self._first_step = Changes(state), first_step
        self.clock: StepClock
        if swarm.own_clocks:
            self.clock = OwnClock(state, self.changes, now, seed, first_step)
        else:
            self.clock = SharedClock(state, self.changes, now)
        self.neighbours: NeighbourSource
        if swarm.orchestrated:
            self.neighbours = OrchestratedNeighbours(
                state, self.clock, self.changes, boot, now, first_step
            )
        else:
            self.neighbours = DirectNeighbours(state, boot)

    @property
    def status(self) -> str | None:
        """How its part in the run ended, once it has."""
        return self.state.status

    @property
    def steps(self) -> int:
        """One more than the last step started."""
        return self.state.step + 1

    def receive(self, messages: list[Message], now: float) -> Work:
        """Take in messages that came together."""
        others = self.clock.take_awaited(messages, now)
        if others and (rest := self.neighbours.take(others, now)):
            self.clock.take(self.changes.take(rest, now), now)
        return self.take_work()

    def tick(self, now: float) -> Work:
        """Raises Abandoned if it needs an orchestrator, and that has been silent for too long."""
        self.neighbours.tick(now)
        if now >= self.clock.wake_at:
            self.clock.tick(now)
        return self.take_work()

    def post(self, changes: Iterable[Change]) -> None:
        """Give it changes of its private values. Each waits for its step, or for the next."""
        self.changes.post(changes)

    def apply_changes(self) -> None:
        """On its own clock, a change need not wait for the next tick."""
        if self.state.swarm.own_clocks and self.state.step >= 0:
            self.changes.apply(self.state.step)

    def resume(self, now: float) -> Work:
        """It has not run for a while, so the others should hear that it lives."""
        self.state.hello_at = now
        self.clock.resume(now)
        return self.take_work()

    def end(self, status: str) -> Work:
        """Its last work. `status` stands unless the orchestrator gave one."""
        state = self.state
        state.status = state.status or status
        if state.status not in FINAL:
            self.clock.leave()
            self.neighbours.leave()
        offer, belief = state.converged_result or state.present_result()
        # One that came back and never took a step has not caught up with its changes.
        supply = offer if self.steps or not self._first_step else None
        if belief:
            state.log(belief)
        state.log(DeviceEnded(state.status, self.steps, supply))
        return self.take_work()

    def take_work(self) -> Work:
        """What it has not yet returned: after an error, say, what its rule logged before that."""
        work, self.state.work = self.state.work, Work()
        work.wake_at = min(self.clock.wake_at, self.neighbours.wake_at)
        work.expecting = self.clock.expecting()
        return work
