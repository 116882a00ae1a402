"""The orchestrator's side of the protocol, with no I/O: messages and the time in, messages out."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

from med_wire.events import (
    DeviceEnrolled,
    DevicesAwaited,
    DevicesDue,
    DeviceWithdrawn,
    StepFinished,
    Warned,
)
from med_wire.journal import Discards, Log, Sparingly
from med_wire.messages import (
    LEFT,
    ORCHESTRATOR,
    PROVIDER,
    REFUSED,
    WITHDRAWN,
    Alarm,
    Done,
    Goodbye,
    Hello,
    Message,
    Send,
    Skip,
    Stop,
    Stuck,
    Wait,
    digest_of_ids,
)
from med_wire.swarm import Swarm
from med_wire.version import mismatch
from mobility import Network
from orchestrator.members import Members
from orchestrator.roster import LEAD_STEPS, Roster
from orchestrator.step_reports import SlowWarnings, StepReports
from orchestrator.stop_rule import STOPPED, RunEnd, diverged
from orchestrator.topology import FailedLinks, Link
from orchestrator.updates import NeighbourUpdates


class RunPhase(Enum):
    GATHERING = auto()
    """No step has started in this life of the process. It collects hellos."""
    PLAYING = auto()
    """A step has started, and some members have not finished it."""
    RESTING = auto()
    """A step is over. Under a pace, the next waits for its time; else it follows at once."""
    AWAITING = auto()
    """The next step waits for a planned joiner, or for anyone if nobody is left."""
    ENDED = auto()


class Transition(Enum):
    START_STEP = auto()
    FINISH_STEP = auto()
    AWAIT = auto()
    END = auto()


TRANSITIONS = {
    RunPhase.GATHERING: {Transition.START_STEP: RunPhase.PLAYING, Transition.END: RunPhase.ENDED},
    RunPhase.PLAYING: {Transition.FINISH_STEP: RunPhase.RESTING, Transition.END: RunPhase.ENDED},
    RunPhase.RESTING: {
        Transition.START_STEP: RunPhase.PLAYING,
        Transition.AWAIT: RunPhase.AWAITING,
        Transition.END: RunPhase.ENDED,
    },
    RunPhase.AWAITING: {Transition.START_STEP: RunPhase.PLAYING, Transition.END: RunPhase.ENDED},
    RunPhase.ENDED: {},
}


class Coordinator:
    """Starts a step when every member has finished the last or has been dropped; or, under a pace,
    when it is time.

    Call `receive` with each message, and `tick` once the time reaches `wake_at`. A restarted
    one goes on from `first_step`, or from where the parties' hellos say that the run had got to.
    """

    def __init__(
        self, swarm: Swarm, network: Network, log: Log, now: float, first_step: int = 0
    ) -> None:
        self.phase = RunPhase.GATHERING
        self.step = first_step
        """The step that is being played, or else the next."""
        self.settled = 0
        """How many devices were settled in the last whole step."""
        self.outcome: RunEnd | None = None
        self.wake_at = now + swarm.patience
        self.roster = Roster(swarm)
        self._members = Members(swarm, network, log)
        self.topology, self.stop_rule = self._members.topology, self._members.stop_rule
        self._swarm, self._log = swarm, log
        self._lateness, self._discard = SlowWarnings(log), Discards(log)
        self._updates = NeighbourUpdates(self.roster, self._members.joined_at)
        self._failed_links = FailedLinks(swarm.deadline)
        self._cut: frozenset[Link] = frozenset()
        self._heard_at: dict[str, float] = {}
        self._reports = StepReports((), self._heard_at, now, swarm.deadline)
        self._absent = self.roster.absent(first_step, first=True)
        """Whom it waits for, while gathering or awaiting."""
        self._devices_step = 0
        self._steps_given = 1 if swarm.driven else math.inf
        self._stop_wanted = False
        self._warnings = Sparingly()
        self._fresh_keys: set[str] = set()
        self._next_step_at = -math.inf
        self._may_return_until = self._called_until = -math.inf

    @property
    def expecting(self) -> int:
        """How many messages it can let pile up. It reads most reports before the last has come,
        since every device then waits for it."""
        return 1 if self._swarm.pace else 7 * len(self._reports.pending) // 8 or 1

    @property
    def awaits_world(self) -> bool:
        """Whether a driven run has played every step that it was given."""
        return self.phase is RunPhase.RESTING and self.step >= self._steps_given

    def receive(self, message: Message, now: float) -> list[Send]:
        name, kind, reports = message.sender, type(message), self._reports
        playing = message.step == self.step and name in reports.pending
        if kind is Done and playing:
            reports.hear_done(message, now)
            if not reports.pending:
                return self._finish_step(now)
            if not self._swarm.pace:  # a step that is slow but moving gets more time
                self.wake_at = max(self.wake_at, now + self._swarm.deadline / 3)
        elif kind is Hello and (objection := self._objection(message)):
            return self._refuse(name, objection)
        elif kind is Hello and name == PROVIDER and self._swarm.live:
            return self._greet_provider(message)
        elif name not in self.roster:
            self._discard("unknown device")
        elif kind is Hello:
            return self._greet(message, now)
        elif kind is Goodbye and message.at_once:
            return self._let_go(name, now)
        elif kind is Stuck:
            names = reports.hear_stuck(message, now) if playing else message.awaited
            return [([name], Skip(ORCHESTRATOR, message.step, names))]
        elif kind not in (Done, Alarm, Goodbye):
            self._discard("unexpected type")
        elif not playing:
            if self._swarm.pace and name in self.roster.members:
                self._heard_at[name] = now  # it is late, but it runs
            else:
                self._discard("stale")
        elif kind is Goodbye:
            self.roster.leaving.setdefault(name, LEFT)
        else:
            self.step += 1
            return self.stop(diverged(message.step, message.reason))
        return []

    def tick(self, now: float) -> list[Send]:
        """The time that this state may take is up."""
        if self.phase is RunPhase.RESTING:
            return self._start_or_await(now)
        if self.phase is not RunPhase.PLAYING:
            if self._swarm.waits_for_ever and not (self.roster.members or self.roster.waiting):
                self.wake_at = now + self._swarm.patience
                return []
            for name in sorted(self._absent):
                self._drop(name, "never said hello", now)
            return self._start_step(now)
        sends = self._drop_the_silent(now)
        if self._swarm.pace or not self._reports.pending:
            sends += self._finish_step(now)
        return sends

    def admit(self, notice: Mapping[str, Any], now: float) -> list[Send]:
        """Take in the operator's notice that a device is enrolled, or its key withdrawn."""
        roster, name, key = self.roster, notice.get("id"), notice.get("key") or ""
        if notice.get("stop"):
            return self.finish()
        if (
            not isinstance(name, str)
            or not name
            or name.startswith(" ")
            or not isinstance(key, str)
        ):
            self._warn("an admission has no usable id or key")
        elif notice.get("withdrawn"):
            if name in roster:
                roster.keys = {**roster.keys, name: None}
                roster.leaving[name] = WITHDRAWN
                self._absent.discard(name)
                DeviceWithdrawn(self.step, name).write(self._log)
        elif self.topology.enrol(name, notice.get("seat")):
            roster.keys = {**roster.keys, name: key}
            self._fresh_keys.add(name)
            DeviceEnrolled(self.step, name, notice.get("seat")).write(self._log)
        else:
            self._warn(f"cannot enrol {name}: the network has no such seat")
        return [self._wait(PROVIDER)] if roster.provider else []

    def finish(self) -> list[Send]:
        """End the market for good, once the step in hand is over."""
        self._stop_wanted = True
        return [] if self.outcome or self.phase is RunPhase.PLAYING else self.stop(STOPPED)

    def resume(self, now: float) -> list[Send]:
        """The network and the plan now have the step for which it `awaits_world`."""
        self._steps_given = self.step + 1
        return self._rest(now)

    def look_ahead(self) -> None:
        """Move the devices for the next step while they are busy with this one."""
        if self.phase is RunPhase.PLAYING and not self._swarm.driven:
            self.topology.move_to(self.step + 1)

    def stop(self, outcome: RunEnd) -> list[Send]:
        self._move(Transition.END)
        self.outcome, roster = outcome, self.roster
        members = self.topology.in_order(roster.members)
        self._members.end(outcome, self.step, members)
        others = [*roster.waiting, *roster.without_terms, *([PROVIDER] if roster.provider else [])]
        return [([*members, *others], Stop(ORCHESTRATOR, self.step, outcome.status))]

    def _move(self, move: Transition) -> None:
        self.phase = TRANSITIONS[self.phase][move]

    def _warn(self, message: str) -> None:
        Warned(step=self.step, message=message).write(self._log)

    def _wait(self, name: str) -> Send:
        roster = self.roster
        if name == PROVIDER:
            return [name], Wait(ORCHESTRATOR, self.step, keys=roster.keys)
        return [name], Wait(ORCHESTRATOR, self.step, provider=roster.provider)

    def _objection(self, hello: Hello) -> str | None:
        """0.2 names no swarm."""
        if hello.swarm not in ("", self._swarm.tag):
            return "their swarm.json files name different games, algorithms or terms"
        return mismatch(*hello.release)

    def _refuse(self, name: str, objection: str) -> list[Send]:
        if name not in self.roster and name != PROVIDER:
            self._discard("unknown device")
            return []
        if self._warnings(name):
            self._warn(f"refused {'the provider' if name == PROVIDER else name}: {objection}")
        return [([name], Stop(ORCHESTRATOR, self.step, REFUSED, objection))]

    def _let_go(self, name: str, now: float) -> list[Send]:
        """A device was stopped, and has said so."""
        self.roster.waiting.pop(name, None)
        self.roster.without_terms.pop(name, None)
        if name not in self.roster.members:
            return []
        was_awaited = name in self._reports.pending
        sends = self._drop(name, LEFT, now, planned=True)
        return (
            sends + self._finish_step(now) if was_awaited and not self._reports.pending else sends
        )

    def _greet_provider(self, hello: Hello) -> list[Send]:
        roster = self.roster
        if self.phase is RunPhase.GATHERING:
            self._devices_step = max(self._devices_step, hello.step)
        moved, roster.provider = hello.address != roster.provider, hello.address
        return [self._wait(name) for name in (PROVIDER, *(roster.without_terms if moved else ()))]

    def _greet(self, hello: Hello, now: float) -> list[Send]:
        name, roster, swarm = hello.sender, self.roster, self._swarm
        if swarm.own_clocks:  # the devices count on while it is away
            self._devices_step = max(self._devices_step, hello.step)
        member, playing = roster.members.get(name), name in self._reports.pending
        if member and (member.boot, member.address) == (hello.boot, hello.address):
            if swarm.pace or not playing:
                self._heard_at[name] = now
            # It has time to say hello, so its step, or its answer, may have been lost.
            return [self._updates.whole(name) if playing else self._wait(name)]
        if status := roster.refusal(hello, self.step):
            return [([name], Stop(ORCHESTRATOR, self.step, status))]
        sends = self._drop(name, "restarted", now) if member else []
        is_new = name not in roster.waiting and name not in roster.without_terms
        if hello.ready:
            roster.waiting[name] = hello
            roster.without_terms.pop(name, None)
        elif name not in roster.waiting or roster.waiting[name].boot != hello.boot:
            roster.waiting.pop(name, None)
            roster.without_terms[name] = hello
        if playing and not self._reports.pending:
            return [*sends, self._wait(name), *self._finish_step(now)]
        if self.phase in (RunPhase.GATHERING, RunPhase.AWAITING):
            return self._gather(hello, is_new, now)
        return [*sends, self._wait(name)]

    def _gather(self, hello: Hello, is_new: bool, now: float) -> list[Send]:
        gathering, roster, swarm = self.phase is RunPhase.GATHERING, self.roster, self._swarm
        if gathering and hello.step > self.step:
            self.step = hello.step
            self._absent = roster.absent(self.step, first=True)
        if hello.ready:
            self._absent.discard(hello.sender)
            if not self._absent:
                return self._start_step(now)
        if is_new and gathering:
            # Once the run is under way, all who are alive say hello within a deadline.
            self.wake_at = now + (swarm.deadline if self.step else swarm.patience)
        return [self._wait(hello.sender)]

    def _drop(self, name: str, why: str, now: float, planned: bool = False) -> list[Send]:
        """Returns the word that frees its neighbours, if they may be waiting for it."""
        planned = planned or name in self._swarm.plan.at("kill", self.step)
        reports, was_member = self._reports, name in self.roster.members
        self.roster.drop(name)
        self._heard_at.pop(name, None)
        reports.strike_out(name)
        if not planned:
            self._may_return_until = now + self._swarm.patience
        self._members.drop(self.step, name, why, planned)
        if self.phase is not RunPhase.PLAYING or not was_member:
            return []
        held_up = [other for other in self._updates.neighbours(name) if other in reports.pending]
        return [(held_up, Skip(ORCHESTRATOR, self.step, (name,)))]

    def _drop_the_silent(self, now: float) -> list[Send]:
        swarm, reports = self._swarm, self._reports
        allowed = max(reports.deadline, 3 * (swarm.pace or 0))
        start = -math.inf if swarm.pace else reports.started_at
        heard_at = {name: max(self._heard_at[name], start) for name in reports.awaited()}
        silent = sorted(name for name, at in heard_at.items() if at + allowed <= now)
        later = [at + allowed for at in heard_at.values() if at + allowed > now]
        self.wake_at = min(later, default=now + allowed)
        unplanned = set(silent).difference(swarm.plan.at("kill", self.step))
        most = 2 * len(unplanned) > len(self.roster.members)
        if most and now - max(heard_at[name] for name in unplanned) < swarm.patience:
            # The fault is then likelier ours: a cut link, say.
            if not swarm.pace:
                message = f"{len(unplanned)} devices are silent; waiting up to {swarm.patience:g} s"
                self._warn(message)
            return []
        whys = {name: f"silent for {now - heard_at[name]:.1f} s" for name in silent}
        return [send for name, why in whys.items() for send in self._drop(name, why, now)]

    def _finish_step(self, now: float) -> list[Send]:
        self._move(Transition.FINISH_STEP)
        swarm, reports = self._swarm, self._reports
        self.settled = reports.settled
        missed = reports.missed_links() if reports.notable else set()
        if missed and not swarm.pace:
            self._failed_links.add(missed, now)
            self._warn(f"{len(missed)} links carried nothing")
        if slow := dict.fromkeys(reports.pending) if swarm.pace else reports.slow:
            self._lateness.slow(self.step, slow, len(self.roster.members))
        if any(done.wants_epoch for done in reports.notable):
            self._members.epoch = None
        outcome = self._judge(missed, now)
        if swarm.logs_step(self.step):
            StepFinished(self.step, len(self._updates.links), self.settled).write(self._log)
        reports.pending.clear()
        self.step += 1
        if outcome or self._stop_wanted:
            return self.stop(outcome or STOPPED)
        return self._rest(now)

    def _rest(self, now: float) -> list[Send]:
        if self.awaits_world:
            self.wake_at = math.inf
            return []
        if called := self.roster.call(self.step):
            DevicesDue(self.step, called).write(self._log)
            self._called_until = now + self._swarm.deadline + LEAD_STEPS * (self._swarm.pace or 0)
        self.wake_at = self._next_step_at
        return [] if now < self.wake_at else self._start_or_await(now)

    def _judge(self, missed: set[Link], now: float) -> RunEnd | None:
        """Only links that carried their messages count. A step from which some were absent
        neither brings the end nearer nor, if the rest were settled, puts it off."""
        roster, reports = self.roster, self._reports
        steady = self._members.epoch is not None and not roster.waiting and not roster.leaving
        if self._swarm.pace and now < self._called_until and roster.awaits_called:
            steady = False  # no step waits for it, but the end does
        present = len(roster.members) - len(reports.pending)
        settled = steady and self.settled == present and len(reports.terms) <= 1
        if settled and reports.counted:
            settled = reports.counted == {digest_of_ids(roster.members)}
        links = self.topology.without(self._updates.links, missed, reports.pending)
        if self._swarm.pace and 2 * len(links) < len(self._updates.links):
            self._lateness.hurried(self.step)
        thinned = bool(self._cut or missed or reports.pending)
        may_heal = not steady or thinned or now < self._may_return_until
        absences = settled and reports.pending
        return self.stop_rule.verdict(self.step, links, None if absences else settled, may_heal)

    def _start_or_await(self, now: float) -> list[Send]:
        swarm, roster = self._swarm, self.roster
        self._absent = set() if swarm.pace else roster.absent(self.step, first=False)
        if self._absent or not (roster.members or roster.waiting or self._may_be_empty()):
            self._move(Transition.AWAIT)
            DevicesAwaited(self.step, sorted(self._absent)).write(self._log)
            self.wake_at = now + (swarm.deadline if swarm.live and self._absent else swarm.patience)
            return []
        return self._start_step(now)

    def _may_be_empty(self) -> bool:
        """Whether the run goes on through a time at which, by the plan, nobody is there."""
        swarm = self._swarm
        if swarm.live and self.roster.joins_remain(self.step):
            return bool(self.roster.provider)
        nobody = not swarm.present(self.step + 1)
        return nobody and (swarm.steps is not None or self.roster.joins_remain(self.step))

    def _start_step(self, now: float) -> list[Send]:
        swarm, roster, topology = self._swarm, self.roster, self.topology
        self.step = max(self.step, self._devices_step, *(h.step for h in roster.waiting.values()))
        sends = self._change_members(now)
        if not roster.members and swarm.waits_for_ever:
            self._await_anyone(now)
            return sends
        if not roster.members and not self._may_be_empty():
            unheard = swarm.live and not roster.provider
            reason = "the provider never said hello" if unheard else "no device is left"
            return sends + self.stop(RunEnd("failed", "deserted", reason))
        self._move(Transition.START_STEP)
        deadline = swarm.deadline_of(self.step)
        self._reports = StepReports(roster.members, self._heard_at, now, deadline)
        if swarm.pace:
            late = now > self._next_step_at + swarm.pace / 4  # the next is then not hurried
            self._next_step_at = (now if late else self._next_step_at) + swarm.pace
        self.wake_at = self._next_step_at if swarm.pace else now + deadline * bool(roster.members)
        topology.move_to(self.step)
        self._cut = self._failed_links.cut(now)
        assert self._members.epoch is not None
        links = topology.links(self._cut)
        return sends + self._updates.advance(
            self.step, self._members.epoch, topology.members, links
        )

    def _await_anyone(self, now: float) -> None:
        if self.phase is RunPhase.RESTING:
            self._move(Transition.AWAIT)
        self._absent, self.wake_at = set(), now + self._swarm.patience

    def _change_members(self, now: float) -> list[Send]:
        """Let go and let in, and start an epoch if anything calls for one."""
        roster = self.roster
        sends: list[Send] = []
        for name, status in roster.departures(self.step):
            if name in roster.members or name in roster.waiting:
                sends.append(([name], Stop(ORCHESTRATOR, self.step, status)))
                roster.dismiss(name, status)
            if name in roster.members:
                self._drop(name, status, now, planned=True)
        # Members learn a new key in one step, and only in the next does its holder call on them.
        held, self._fresh_keys = self._fresh_keys if roster.members else set(), set()
        joined = roster.admit(self.step, held)
        self._heard_at.update(dict.fromkeys(joined, now))
        self._members.admit(self.step, joined)
        return sends
