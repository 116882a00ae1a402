"""The shared clock: a step starts when the orchestrator says so, and ends with its last round."""

import math
from collections.abc import Sequence

from med_agent.changes import Changes
from med_agent.clocks.exchange import Exchange, RetryTimer
from med_agent.state import DeviceState
from med_wire.events import EpochBegan, Warned
from med_wire.journal import Sparingly
from med_wire.messages import Alarm, Done, Goodbye, Message, Resend, Send, Silent, Stuck


class SharedClock:
    """A `StepClock` that plays the rule's rounds, and asks again for messages that do not come."""

    def __init__(self, state: DeviceState, changes: Changes, now: float) -> None:
        self.wake_at = math.inf
        self.in_step = False
        self._state, self._changes = state, changes
        self._swarm, self._rule, self._pace = state.swarm, state.rule, state.swarm.pace
        self._retry, self._warnings = RetryTimer(state.swarm.deadline), Sparingly()
        self._exchange = Exchange(state.rule)
        self._early: dict[tuple[str, int, int], Message] = {}
        self._epoch = -1
        self._started_at = self._ask_at = self._reported_at = now

    def expecting(self) -> int:
        """Under loss one, since any message may be a request; and under a pace one, since any may
        be the next step."""
        if self._retry.lossy or self._pace:
            return 1
        return self._exchange.outstanding() or 1

    def take_awaited(self, messages: list[Message], now: float) -> list[Message]:
        if not self.in_step:
            return messages
        others = self._exchange.hear(messages)
        if self._retry.tries:
            self._retry.recovered += len(messages) - len(others)
        self._go_on(self._exchange.advance(), now)
        return others

    def take(self, messages: list[Message], now: float) -> None:
        for message in self.take_awaited(messages, now):
            self._take_unawaited(message)

    def tick(self, now: float) -> None:
        exchange, state = self._exchange, self._state
        if self._pace:
            self._keep_pace(self._pace, now)
            return
        if now >= self._ask_at:
            self._ask_at = now + self._retry.next_wait(exchange.outstanding())
            state.work.sends += exchange.requests()
        if self.gives_address(now):
            self._reported_at = now
            awaited, withholding = tuple(exchange.awaited), exchange.withholding
            state.tell_orchestrator(
                Stuck(state.name, exchange.step, state.address, awaited, withholding)
            )
        self.wake_at = min(self._ask_at, self._report_at)

    def resume(self, now: float) -> None:
        if self.in_step and now > self._started_at:
            self.wake_at, self._reported_at = now, -math.inf

    def gives_address(self, now: float) -> bool:
        """One that is stuck in a step does too: it may be stuck because its address has changed."""
        return not self.in_step or now >= self._report_at

    def leave(self) -> None:
        pass  # the orchestrator tells the others

    def before_step(self, step: int, now: float) -> None:
        last = self._exchange
        if step == last.step == self._state.step and last.finished:
            self._report()  # the first report was lost
        elif step > self._state.step and not last.finished:
            last.give_up(last.neighbours)
            # The report is late, but without it a device that never finishes in time looks dead.
            self._go_on([], now)

    def on_step(self, step: int, now: float) -> None:
        state, pace = self._state, self._pace
        self._changes.apply(step)
        if state.epoch != self._epoch:
            self._begin_epoch()
        self._started_at = self._reported_at = now
        self.wake_at = self._ask_at = now + (pace / 4 if pace else self._retry.first_wait())
        self.in_step = True
        self._go_on(self._exchange.start(step, state.neighbours), now)
        if self._early:
            early, self._early = self._early, {}
            self.take(list(early.values()), now)

    def skip(self, step: int, names: Sequence[str], now: float) -> None:
        if self._exchange.step == step and self.in_step:
            self._go_on(self._exchange.give_up(names), now)

    @property
    def _report_at(self) -> float:
        """When it next tells the orchestrator that it is stuck."""
        swarm = self._swarm
        return self._reported_at + min(swarm.deadline_of(self._state.step), swarm.patience) / 4

    def _take_unawaited(self, message: Message) -> None:
        exchange, discard = self._exchange, self._state.discard
        if type(message) not in (Resend, Silent) and type(message) not in self._rule.rounds:
            discard("unexpected type")
        elif message.step > exchange.step:
            self._keep_early(message)
        elif type(message) is Resend:
            if message.step == exchange.step:
                self._state.work.sends += exchange.repeat(message)
        elif message.step < exchange.step or message.sender in exchange.missed:
            discard("stale")
            self._retry.needless += 1
        elif message.sender not in exchange.neighbours:
            discard("not a neighbour")
        elif type(message) is not Silent and not self._rule.fits(message):
            discard("does not fit this epoch")
        else:
            discard("duplicate")
            self._retry.needless += 1

    def _keep_early(self, message: Message) -> None:
        """A neighbour can be one step ahead of us. If more than that comes, the oldest goes."""
        kind = message.round if type(message) is Silent else self._rule.rounds.get(type(message), 0)
        self._early[message.sender, kind, message.step] = message
        if len(self._early) > min(3 * max(self._swarm.size, len(self._state.members)), 4096):
            del self._early[next(iter(self._early))]
            self._state.discard("too many early messages")

    def _keep_pace(self, pace: float, now: float) -> None:
        """Ask again after a quarter of the step, send round two by half of it, and finish by
        three quarters."""
        exchange = self._exchange
        quarters = max(1, round(4 * (now - self._started_at) / pace))
        self.wake_at = max(now, self._started_at + (quarters + 1) * pace / 4)
        if quarters >= 3:
            self._go_on(exchange.give_up(exchange.neighbours), now)
        elif quarters == 2 and exchange.withholding:
            self._go_on(exchange.give_up(exchange.awaited), now)
        else:
            self._state.work.sends += exchange.requests()

    def _begin_epoch(self) -> None:
        rule, state = self._rule, self._state
        self._epoch = state.epoch
        rule.joined_at, rule.wants_epoch = state.joined_at, False
        rule.begin(state.members)
        state.log(EpochBegan(state.step, len(state.members)))
        if rule.secret:
            state.work.epoch_keys.append((state.epoch, rule.secret))

    def _go_on(self, sends: list[Send], now: float) -> None:
        state, exchange = self._state, self._exchange
        state.work.sends += sends
        if not exchange.finished:
            return
        self.in_step, self.wake_at, state.hello_at = False, math.inf, now + state.rest
        if exchange.missed and (not self._pace or self._warnings("no answer")):
            silent = ", ".join(exchange.missed)
            state.log(Warned(step=exchange.step, message=f"no answer from {silent}"))
        if self._swarm.logs_step(exchange.step):
            state.steps.record(state.stepped(exchange.step, exchange.neighbours))
        self._report()

    def _report(self) -> None:
        state, rule, exchange, step = self._state, self._rule, self._exchange, self._exchange.step
        if rule.diverging or rule.stuck:
            state.log(Warned(step=step, message=rule.stuck or "the supply is diverging"))
            state.tell_orchestrator(Alarm(state.name, step, rule.stuck or ""))
            return
        if self._swarm.leave and state.name in self._swarm.plan.at("leave", step + 1):
            state.tell_orchestrator(Goodbye(state.name, step))
        harmed = bool(exchange.missed) and not rule.paced
        settled, wants_epoch = bool(rule.settled) and not harmed, bool(rule.wants_epoch) or harmed
        missed, terms = tuple(exchange.missed), self._changes.terms_applied
        state.tell_orchestrator(Done(state.name, step, settled, missed, wants_epoch, terms))
