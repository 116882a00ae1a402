"""A device's side of the protocol, with no I/O: messages and the time in, messages out."""

from collections.abc import Callable, Sequence

from med_agent.exchange import Exchange
from med_agent.history import History
from med_agent.retry import RetryTimer
from med_agent.rules import Rule
from med_wire.journal import Discards
from med_wire.messages import (
    ORCHESTRATOR,
    Alarm,
    Done,
    Hello,
    Message,
    Resend,
    Send,
    Step,
    Stop,
    Wait,
)
from med_wire.station import Abandoned

_TO_ORCHESTRATOR = (ORCHESTRATOR,)


class Device:
    """Call `receive` with each message, and `tick` once the time reaches `wake_at`.

    `keep_key` is given each captured epoch and the rule's secret for it, for the audit.
    """

    def __init__(
        self,
        rule: Rule,
        address: str,
        boot: str,
        now: float,
        keep_key: Callable[[int, bytes], None],
    ) -> None:
        self.rule = rule
        self.status: str | None = None
        """How the run ended, once it has."""
        self.steps = 0
        """One more than the last step started."""
        self.wake_at = now
        self._swarm = rule.swarm
        self.address, self._boot, self._keep_key = address, boot, keep_key
        self._history = History(rule.log)
        self._discard = Discards(rule.log)
        self._retry = RetryTimer(rule.swarm.deadline)
        self._epoch = -1
        self._neighbours: Sequence[str] = ()
        self._exchange: Exchange | None = None
        self._early: dict[tuple[str, type, int], Message] = {}
        self._started_at = self._heard_at = now

    @property
    def idle(self) -> bool:
        """Whether it is waiting for the orchestrator, and not for its neighbours."""
        return self._exchange is None or self._exchange.finished

    @property
    def expecting(self) -> int:
        """How many messages it can let pile up. Under loss none, since any may be a request."""
        if self._exchange is None or self._retry.lossy:
            return 1
        return max(1, self._exchange.outstanding)

    def receive(self, message: Message, now: float) -> list[Send]:
        exchange = self._exchange
        if exchange and message.step == exchange.step and exchange.hear(message):
            if self._retry.tries:
                self._retry.recovered += 1
            return self._go_on(exchange, exchange.advance(), now) if exchange.ready else []
        if message.sender == ORCHESTRATOR:
            return self._obey(message, now)
        if type(message) is not Resend and type(message) not in self.rule.rounds:
            self._discard("unexpected type")
        elif exchange is None or message.step > exchange.step:
            self._keep_early(message)
        elif type(message) is Resend:
            return exchange.repeat(message) if message.step == exchange.step else []
        elif message.step < exchange.step:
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

    def tick(self, now: float) -> list[Send]:
        """Raises Abandoned once the orchestrator has been silent past the swarm's patience."""
        exchange = self._exchange
        if exchange is None or exchange.finished:
            if now - self._heard_at > self._swarm.patience:
                raise Abandoned(f"no word from the orchestrator for {self._swarm.patience:g} s")
            self._rest(now)
            hello = Hello(self.rule.name, self.steps, self.address, self._boot)
            return [(_TO_ORCHESTRATOR, hello)]
        wait = self._retry.next_wait(exchange.outstanding)
        sends = exchange.requests() if now < self._give_up_at(exchange) else exchange.give_up()
        self.wake_at = min(now + wait, self._give_up_at(exchange))  # the open round may be new
        return self._go_on(exchange, sends, now)

    def _give_up_at(self, exchange: Exchange) -> float:
        """A third of the deadline for each round leaves a third to tell the orchestrator."""
        return self._started_at + self._swarm.deadline_of(exchange.step) * exchange.open_round / 3

    def _obey(self, message: Message, now: float) -> list[Send]:
        self._heard_at = now
        if type(message) is Stop:
            self.status = message.status
        elif type(message) is Step:
            return self._start(message, now)
        elif type(message) is not Wait:
            self._discard("unexpected type")
        return []

    def _start(self, step: Step, now: float) -> list[Send]:
        if self._exchange and step.step <= self._exchange.step:
            again = step.step == self._exchange.step and self._exchange.finished
            return self._report(self._exchange) if again else []
        if step.epoch != self._epoch:
            if not step.members or self.rule.name not in step.members:
                self._discard("step of an unknown epoch")  # our next hello fetches it whole
                return []
            self._begin(step, step.members)
        if step.members or step.gained or step.lost:
            rows, stayed = self._swarm.rows, () if step.members else self._neighbours
            near = {*stayed, *step.gained}.difference(step.lost)
            self._neighbours = sorted(filter(rows.__contains__, near), key=rows.__getitem__)
        self.steps = step.step + 1
        self._started_at = now
        self.wake_at = now + self._retry.first_wait()
        exchange = self._exchange = Exchange(self.rule, step.step, self._neighbours)
        sends = self._go_on(exchange, exchange.start(), now)
        early, self._early = self._early, {}
        for message in early.values():
            sends += self.receive(message, now)
        return sends

    def _begin(self, step: Step, members: Sequence[str]) -> None:
        rule, self._epoch = self.rule, step.epoch
        rule.begin(members)
        rule.log("epoch", step=step.step, members=len(members))
        if rule.secret and step.step < self._swarm.capture_steps:
            self._keep_key(step.epoch, rule.secret)

    def _keep_early(self, message: Message) -> None:
        """A neighbour can be one step ahead of us. If more than that comes, the oldest goes."""
        self._early[message.sender, type(message), message.step] = message
        if len(self._early) > min(3 * len(self._swarm.ids), 4096):
            del self._early[next(iter(self._early))]
            self._discard("too many early messages")

    def _go_on(self, exchange: Exchange, sends: list[Send], now: float) -> list[Send]:
        return [*sends, *self._finish(exchange, now)] if exchange.finished else [*sends]

    def _finish(self, exchange: Exchange, now: float) -> list[Send]:
        rule = self.rule
        if exchange.missed:
            silent = ", ".join(exchange.missed)
            rule.log("warning", step=exchange.step, message=f"no answer from {silent}")
        if self._swarm.logs_step(exchange.step):
            self._history.record(
                exchange.step, exchange.neighbours, rule.supply, rule.gap, rule.settled
            )
        self._rest(now)
        return self._report(exchange)

    def _report(self, exchange: Exchange) -> list[Send]:
        rule = self.rule
        if rule.diverging:
            rule.log("warning", step=exchange.step, message="the supply is diverging")
            return [(_TO_ORCHESTRATOR, Alarm(rule.name, exchange.step))]
        settled = rule.settled and not exchange.missed
        return [(_TO_ORCHESTRATOR, Done(rule.name, exchange.step, settled, tuple(exchange.missed)))]

    def _rest(self, now: float) -> None:
        self.wake_at = now + min(self._swarm.deadline, self._swarm.patience) / 5
