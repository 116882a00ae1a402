"""The rounds of a step, between a device and its neighbours, and when to ask for a repeat."""

from collections.abc import Iterable, Sequence

from med_agent.rounds import as_sends, inbox_for, left_out, snapshot
from med_agent.rules import Rule
from med_wire.messages import Message, Resend, Send, Silent


class Exchange:
    """Collects one message a round from each neighbour, in any order, and then updates the rule.

    Until the next step starts, it can repeat its own messages for neighbours that lost them.
    """

    def __init__(self, rule: Rule) -> None:
        self.step = -1
        self.neighbours: Sequence[str] = ()
        self.missed: list[str] = []
        """The neighbours that were given up on."""
        self.finished = True
        self._rule, self._inbox, self._rounds = rule, inbox_for(rule), rule.rounds
        self._has_link_faults = bool(rule.swarm.link_faults)
        self._two_rounds, self._second_waits = 2 in rule.rounds.values(), rule.second_needs_first
        self._receivers: Sequence[str] = ()
        self._heard: dict[int, dict[str, Message]] = {1: {}, 2: {}}
        """None while awaited. They are in the neighbours' order from the start, since sums in
        arrival order would differ from run to run in their last bits."""
        self._owed = {1: 0, 2: 0}
        self._sent: dict[int, list[Send]] = {}
        self._has_silences = False
        self._arrived: dict[int, dict[str, Message]] = {}

    def start(self, step: int, neighbours: Sequence[str]) -> list[Send]:
        rule = self._rule
        self.step, self.neighbours, self.missed, self.finished = step, neighbours, [], False
        self._receivers = senders = neighbours
        if self._has_link_faults:
            self._receivers, senders = rule.swarm.directions(rule.name, neighbours)
        firsts: dict[str, Message] = dict.fromkeys(senders)
        seconds = firsts.copy() if self._two_rounds else {}
        self._heard, self._owed = {1: firsts, 2: seconds}, {1: len(firsts), 2: len(seconds)}
        self._sent, self._has_silences = {} if self._two_rounds else {2: []}, False
        self._arrived.clear()
        first = self._keep(1, rule.first(step, self._receivers))
        if self._second_waits or not self._two_rounds:
            return first + self.advance()
        return first + self._send_second({}) + self.advance()

    def hear(self, messages: list[Message]) -> list[Message]:
        """Keep the messages that are awaited, and return the others."""
        step, rounds, fits = self.step, self._rounds, self._rule.fits
        heard_in, owed, others = self._heard, self._owed, []
        for message in messages:
            round_ = rounds.get(type(message))
            if round_ and message.step == step:
                heard, sender = heard_in[round_], message.sender
                if heard.get(sender, message) is None and fits(message):
                    heard[sender] = message
                    owed[round_] -= 1
                    continue
            elif type(message) is Silent and message.step == step and self._hear_silence(message):
                continue
            others.append(message)
        return others

    def advance(self) -> list[Send]:
        """Go on as far as the messages heard allow."""
        if self._owed[1]:
            return []
        sends = [] if 2 in self._sent else self._send_second(dict(self._for_rule(1)))
        if not self._owed[2]:
            if self._has_silences or self._inbox:
                self._rule.update(self._for_rule(1), self._for_rule(2))
            else:
                self._rule.update(self._heard[1], self._heard[2])
            self._heard, self.finished = {1: {}, 2: {}}, True
        return sends

    @property
    def withholding(self) -> bool:
        """Whether its own round two still waits for round one."""
        return 2 not in self._sent

    @property
    def awaited(self) -> list[str]:
        """The neighbours that hold it up."""
        return sorted({name for round_ in self._open_rounds for name in self._owing(round_)})

    def outstanding(self) -> int:
        """How many messages it needs before it can go on."""
        first, second = self._owed[1], self._owed[2]
        return (first or second) if self._second_waits else first + second

    def requests(self) -> list[Send]:
        """Ask again for all that is overdue."""
        name = self._rule.name
        return [(self._owing(r), Resend(name, self.step, r)) for r in self._open_rounds]

    def repeat(self, request: Resend) -> list[Send]:
        sent = self._sent.get(request.round, ())
        return [([request.sender], message) for to, message in sent if request.sender in to]

    def give_up(self, names: Iterable[str]) -> list[Send]:
        """Go on without those of `names` that still owe a message."""
        owing = {*self._owing(1), *self._owing(2)}
        for name in sorted(owing.intersection(names)):
            self.missed.append(name)
            for round_, heard in self._heard.items():
                if name in heard and heard.pop(name) is None:
                    self._owed[round_] -= 1
        return self.advance()

    @property
    def _open_rounds(self) -> tuple[int, ...]:
        return (1,) if self.withholding else (1, 2)

    def _owing(self, round_: int) -> list[str]:
        return [name for name, message in self._heard[round_].items() if message is None]

    def _send_second(self, firsts: dict[str, Message]) -> list[Send]:
        return self._keep(2, self._rule.second(self.step, self._receivers, firsts))

    def _keep(self, round_: int, said: Message | list[Send] | None) -> list[Send]:
        rule, sends = self._rule, as_sends(said, self._receivers)
        kept = self._sent[round_] = []
        if silent := left_out(rule, self.step, round_, self._receivers, sends):
            waiting = [name for name in silent if name not in self.missed]
            kept.append((waiting, Silent(rule.name, self.step, round_)))
        for to, message in sends:
            kept.append((to, snapshot(message)))
        return kept

    def _hear_silence(self, silence: Silent) -> bool:
        heard = self._heard[silence.round]
        if heard.get(silence.sender, silence) is not None:
            return False
        heard[silence.sender], self._has_silences = silence, True
        self._owed[silence.round] -= 1
        return True

    def _for_rule(self, round_: int) -> dict[str, Message]:
        """What the rule gets of a round that is complete."""
        heard = self._heard[round_]
        if self._has_silences:
            heard = {
                name: message for name, message in heard.items() if type(message) is not Silent
            }
        if self._inbox and round_ not in self._arrived:
            self._arrived[round_] = self._inbox.arrivals(self.step, round_, heard)
        return self._arrived.get(round_, heard)


class RetryTimer:
    """Starts long, so that a slow swarm is not flooded with requests, and follows the evidence.

    If what a step asked for came once, it had been lost, and the next step asks sooner. If it came
    twice, it had only been slow, and the next step waits longer.
    """

    SHORTEST = 0.004
    QUICK_TRIES = 16
    """After this many in one step the neighbour is probably gone, and requests back off."""

    def __init__(self, deadline: float) -> None:
        self._seconds = self._longest = deadline / 8
        self.tries = self._recovered_before = 0
        self.recovered = 0
        """Messages that came in this step after a request."""
        self.needless = 0
        """Messages that came in this step for the second time."""
        self.lossy = False
        """Whether this step or the last has needed a request."""

    def first_wait(self) -> float:
        if 2 * self.needless > self.recovered:
            self._seconds = min(self._longest, self._seconds * 1.5)
        elif self.recovered:
            self._seconds = max(self.SHORTEST, self._seconds * 0.5)
        self.lossy = self.tries > 0
        self.tries = self.recovered = self.needless = 0
        return self._seconds

    def next_wait(self, outstanding: int) -> float:
        """Shorter than the first wait, which also had to cover the neighbours' late starts.

        Loss seldom takes every answer, but an overloaded swarm delays them all, and more requests
        would bury it. So after a request that brought nothing, each message missing adds a wait.
        """
        silent = self.tries > 0 and self.recovered == self._recovered_before
        self._recovered_before = self.recovered
        self.tries += 1
        self.lossy = True
        back_off = 1.5 ** min(max(0, self.tries - self.QUICK_TRIES), 30)
        wait = min(self._seconds / 3 * back_off, self._longest / 10)
        return wait * outstanding if silent else wait
