"""The two rounds of one step, between a device and its neighbours."""

from collections.abc import Sequence

from med_agent.rules import Rule
from med_wire.messages import Message, Resend, Send


class Exchange:
    """Collects one message a round from each neighbour, in any order, and then updates the rule.

    It outlives its step, to repeat its own messages for neighbours that lost them.
    """

    def __init__(self, rule: Rule, step: int, neighbours: Sequence[str]) -> None:
        self.step = step
        self.neighbours = neighbours
        self.missed: list[str] = []
        """The neighbours that were given up on."""
        self.ready = False
        """Whether the last message heard completed its round."""
        self.finished = False
        self._rule = rule
        self._heard: dict[int, dict[str, Message]] = {1: {}, 2: {}}
        self._awaited = {1: set(neighbours), 2: set(neighbours)}
        self._sent: dict[int, list[Send]] = {}

    def start(self) -> list[Send]:
        self._sent[1] = [(self.neighbours, self._rule.first(self.step, self.neighbours))]
        if self._rule.second_needs_first:
            return self._sent[1] + self.advance()
        return self._sent[1] + self._send_second({}) + self.advance()

    def hear(self, message: Message) -> bool:
        """Keep a message of this step, if it is one that is awaited."""
        round_, sender = self._rule.rounds.get(type(message)), message.sender
        if round_ is None or sender not in self._awaited[round_] or not self._rule.fits(message):
            return False
        self._awaited[round_].remove(sender)
        self._heard[round_][sender] = message
        self.ready = not self._awaited[round_]
        return True

    def advance(self) -> list[Send]:
        """Go on as far as the messages heard allow."""
        if self._awaited[1]:
            return []
        sends = [] if 2 in self._sent else self._send_second(self._in_order(1))
        if not self._awaited[2]:
            self._rule.update(self._in_order(1), self._in_order(2))
            self.finished = True
        return sends

    @property
    def open_round(self) -> int:
        return 1 if self._awaited[1] else 2

    @property
    def outstanding(self) -> int:
        first, second = len(self._awaited[1]), len(self._awaited[2])
        return (first or second) if self._rule.second_needs_first else first + second

    def requests(self) -> list[Send]:
        """Ask again for all that is overdue."""
        name, due = self._rule.name, (self.open_round,) if self._rule.second_needs_first else (1, 2)
        return [(sorted(self._awaited[r]), Resend(name, self.step, r)) for r in due]

    def repeat(self, request: Resend) -> list[Send]:
        sent = self._sent.get(request.round, ())
        return [([request.sender], message) for to, message in sent if request.sender in to]

    def give_up(self) -> list[Send]:
        """Go on without those who have not answered the open round."""
        for name in sorted(self._awaited[self.open_round]):
            self.missed.append(name)
            for round_ in (1, 2):
                self._awaited[round_].discard(name)
                self._heard[round_].pop(name, None)
        return self.advance()

    def _send_second(self, firsts: dict[str, Message]) -> list[Send]:
        self._sent[2] = self._rule.second(self.step, self.neighbours, firsts)
        return self._sent[2]

    def _in_order(self, round_: int) -> dict[str, Message]:
        """Sums in arrival order would differ from run to run in their last bits."""
        heard = self._heard[round_]
        return {name: heard[name] for name in self.neighbours if name in heard}
