"""The orchestrator's side of the protocol, with no I/O: messages and the time in, messages out."""

import math
from dataclasses import asdict

from med_wire.journal import Discards, Log
from med_wire.messages import ORCHESTRATOR, Alarm, Done, Hello, Message, Send, Stop, Wait
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.bulletin import Bulletin
from orchestrator.referee import Outcome, Referee, diverged
from orchestrator.roster import Outages, Roster
from orchestrator.topology import Topology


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
        self._bulletin: Bulletin | None = None
        """None until the first step has started."""
        self._started_at = now
        self._shaken = True
        """Whether the next step starts a new epoch."""
        self._pending: set[str] = set()
        self._absent = self.roster.due(0, first=True)
        self._settling = 0
        self._missed: set[tuple[str, str]] = set()
        self._cut: frozenset[tuple[str, str]] = frozenset()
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
            if message.missed and self._bulletin:
                silent = set(self._bulletin.neighbours(name)).intersection(message.missed)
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
        name, roster, bulletin = hello.sender, self.roster, self._bulletin
        member = roster.members.get(name)
        wait: list[Send] = [([name], Wait(ORCHESTRATOR, self.step))]
        if member and (member.boot, member.address) == (hello.boot, hello.address):
            # It has time to say hello, so its step, or its answer, may have been lost.
            return [bulletin.whole(name)] if bulletin and name in self._pending else wait
        was_pending, is_new = name in self._pending, name not in roster.waiting
        if member:
            self._drop(name, "restarted", now)
        roster.waiting[name] = hello
        if self._pending:
            return wait
        if was_pending:
            return self._finish_step(now)
        if bulletin is None and hello.step > self.step:
            self.step = hello.step
            self._absent = roster.due(self.step, first=True)
        self._absent.discard(name)
        if not self._absent:
            return self._start_step(now)
        if is_new:
            # Once the run is under way, all who are alive say hello within a deadline.
            resuming = bulletin is None and self.step > 0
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
        assert self._bulletin
        links = self._bulletin.links
        self.settled = self._settling
        planned = self.step < swarm.last_fault
        steady = not (self._shaken or planned or self.roster.waiting)
        may_heal = not steady or now < self._may_return_until or bool(self._cut)
        outcome = self.referee.judge(links, steady and self.settled == len(members), may_heal)
        if swarm.logs_step(self.step):
            self._log("step", step=self.step, links=len(links), settled=self.settled)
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
            joined = joined if self._bulletin else []
            self._log("epoch", step=self.step, members=len(roster.members), joined=joined)
            self._shaken = False
        self._pending = set(roster.members)
        self._settling, self._missed = 0, set()
        self._started_at, self.wake_at = now, now + self._swarm.deadline_of(self.step)
        topology.move_to(self.step)
        self._cut = self._outages.cut(now)
        links = topology.links(self._cut)
        if self._bulletin and not new_epoch:
            return self._bulletin.advance(self.step, links)
        addresses = {name: roster.members[name].address for name in topology.members}
        self._bulletin = Bulletin(self.step, addresses, links)
        return list(map(self._bulletin.whole, addresses))
