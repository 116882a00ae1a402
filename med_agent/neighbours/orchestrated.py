"""Neighbours as an orchestrator announces them, step by step."""

import math
from bisect import insort

from med_agent.changes import Changes
from med_agent.parts import StepClock
from med_agent.state import DeviceState, LinkUpdate
from med_wire.exits import Abandoned
from med_wire.messages import (
    KILLED,
    ORCHESTRATOR,
    REFUSED,
    THIS_RELEASE,
    Goodbye,
    Hello,
    Message,
    Skip,
    Step,
    Stop,
    Wait,
)


class OrchestratedNeighbours:
    """A `NeighbourSource`. It says hello until it is let in, and whenever the orchestrator is
    silent; and it tells the clock of each step."""

    def __init__(
        self,
        state: DeviceState,
        clock: StepClock,
        changes: Changes,
        boot: str,
        now: float,
        first_step: int,
    ) -> None:
        self._state, self._clock, self._changes, self._boot = state, clock, changes, boot
        self._heard_at, self._first_step = now, first_step
        self._live, self._has_kills = state.swarm.live, bool(state.swarm.kill)
        self._step = -1
        """The last that was announced."""
        self._ranks: dict[str, int] = {}

    @property
    def wake_at(self) -> float:
        return math.inf if self._clock.in_step else self._state.hello_at

    def take(self, messages: list[Message], now: float) -> list[Message]:
        """Of several steps, only the newest is played."""
        is_one_order = len(messages) == 1 and messages[0].sender == ORCHESTRATOR
        orders = messages if is_one_order else [m for m in messages if m.sender == ORCHESTRATOR]
        if not orders:
            return messages
        self._heard_at = now
        if self._state.cut_off:
            self._state.note_cut_off(None)
        if is_one_order:  # how nearly every step starts
            self._obey(messages[0], now, newest=-1)
            return []
        newest = max([order.step for order in orders if type(order) is Step], default=-1)
        for order in orders:
            self._obey(order, now, newest)
        return [message for message in messages if message.sender != ORCHESTRATOR]

    def tick(self, now: float) -> None:
        state, patience = self._state, self._state.swarm.patience
        if now - self._heard_at > patience and state.swarm.needs_orchestrator:
            raise Abandoned(f"no word from the orchestrator for {patience:g} s")
        if now - self._heard_at > state.swarm.deadline_of(max(self._step, 0)):
            state.note_cut_off("no word from the orchestrator")
        if now >= self.wake_at:
            state.hello_at = now + state.rest
            state.rest = min(2 * state.rest, state.longest_rest)
            self._hello()

    def leave(self) -> None:
        """In a market without end, the others go on at once."""
        state = self._state
        if state.swarm.forever and state.status == "interrupted":
            state.tell_orchestrator(Goodbye(state.name, max(self._step, 0), at_once=True))

    def _hello(self) -> None:
        state, ready = self._state, self._changes.has_terms
        step, tag = max(state.step + 1, self._first_step), state.swarm.tag
        state.tell_orchestrator(
            Hello(state.name, step, state.address, self._boot, ready, THIS_RELEASE, tag)
        )

    def _obey(self, message: Message, now: float, newest: int) -> None:
        if type(message) is Step:
            if self._live:
                self._changes.subscribe(message.provider, now)
            self._follow(message, now, newest)
        elif type(message) is Wait:
            self._changes.subscribe(message.provider, now)
        elif type(message) is Stop:
            if message.status == REFUSED:
                raise Abandoned(f"the orchestrator refuses this device: {message.reason}")
            self._state.status = message.status
        elif type(message) is Skip:
            self._clock.skip(message.step, message.names, now)
        else:
            self._state.discard("unexpected type")

    def _follow(self, step: Step, now: float, newest: int) -> None:
        state = self._state
        is_new = step.step > self._step
        if is_new and self._has_kills and state.name in state.swarm.plan.at("kill", step.step):
            state.status = KILLED
            return
        self._clock.before_step(step.step, now)
        if not is_new:
            return
        if not self._update_neighbours(step):
            state.discard("step of an unknown epoch")
            self._hello()  # which fetches it whole
            return
        self._step, state.step, state.epoch = step.step, max(step.step, state.step), step.epoch
        if step.keys and state.rule.party_keys:
            state.rule.party_keys.public.update(step.keys)
        new_members = step.members or step.joined or step.left or step.keys
        if new_members or step.gained or step.lost:
            changed_at = step.step if new_members else None
            state.work.links.append(
                LinkUpdate(
                    step.gained, step.lost, step.left, step.keys, bool(step.members), changed_at
                )
            )
        if step.step >= newest:
            self._clock.on_step(step.step, now)

    def _update_neighbours(self, step: Step) -> bool:
        """False if the step is not for us, or tells only what changed since one that never came."""
        state = self._state
        if step.members is not None:
            if state.name not in step.members:
                return False
            since = step.since or (0,) * len(step.members)
            self._set_members(step.members, dict(zip(step.members, since, strict=False)))
            state.neighbours = []
        elif step.step != self._step + 1 or not state.members:
            return False
        elif step.joined or step.left:
            self._change_members(step)
        if step.gained or step.lost or step.left:
            self._change_neighbours(step)
        return True

    def _change_members(self, step: Step) -> None:
        joined_at, left = dict(self._state.joined_at), set(step.left)
        members = [name for name in self._state.members if name not in left]
        for name in left:
            joined_at.pop(name, None)
        for name in sorted(step.joined, key=step.joined.__getitem__):
            members.insert(step.joined[name], name)
            joined_at[name] = step.step
        self._set_members(tuple(members), joined_at)

    def _set_members(self, members: tuple[str, ...], joined_at: dict[str, int]) -> None:
        self._state.members, self._state.joined_at = members, joined_at
        self._ranks = dict(zip(members, range(len(members)), strict=True))

    def _change_neighbours(self, step: Step) -> None:
        """They stay in the members' order, so that sums are the same in every run."""
        changed, ranks = {*step.left, *step.lost, *step.gained}, self._ranks
        neighbours = [name for name in self._state.neighbours if name not in changed]
        for name in step.gained:
            if name in ranks:
                insort(neighbours, name, key=ranks.__getitem__)
        self._state.neighbours = neighbours
