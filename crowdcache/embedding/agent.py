"""`Agent`: one device that runs in a thread of the caller's process."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from crowdcache.embedding import joining
from crowdcache.embedding.joining import DeviceStart
from crowdcache.scenario.changes import MarketState
from crowdcache.scenario.devices import as_table
from crowdcache.support.errors import names_arguments
from med_agent.contacts import Contacts
from med_agent.rules import AsyncRule, rule_class
from med_agent.runner import DeviceRunner
from med_input import InputError
from med_wire.events import Event, Warned
from med_wire.exits import describe
from med_wire.journal import next_step
from med_wire.party import Party, open_party

_LONGEST_TURN = 0.1
"""Seconds within which the thread notices `close` or new `peers`."""


class AgentState(NamedTuple):
    """All that an `Agent` shows, at one moment."""

    action: Any
    total: Any
    members: tuple[str, ...]
    neighbours: tuple[str, ...]
    settled: bool


class Agent:
    """One device in your own program. It needs no orchestrator, and no folder.

    It starts at once, in a thread of its own. Every method and attribute may be used from any
    thread. Call `close`, or use it in a `with` block.

    Args:
        id: Its id, which no other device may have.
        values: Its private values, by name.
        game: As in a `Scenario`; so are `algorithm`, `tol` and `pace`. The algorithm must be an
            `AsyncRule`, as `gossip` is.
        terms: The game's public terms and the algorithm's options, by name.
        listen: `HOST:PORT`; port 0 picks one. Left out: loopback or, with `discover`, any address.
        peers: The addresses to talk to. One end's naming the other is enough. With many `keys`,
            `ID@HOST:PORT` is quicker.
        discover: A network interface, on which to find peers by beacon as well.
        swarm: A name that keeps apart two swarms that play one game on one network.
        keys: A folder that `crowdcache keys` wrote, or each id's public key. Only those are
            admitted, and links are encrypted.
        secret_key: This device's own, if it is not in that folder.
        out: A folder for its log and its private values. Left out: nothing is written.
        on_change: Called with the new action, in the device's thread, when the offer moves.
        metrics: `HOST:PORT` at which to serve `/metrics` for Prometheus, and `/healthz`.
        metrics_offer: Whether its offer is among those metrics.

    Raises:
        InputError: For a bad argument, or an address that it cannot listen on.

    Example:
        >>> values = {"q": 0.05, "h": 0.1, "capacity": 32}
        >>> with Agent("ann", values) as ann, Agent("bo", values, peers=[ann.address]) as bo:
        ...     bo.wait(timeout=10), bo.members
        (True, ('ann', 'bo'))
    """

    id: str
    address: str
    """Where it listens, as `HOST:PORT`."""
    encrypted: bool
    on_change: Callable[[Any], object] | None
    warnings: deque[str]
    """The latest that it has logged, such as that it refused a peer."""

    @names_arguments
    def __init__(
        self,
        id: str,
        values: Mapping[str, Any],
        *,
        game: Any = "storage",
        terms: Mapping[str, Any] | None = None,
        algorithm: Any = "gossip",
        tol: float = 1e-4,
        pace: float | tuple[float, float] | str | None = None,
        listen: str | None = None,
        peers: Iterable[str] = (),
        discover: str | None = None,
        swarm: str = "",
        keys: Path | str | Mapping[str, str] | None = None,
        secret_key: str | None = None,
        out: Path | str | None = None,
        on_change: Callable[[Any], object] | None = None,
        metrics: str | None = None,
        metrics_offer: bool = False,
    ) -> None:
        scenario = {"game": game, "algorithm": algorithm, "tol": tol, "pace": pace}
        setup = joining.own_setup(id, values, terms or {}, scenario)
        named = joining.parse_peers(peers)
        start = joining.as_peer(setup, listen, discover, swarm, keys, secret_key, out)
        self._start(start._replace(peers=named), on_change, metrics, metrics_offer)

    @classmethod
    @names_arguments
    def from_deployment(
        cls,
        folder: Path | str,
        secret: Path | str,
        *,
        orchestrator: str | None = None,
        listen: str | None = None,
        advertise: str | None = None,
        peers: Iterable[str] = (),
        discover: str | None = None,
        insecure: bool = False,
        on_change: Callable[[Any], object] | None = None,
        metrics: str | None = None,
        metrics_offer: bool = False,
    ) -> Self:
        """Take one device's place in a swarm that `crowdcache deploy` wrote.

        Args:
            folder: It needs swarm.json, and code/ for a user's game, which this runs.
            secret: The device's file from private/secrets/.
            orchestrator: `HOST[:PORT]`. A swarm that has none takes `peers` or `discover`.
            listen: Left out: a free port that the others can reach.
            advertise: What others connect to, if that is not `listen`.
            insecure: Allow plain text beyond loopback, if the swarm has no keys.
        """
        agent = cls.__new__(cls)
        start = joining.in_deployment(
            Path(folder), Path(secret), orchestrator, listen, advertise, peers, discover, insecure
        )
        agent._start(start, on_change, metrics, metrics_offer)
        return agent

    @property
    def state(self) -> AgentState:
        """`action`, `total`, `members`, `neighbours` and `settled`, all of one moment."""
        return self._state

    @property
    def action(self) -> Any:
        """Its offer: a float, or an array. In a deployment it is None until the first step."""
        return self._state.action

    @property
    def total(self) -> Any:
        """The total that it believes; None under an algorithm that keeps none."""
        return self._state.total

    @property
    def members(self) -> tuple[str, ...]:
        """The ids that `total` counts, its own included. It cannot know of any others."""
        return self._state.members

    @property
    def neighbours(self) -> tuple[str, ...]:
        return self._state.neighbours

    @property
    def settled(self) -> bool:
        """Whether the offers of `members` are within `tol` of their equilibrium."""
        return self._state.settled

    @property
    def status(self) -> str | None:
        """None while it runs. Then `left`, `failed`, or how its deployment's run ended."""
        return self._status

    @property
    def peers(self) -> list[str]:
        """The addresses that it talks to. Assign a new list as your radio finds and loses them."""
        return [joining.shown_peer(peer) for peer in self._contacts.given] if self._contacts else []

    @peers.setter
    def peers(self, addresses: Iterable[str]) -> None:
        if self._contacts is None:
            raise InputError("in this deployment, the orchestrator names the neighbours")
        named = joining.parse_peers(addresses)
        joining.check_reach(self._bound, named)
        with self._runner.lock:
            self._contacts.given = named
            self._publish()

    @names_arguments
    def set(self, **values: Any) -> None:
        """Change private values. On its own clock, the offer has moved when this returns.

        Raises:
            InputError: If the game refuses a name or a value. The device goes on as it was.
        """
        with self._runner.lock:
            self._check_running()
            rule = self._runner.device.rule
            market = MarketState(rule.game, [self.id], as_table(rule.costs))
            self._runner.change(market.take(self.id, values))
            self._publish()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until it has settled, and return whether it has. Raises whatever has stopped it."""
        with self._changed:
            self._changed.wait_for(lambda: self.settled or self._status, timeout)
        if self._error:
            raise self._error
        return self.settled

    def next_state(self, last: AgentState | None, timeout: float | None = None) -> AgentState:
        """Wait until `state` is no longer `last` or the device has ended, and return it."""
        with self._changed:
            self._changed.wait_for(lambda: self._state is not last or self._status, timeout)
        return self._state

    def close(self) -> None:
        """Say goodbye, and end the thread."""
        self._closing = True
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Agent({self.id!r} at {self.address}, {self._status or self._state})"

    def _start(
        self,
        start: DeviceStart,
        on_change: Callable[[Any], object] | None,
        metrics: str | None,
        shows_offer: bool,
    ) -> None:
        joining.check_reach(start.place.bind, start.peers)
        self.id, self.on_change, self.warnings = start.secret.id, on_change, deque(maxlen=100)
        self.encrypted = bool(start.swarm.keys)
        self._contacts: Contacts | None = None
        self._state = AgentState(None, None, (), (), False)
        self._status: str | None = None
        self._error: BaseException | None = None
        self._running = self._closing = False
        self._told_action: Any = None
        self._metrics = joining.serve_metrics(metrics, shows_offer) if metrics else None
        self._changed = threading.Condition()
        self._thread = threading.Thread(
            target=self._run, args=(start,), name=f"crowdcache {self.id}", daemon=True
        )
        self._thread.start()
        with self._changed:
            self._changed.wait_for(lambda: self._running or self._status)
        if not self._running:
            self._thread.join()
            error = self._error
            raise (
                InputError(describe(error)) if isinstance(error, OSError) else error or InputError()
            )

    def _run(self, start: DeviceStart) -> None:
        swarm, secret, place = start.swarm, start.secret, start.place
        identity = {"id": secret.id, "algorithm": swarm.algorithm}
        folder, rule = place.folder if start.writes else None, rule_class(swarm.algorithm)
        status = "failed"
        try:
            with open_party(
                secret.id, swarm, folder, place.bind, secret.key, rule, False, **identity
            ) as party:
                status = self._take_part(start, party)
        except BaseException as error:  # `wait` and `set` raise it in the program's own thread
            self._error = error
        if self._metrics:
            self._metrics.close()
        with self._changed:
            settled = status == "converged"
            self._state, self._status = self._state._replace(settled=settled), status
            self._changed.notify_all()

    def _take_part(self, start: DeviceStart, party: Party) -> str:
        swarm, self._bound = party.swarm, party.endpoint.address
        self.address = self._bound.removeprefix("tcp://")
        if not swarm.orchestrated:
            peers, interface = start.peers, start.interface
            self._contacts = Contacts(self.id, swarm, self._bound, peers, interface)
        try:
            runner = self._runner = DeviceRunner(
                start.secret,
                start.place,
                party,
                self._contacts,
                next_step(start.place.folder) if start.writes else 0,
            )
            runner.on_log = self._note_warning
            if self._metrics:
                self._metrics.watch(party, runner.readings)
            if start.restated:
                runner.change(start.restated)
            status = runner.run(self._each_turn, _LONGEST_TURN)
            if runner.device.state.converged_result:
                self._each_turn()
            return status
        finally:
            if self._contacts:
                self._contacts.close()

    def _each_turn(self) -> bool:
        with self._runner.lock:
            self._publish()
        if not self._running:
            with self._changed:
                self._running = True
                self._changed.notify_all()
        action = self.action
        if self.on_change and not np.array_equal(action, self._told_action):
            self._told_action = action
            try:
                self.on_change(action)
            except Exception as error:  # the program's mistake must not take the device away
                self._runner.warn(f"on_change failed: {describe(error)}")
        return not self._closing

    def _publish(self) -> None:
        runner = self._runner
        rule, device = runner.device.rule, runner.device.state
        total, members = None, device.members
        if isinstance(rule, AsyncRule):
            total, members = rule.total, tuple(sorted(rule.counted)) or members
        heard_all = runner.knows_its_neighbours() and set(members).issuperset(device.neighbours)
        settled = (
            bool(rule.settled)
            and (heard_all or not members)
            and not runner.device.changes.are_waiting
        )
        # Before its first step, it has yet to catch up with its changes.
        action = rule.supply if device.step >= 0 else None
        if result := device.converged_result:
            action, total = result.offer, result.belief and result.belief.total
            members, settled = tuple(sorted(device.members)), True
        state = AgentState(
            _own_copy(action), _own_copy(total), members, tuple(device.neighbours), settled
        )
        if not all(map(_same, state, self._state)):
            with self._changed:
                self._state = state
                self._changed.notify_all()

    def _note_warning(self, event: Event) -> None:
        if event.name == Warned.name:
            self.warnings.append(str(event.fields().get("message")))

    def _check_running(self) -> None:
        if self._error:
            raise self._error
        if self._status or self._closing:
            raise InputError(f"the device {self.id} has ended")


def _own_copy(value: Any) -> Any:
    return value if value is None else np.array(value) if np.ndim(value) else float(value)


def _same(one: Any, other: Any) -> bool:
    return bool(np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other)
