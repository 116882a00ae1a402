"""The orchestrator's side of the protocol, with no I/O: messages and the time in, messages out."""

import math
from dataclasses import asdict

from med_wire.journal import Discards, Log
from med_wire.messages import ORCHESTRATOR, Alarm, Done, Hello, Message, Send, Step, Stop, Wait
from med_wire.swarm import Swarm
from mobility import Network
from mobility.arrays import Ints
from orchestrator.referee import Outcome, Referee, diverged
from orchestrator.roster import Outages, Roster
from orchestrator.topology import Topology, neighbour_lists


class Clock:
    """Starts a step when every member has finished the last one, or has been dropped.

    Call `receive` with each message, and `tick` once the time reaches `wake_at`. It stores nothing:
    a restarted clock learns from the devices' hellos where the run had got to.
    """

    def __init__(self, swarm: Swarm, network: Network, log: Log, now: float) -> None:
        self.step = 0
        self.settled = 0
        """How many devices were settled in the last whole step."""
        self.outcome: Outcome | None = None
        self.wake_at = now + swarm.patience
        self.roster = Roster(swarm)
        self.topology = Topology(network)
        self.referee = Referee(self.topology)
        self._swarm, self._log = swarm, log
        self._discard = Discards(log)
        self._outages = Outages(swarm.deadline)
        self._epoch: int | None = None
        self._shaken = True
        """Whether the next step starts a new epoch."""
        self._pending: set[str] = set()
        self._absent = self.roster.due(0, first=True)
        self._settling = 0
        self._missed: set[tuple[str, str]] = set()
        self._links: Ints | None = None
        self._neighbours: dict[str, list[str]] = {}
        self._may_return_until = -math.inf

    @property
    def expecting(self) -> int:
        """How many messages must come before the step can end."""
        return max(1, len(self._pending))

    def receive(self, message: Message, now: float) -> list[Send]:
        name = message.sender
        if name not in self.roster:
            self._discard("unknown device")
        elif type(message) is Hello:
            return self._greet(message, now)
        elif type(message) not in (Done, Alarm):
            self._discard("unexpected type")
        elif message.step != self.step or name not in self._pending:
            self._discard("stale")
        elif type(message) is Done:
            self._pending.remove(name)
            self._settling += message.settled
            self.wake_at = max(self.wake_at, now + self._swarm.deadline / 3)  # slow, but moving
            if message.missed:
                silent = set(self._neighbours[name]).intersection(message.missed)
                self._missed.update((min(name, other), max(name, other)) for other in silent)
            return [] if self._pending else self._finish_step(now)
        else:
            self.step += 1
            return self.stop(diverged(message.step))
        return []

    def tick(self, now: float) -> list[Send]:
        """A deadline has passed: go on without those who have not answered."""
        if not self._pending:
            for name in sorted(self._absent):
                self._drop(name, "never said hello", now)
            return self._start_step(now)
        swarm, waited = self._swarm, now - self._started_at
        unplanned = [name for name in self._pending if (name, self.step) not in swarm.kill]
        if 2 * len(unplanned) > len(self.roster.members) and waited < swarm.patience:
            # When most are silent, the fault is likelier ours: a stalled machine, or a cut link.
            message = f"{len(unplanned)} devices are silent; waiting up to {swarm.patience:g} s"
            self._log("warning", step=self.step, message=message)
            self.wake_at = now + swarm.deadline
            return []
        for name in sorted(self._pending):
            self._drop(name, f"silent for {waited:.1f} s", now)
        return self._finish_step(now)

    def look_ahead(self) -> None:
        """Move the devices for the next step while they are busy with this one."""
        if self._pending:
            self.topology.move_to(self.step + 1)

    def stop(self, outcome: Outcome) -> list[Send]:
        self.outcome = outcome
        roster = self.roster
        members = [name for name in self._swarm.ids if name in roster.members]
        self._log(
            "end", **asdict(outcome), steps=self.step, members=members, dropped=roster.dropped
        )
        return [([*members, *roster.waiting], Stop(ORCHESTRATOR, self.step, outcome.status))]

    def _greet(self, hello: Hello, now: float) -> list[Send]:
        name, roster = hello.sender, self.roster
        member = roster.members.get(name)
        wait: list[Send] = [([name], Wait(ORCHESTRATOR, self.step))]
        if member and (member.boot, member.address) == (hello.boot, hello.address):
            # It has time to say hello, so its step, or its answer, may have been lost.
            return [self._step_for(name, whole=True)] if name in self._pending else wait
        was_pending, is_new = name in self._pending, name not in roster.waiting
        if member:
            self._drop(name, "restarted", now)
        roster.waiting[name] = hello
        if self._pending:
            return wait
        if was_pending:
            return self._finish_step(now)
        if self._epoch is None and hello.step > self.step:
            self.step = hello.step
            self._absent = roster.due(self.step, first=True)
        self._absent.discard(name)
        if not self._absent:
            return self._start_step(now)
        if is_new:
            # Once the run is under way, all who are alive say hello within a deadline.
            resuming = self._epoch is None and self.step > 0
            self.wake_at = now + (self._swarm.deadline if resuming else self._swarm.patience)
        return wait

    def _drop(self, name: str, why: str, now: float) -> None:
        self.roster.drop(name, self.step)
        self._pending.discard(name)
        self._shaken = True
        if (name, self.step) not in self._swarm.kill:
            self._may_return_until = now + self._swarm.patience
        self._log("dropped", step=self.step, id=name, why=why)

    def _finish_step(self, now: float) -> list[Send]:
        swarm, members = self._swarm, self.roster.members
        if failed := {link for link in self._missed if link[0] in members and link[1] in members}:
            self._outages.add(failed, now)
            self._shaken = True
            self._log("warning", step=self.step, message=f"{len(failed)} links carried nothing")
        assert self._links is not None
        self.settled = self._settling
        planned = self.step < swarm.last_fault
        steady = not (self._shaken or planned or self.roster.waiting)
        may_heal = not steady or now < self._may_return_until or bool(self._cut)
        outcome = self.referee.judge(self._links, steady and self.settled == len(members), may_heal)
        if swarm.logs_step(self.step):
            self._log("step", step=self.step, links=len(self._links), settled=self.settled)
        self.step += 1
        if outcome is None and self.step >= swarm.max_iterations:
            outcome = self.referee.out_of_steps(self.step)
        if outcome:
            return self.stop(outcome)
        self._absent = self.roster.due(self.step, first=False)
        if self._absent or not (members or self.roster.waiting):
            self._log("awaiting", step=self.step, ids=sorted(self._absent))
            self.wake_at = now + swarm.patience
            return []
        return self._start_step(now)

    def _start_step(self, now: float) -> list[Send]:
        roster, topology = self.roster, self.topology
        self.step = max([self.step, *(hello.step for hello in roster.waiting.values())])
        joined = roster.admit(self.step)
        if not roster.members:
            return self.stop(Outcome("failed", "deserted", "no device is left"))
        new_epoch = self._shaken or bool(joined)
        if new_epoch:
            topology.admit(roster.members)
            self.referee = Referee(topology)
            joined = [] if self._epoch is None else joined
            self._log("epoch", step=self.step, members=len(roster.members), joined=joined)
            self._epoch, self._shaken = self.step, False
        self._pending = set(roster.members)
        self._settling, self._missed = 0, set()
        self._started_at, self.wake_at = now, now + self._swarm.deadline_of(self.step)
        topology.move_to(self.step)
        self._cut = self._outages.cut(now)
        return self._publish(topology.links(self._cut), new_epoch)

    def _publish(self, links: Ints, new_epoch: bool) -> list[Send]:
        members, before = self.topology.members, self._neighbours
        assert self._epoch is not None
        plain = Step(ORCHESTRATOR, self.step, self._epoch, None, None)
        if links is self._links and not new_epoch:
            return [(members, plain)]
        self._links = links
        now = self._neighbours = dict(zip(members, neighbour_lists(members, links), strict=True))
        if new_epoch:
            self._addresses = {name: hello.address for name, hello in self.roster.members.items()}
            return [self._step_for(name, whole=True) for name in members]
        unchanged = [name for name in members if now[name] == before[name]]
        changed = [self._step_for(name) for name in members if now[name] != before[name]]
        return [*changed, (unchanged, plain)]

    def _step_for(self, name: str, whole: bool = False) -> Send:
        assert self._epoch is not None
        addresses = self._addresses
        neighbours = {other: addresses[other] for other in self._neighbours[name]}
        members = self.topology.members if whole else None
        return [name], Step(ORCHESTRATOR, self.step, self._epoch, members, neighbours)
