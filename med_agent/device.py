"""A device's side of the protocol, with no I/O: messages and the time in, messages out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from med_agent.changes import Changes
from med_agent.exchange import Exchange
from med_agent.history import History
from med_agent.retry import RetryTimer
from med_agent.rules import Rule
from med_wire.changes import NewChanges
from med_wire.exits import Abandoned
from med_wire.journal import Discards, Sparingly
from med_wire.messages import (
    KILLED,
    ORCHESTRATOR,
    PROVIDER,
    Alarm,
    Done,
    Goodbye,
    Hello,
    Message,
    Resend,
    Send,
    Skip,
    Step,
    Stop,
    Stuck,
    Subscribe,
    Terms,
    Wait,
)
from med_wire.view import View

_TO_ORCHESTRATOR = (ORCHESTRATOR,)
_FIRST_REST = 0.02
"""Seconds before a device that lacks the terms asks again. They double each time."""


@dataclass(frozen=True)
class Host:
    """What a device asks of whatever runs it."""

    follow: Callable[[Step], None]
    """Hears each step that is about to be played, to open and close links."""
    find_provider: Callable[[str], None]
    """Hears the provider's address."""
    keep_key: Callable[[int, bytes], None]
    """Hears each epoch and the rule's secret for it, which an audit of a capture needs."""
    new_changes: NewChanges


class Device:
    """Call `receive_all` with what comes, and `tick` once the time reaches `wake_at`."""

    def __init__(self, rule: Rule, address: str, boot: str, now: float, host: Host) -> None:
        self.rule = rule
        self.address = address
        self.status: str | None = None
        """How its part in the run ended, once it has."""
        self.wake_at = now
        self._swarm = swarm = rule.swarm
        self._boot, self._host = boot, host
        self._history = History(rule.log)
        self._discard, self._warnings = Discards(rule.log), Sparingly()
        self._retry = RetryTimer(swarm.deadline)
        self._view = View()
        self._changes = Changes(rule, self._history, host.new_changes) if swarm.live else None
        self._exchange: Exchange | None = None
        self._early: dict[tuple[str, type, int], Message] = {}
        self._epoch = -1
        self._provider = ""
        self._started_at = self._heard_at = now
        self._ask_at = self._reported_at = self._subscribe_at = now
        self._longest_rest = min(swarm.deadline, swarm.patience) / 5
        self._rest = min(_FIRST_REST, self._longest_rest) if swarm.live else self._longest_rest

    @property
    def steps(self) -> int:
        """One more than the last step started."""
        return self._view.step + 1

    @property
    def idle(self) -> bool:
        """Whether it is waiting for the orchestrator, and not for its neighbours."""
        return self._exchange is None or self._exchange.finished

    @property
    def expecting(self) -> int:
        """How many messages it can let pile up. Under loss none, since any may be a request, and
        under a pace none, since any may be the next step."""
        if self._exchange is None or self._retry.lossy or self._swarm.pace:
            return 1
        return self._exchange.outstanding or 1

    def receive_all(self, messages: list[Message], now: float) -> list[Send]:
        """Take in messages that came together. Of several steps, only the newest is played."""
        exchange, others = self._exchange, messages
        sends: list[Send] = []
        if exchange and not exchange.finished:
            others = exchange.hear(messages)
            if self._retry.tries:
                self._retry.recovered += len(messages) - len(others)
            sends = self._go_on(exchange, exchange.advance(), now)
        if len(others) == 1 and others[0].sender == ORCHESTRATOR:  # how nearly every step starts
            return sends + self._obey(others[0], now, newest=-1)
        if others and (orders := [message for message in others if message.sender == ORCHESTRATOR]):
            # These go first, as the rest may belong to a step that they start.
            newest = max([order.step for order in orders if type(order) is Step], default=-1)
            for order in orders:
                sends += self._obey(order, now, newest)
            rest = [message for message in others if message.sender != ORCHESTRATOR]
            return sends + self.receive_all(rest, now) if rest else sends
        for message in others:
            sends += self._handle(message, now)
        return sends

    def gives_address(self, now: float) -> bool:
        """Whether a `tick` now would tell the orchestrator where it is. One that is stuck in a
        step does too: it may be stuck because its address has changed."""
        exchange = self._exchange
        if exchange is None or exchange.finished:
            return True
        return now >= self._reported_at + self._between_reports(exchange)

    def tick(self, now: float) -> list[Send]:
        """Raises Abandoned once the orchestrator has been silent past the swarm's patience."""
        if now - self._heard_at > self._swarm.patience:
            raise Abandoned(f"no word from the orchestrator for {self._swarm.patience:g} s")
        exchange = self._exchange
        if exchange is None or exchange.finished:
            self.wake_at = now + self._rest
            self._rest = min(2 * self._rest, self._longest_rest)
            return self._hello()
        if self._swarm.pace:
            return self._keep_pace(exchange, self._swarm.pace, now)
        sends = []
        if now >= self._ask_at:
            self._ask_at = now + self._retry.next_wait(exchange.outstanding)
            sends = exchange.requests()
        between_reports = self._between_reports(exchange)
        if now >= self._reported_at + between_reports:
            self._reported_at = now
            awaited, withholding = tuple(exchange.awaited), exchange.withholding
            stuck = Stuck(self.rule.name, exchange.step, self.address, awaited, withholding)
            sends.append((_TO_ORCHESTRATOR, stuck))
        self.wake_at = min(self._ask_at, self._reported_at + between_reports)
        return sends

    def resume(self, now: float) -> None:
        """The process has not run for a while, so the orchestrator should hear that it lives."""
        if self.idle or now > self._started_at:
            self.wake_at, self._reported_at = now, -math.inf

    def end(self, status: str) -> None:
        """Log its last line. `status` stands unless the orchestrator gave one."""
        self.status = self.status or status
        self._history.end(self.status, self.steps, self.rule.supply)

    def _handle(self, message: Message, now: float) -> list[Send]:
        """A peer's message that the rounds are not waiting for."""
        exchange = self._exchange
        if message.sender == PROVIDER and type(message) is Terms and self._changes:
            return self._hear_terms(self._changes, message, now)
        if type(message) is not Resend and type(message) not in self.rule.rounds:
            self._discard("unexpected type")
        elif exchange is None or message.step > exchange.step:
            self._keep_early(message)
        elif type(message) is Resend:
            return exchange.repeat(message) if message.step == exchange.step else []
        elif message.step < exchange.step or message.sender in exchange.missed:
            self._discard("stale")
            self._retry.needless += 1
        elif message.sender not in exchange.neighbours:
            self._discard("not a neighbour")
        elif not self.rule.fits(message):
            self._discard("does not fit this epoch")
        else:
            self._discard("duplicate")
            self._retry.needless += 1
        return []

    def _between_reports(self, exchange: Exchange) -> float:
        return min(self._swarm.deadline_of(exchange.step), self._swarm.patience) / 4

    def _keep_pace(self, exchange: Exchange, pace: float, now: float) -> list[Send]:
        """Ask again after a quarter of the step, send round two by half of it, and finish by
        three quarters."""
        quarters = max(1, round(4 * (now - self._started_at) / pace))
        self.wake_at = max(now, self._started_at + (quarters + 1) * pace / 4)
        if quarters >= 3:
            return self._go_on(exchange, exchange.give_up(exchange.neighbours), now)
        if quarters == 2 and exchange.withholding:
            return self._go_on(exchange, exchange.give_up(exchange.awaited), now)
        return exchange.requests()

    def _hello(self) -> list[Send]:
        ready = self._changes is None or self._changes.ready
        hello = Hello(self.rule.name, self.steps, self.address, self._boot, ready)
        return [(_TO_ORCHESTRATOR, hello)]

    def _obey(self, message: Message, now: float, newest: int) -> list[Send]:
        self._heard_at, exchange = now, self._exchange
        if type(message) is Step:
            sends = self._start(message, now, newest)
            return self._renew(message.provider, now) + sends if self._changes else sends
        if type(message) is Wait:
            return self._renew(message.provider, now)
        if type(message) is Stop:
            self.status = message.status
        elif type(message) is not Skip:
            self._discard("unexpected type")
        elif exchange and exchange.step == message.step and not exchange.finished:
            return self._go_on(exchange, exchange.give_up(message.names), now)
        return []

    def _renew(self, provider: str, now: float) -> list[Send]:
        """Subscribe now and then, which mends any loss and finds a restarted provider."""
        if provider and provider != self._provider:
            self._provider, self._subscribe_at = provider, now
        changes = self._changes
        if changes and self._provider and (now >= self._subscribe_at or not changes.ready):
            return self._subscribe(changes.terms_heard if changes.ready else None, now)
        return []

    def _subscribe(self, known: int | None, now: float) -> list[Send]:
        self._host.find_provider(self._provider)
        self._subscribe_at = now + self._swarm.deadline / 2
        return [([PROVIDER], Subscribe(self.rule.name, self.steps, self.address, known))]

    def _hear_terms(self, changes: Changes, terms: Terms, now: float) -> list[Send]:
        was_ready = changes.ready
        try:
            changes.hear(terms)
        except ValueError:
            self._discard("bad changes")
            return []
        sends = self._subscribe(changes.terms_heard, now) if self._provider else []
        if changes.ready and not was_ready:
            self._rest = self._longest_rest
            sends += self._hello()
        return sends

    def _start(self, step: Step, now: float, newest: int) -> list[Send]:
        rule, view, last = self.rule, self._view, self._exchange
        if step.step <= view.step:
            return self._report(last) if last and step.step == last.step and last.finished else []
        if self._swarm.kill and rule.name in self._swarm.plan.at("kill", step.step):
            self.status = KILLED
            return []
        if last and not last.finished:
            last.give_up(last.neighbours)
            # The report is late, but without it a device that never finishes in time looks dead.
            return self._go_on(last, [], now) + self._start(step, now, newest)
        if (step.members is not None and rule.name not in step.members) or not view.follow(step):
            self._discard("step of an unknown epoch")
            return self._hello()  # which fetches it whole
        self._host.follow(step)
        if step.step < newest:
            return []
        if self._changes:
            self._changes.apply(step.step)
        if view.epoch != self._epoch:
            self._begin()
        exchange = self._exchange = Exchange(rule, step.step, view.neighbours)
        self._started_at = self._reported_at = now
        pace = self._swarm.pace
        self.wake_at = self._ask_at = now + (pace / 4 if pace else self._retry.first_wait())
        sends = self._go_on(exchange, exchange.start(), now)
        early, self._early = self._early, {}
        return sends + self.receive_all(list(early.values()), now) if early else sends

    def _begin(self) -> None:
        rule, view = self.rule, self._view
        self._epoch = view.epoch
        rule.joined_at, rule.wants_epoch = view.joined_at, False
        rule.begin(view.members)
        self._history.epoch(view.step, len(view.members))
        if rule.secret:
            self._host.keep_key(view.epoch, rule.secret)

    def _keep_early(self, message: Message) -> None:
        """A neighbour can be one step ahead of us. If more than that comes, the oldest goes."""
        self._early[message.sender, type(message), message.step] = message
        if len(self._early) > min(3 * max(self._swarm.size, len(self._view.members)), 4096):
            del self._early[next(iter(self._early))]
            self._discard("too many early messages")

    def _go_on(self, exchange: Exchange, sends: list[Send], now: float) -> list[Send]:
        if not exchange.finished:
            return [*sends]
        self._record(exchange)
        self.wake_at = now + self._rest
        return [*sends, *self._report(exchange)]

    def _record(self, exchange: Exchange) -> None:
        rule = self.rule
        if exchange.missed and (not self._swarm.pace or self._warnings("no answer")):
            silent = ", ".join(exchange.missed)
            rule.log("warning", step=exchange.step, message=f"no answer from {silent}")
        if self._swarm.logs_step(exchange.step):
            self._history.record(
                exchange.step, exchange.neighbours, rule.supply, rule.gap, bool(rule.settled)
            )

    def _report(self, exchange: Exchange) -> list[Send]:
        rule, step = self.rule, exchange.step
        stuck = rule.stuck
        if rule.diverging or stuck:
            rule.log("warning", step=step, message=stuck or "the supply is diverging")
            return [(_TO_ORCHESTRATOR, Alarm(rule.name, step, stuck or ""))]
        harmed = bool(exchange.missed) and not rule.paced
        done = Done(
            rule.name,
            step,
            settled=bool(rule.settled) and not harmed,
            missed=tuple(exchange.missed),
            wants_epoch=bool(rule.wants_epoch) or harmed,
            terms=self._changes.terms_applied if self._changes else 0,
        )
        if self._swarm.leave and rule.name in self._swarm.plan.at("leave", step + 1):
            return [(_TO_ORCHESTRATOR, Goodbye(rule.name, step)), (_TO_ORCHESTRATOR, done)]
        return [(_TO_ORCHESTRATOR, done)]
