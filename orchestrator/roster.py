"""Who may take part, who does, and who is asking to."""

from collections.abc import Iterator

from med_wire.messages import LEFT, WITHDRAWN, Hello
from med_wire.swarm import Swarm
from orchestrator.members import planned_departures

LEAD_STEPS = 8
"""How long before its planned join a device is called for, so that it is up in time."""


class Roster:
    def __init__(self, swarm: Swarm) -> None:
        self.members: dict[str, Hello] = {}
        self.addresses: dict[str, str] = {}
        """Where each device listened when it was last admitted."""
        self.waiting: dict[str, Hello] = {}
        self.without_terms: dict[str, Hello] = {}
        """Devices that have said hello, but have yet to hear from the provider."""
        self.keys: dict[str, str | None] = {}
        """The public key of each enrolled device, empty on plain links; None once any device is
        withdrawn. A change makes a new dict."""
        self.provider = ""
        """Its address."""
        self.leaving: dict[str, str] = {}
        """Those who go at the next step, each with the status that it is told."""
        self._swarm = swarm
        self._dismissed: dict[str, tuple[str, str]] = {}
        self._called: set[str] = set()
        self._last_join = dict(sorted(swarm.join, key=lambda join: join[1]))

    def __contains__(self, name: str) -> bool:
        return name in self._swarm.rows or name in self.keys

    def absent(self, step: int, first: bool) -> set[str]:
        """Whom this step should wait for. A `first` step waits for all who belong by then."""
        swarm = self._swarm
        due = swarm.present(step) if first else swarm.plan.at("join", step)
        here = self.members, self.waiting
        return {n for n in due if not (n in here[0] or n in here[1] or self._is_withdrawn(n))}

    def call(self, step: int) -> list[str]:
        """Who should be started now, for a planned join at this step or soon after."""
        swarm, called = self._swarm, []
        end = min(step + LEAD_STEPS + 1, swarm.steps or step + LEAD_STEPS + 1)
        for later in range(step, end) if swarm.join or swarm.driven else ():
            for name in swarm.plan.at("join", later):
                gone = later == step or not swarm.plan.running(name, step)
                if gone and name not in self.members and name not in self._called:
                    self._called.add(name)
                    called.append(name)
        return called

    @property
    def awaits_called(self) -> bool:
        """Whether a device that was called for has yet to join."""
        return not self._called <= self.members.keys()

    def joins_remain(self, step: int) -> bool:
        return any(self._joins_later(name, step) for name in self._last_join)

    def departures(self, step: int) -> Iterator[tuple[str, str]]:
        """Who goes as this step begins, and why. In a fixed market that waits for everyone, a
        planned crash is not among them: it is found out as any other is."""
        leaving, self.leaving = self.leaving, {}
        for name, why in planned_departures(self._swarm, step).items():
            if why == LEFT or self._swarm.live or self._swarm.pace:
                leaving.setdefault(name, why)
        return iter(leaving.items())

    def dismiss(self, name: str, status: str) -> None:
        """This life of the device is over, whatever it may yet say."""
        if hello := self.waiting.pop(name, None) or self.members.get(name):
            self._dismissed[name] = hello.boot, status

    def refusal(self, hello: Hello, step: int) -> str | None:
        """The status with which to stop a device that may not take part; else None."""
        name, swarm = hello.sender, self._swarm
        boot, status = self._dismissed.get(name, (None, None))
        if boot == hello.boot:
            return status
        if self._is_withdrawn(name):
            return WITHDRAWN
        over = not swarm.plan.running(name, step) and not self._joins_later(name, step)
        return LEFT if over and swarm.live else None

    def admit(self, step: int, held: set[str]) -> list[str]:
        """Let in those who wait, unless they are `held` or their join is planned for later: a
        container may be up long before that."""
        plan = self._swarm.plan
        joined = [
            name
            for name in self.waiting
            if name not in held and (plan.running(name, step) or not self._joins_later(name, step))
        ]
        for name in joined:
            hello = self.members[name] = self.waiting.pop(name)
            self.addresses[name] = hello.address
            self._called.discard(name)
        return joined

    def drop(self, name: str) -> None:
        self.members.pop(name, None)
        self.leaving.pop(name, None)
        self._called.discard(name)

    def _is_withdrawn(self, name: str) -> bool:
        return self.keys.get(name, "") is None

    def _joins_later(self, name: str, step: int) -> bool:
        last = self._last_join.get(name)
        return last is not None and (last > step or self._swarm.cycle is not None)
