"""One party's sockets: an inbox that it binds, and a link to each inbox that it writes to."""

import ipaddress
import socket
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import zmq

from med_wire.capture import Tap
from med_wire.codec import BadMessage, decode, encode
from med_wire.journal import Discards
from med_wire.keys import admit_only
from med_wire.messages import NAMES, Message, Send
from med_wire.swarm import Swarm

_QUEUE = 256
"""Messages held for each link. Steps are in lockstep, so only a dead link ever fills it."""
_NO_WAIT = int(zmq.DONTWAIT)
_Link: TypeAlias = zmq.backend.Socket
"""Skips pyzmq's Python wrapper: sending is the hottest line of a run, and moving devices open
links all the time."""


def split_tcp(address: str) -> tuple[str, str]:
    """The host and port of `tcp://HOST:PORT`. Raises ValueError for anything else."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    number = port == "*" or (port.isascii() and port.isdigit() and int(port) < 65536)
    if not (address.startswith("tcp://") and host and number):
        raise ValueError(f"{address!r} is not of the form tcp://HOST:PORT")
    return host.strip("[]"), port


def is_local(address: str) -> bool:
    """Whether traffic to this address stays on the machine."""
    if address.startswith("ipc://"):
        return True
    host, _ = split_tcp(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def resolve(address: str) -> str:
    """The address with its host as a number; raises OSError if the name is unknown.

    ZeroMQ would look a name up on its I/O thread, and stall every link while that fails.
    """
    if address.startswith("ipc://"):
        return address
    host, port = split_tcp(address)
    if host == "*":
        return address
    found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    family, _, _, _, (number, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return f"tcp://{number}:{port}" if family == socket.AF_INET else f"tcp://[{number}]:{port}"


class Endpoint:
    """Sends without ever blocking, and receives only valid messages from who they claim to be.

    With `secret`, every link uses CURVE and there is no way back to plain text.
    """

    def __init__(
        self, name: str, swarm: Swarm, bind: str, secret: str | None, tap: Tap, discard: Discards
    ) -> None:
        self._name = name
        self._keys = swarm.keys
        self._secret = secret
        self._tap = tap
        self._discard = discard
        self._addresses: dict[str, str] = {}
        self._links: dict[str, _Link] = {}
        self._retired: dict[str, None] = {}
        self._unused: list[_Link] = []
        """Sockets that lead nowhere. Connecting one anew is cheaper than making another."""
        self._timeout = -1
        self._refusals = self._refusals_logged = 0
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, min(2 * len(swarm.ids) + 64, 65535))
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.set(zmq.LINGER, 0)
        self._inbox.set(zmq.IPV6, "://[" in bind)
        self._inbox.set(zmq.MAXMSGSIZE, swarm.max_message_bytes)
        self._inbox.set(zmq.RCVHWM, _QUEUE)
        self._inbox.set(zmq.BACKLOG, max(128, len(swarm.ids)))
        if secret:
            admit_only(self._context, frozenset(self._keys.values()), self._count_refusal)
            self._inbox.set(zmq.CURVE_SERVER, 1)
            self._inbox.set(zmq.CURVE_SECRETKEY, secret.encode())
        try:
            self._inbox.bind(bind)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(f"cannot listen on {bind}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self._inbox.get_string(zmq.LAST_ENDPOINT)

    def route(self, addresses: Mapping[str, str]) -> None:
        """Learn where parties listen. A link opens when it is first written to."""
        for name, address in addresses.items():
            self._retired.pop(name, None)
            if self._addresses.get(name, address) != address:
                self._unlink(name)
            self._addresses[name] = address

    def retire(self, names: Iterable[str], spare: int) -> None:
        """These links are not needed for now. The last `spare` to be retired stay open."""
        retired = self._retired
        for name in names:
            retired[name] = None
        while len(retired) > spare:
            oldest = next(iter(retired))
            del retired[oldest]
            address = self._addresses.pop(oldest, "")
            if oldest in self._links and len(self._unused) < spare:
                self._links[oldest].disconnect(address)  # which drops whatever it had queued
                self._unused.append(self._links.pop(oldest))
            self._unlink(oldest)

    def forget(self, keep: Collection[str]) -> None:
        """Close every link outside `keep`."""
        self.retire([name for name in self._addresses if name not in keep], spare=0)

    def send(self, sends: list[Send]) -> None:
        """Queue each message. One that finds its link full or unusable is lost."""
        links = self._links
        for receivers, message in sends:
            payload = encode(message)
            reached = []
            for name in receivers:
                try:
                    (links.get(name) or self._link(name)).send(payload, _NO_WAIT)
                    reached.append(name)
                except zmq.Again:
                    self._discard("link full")
                except BadMessage as error:
                    self._discard(str(error))
            if reached:
                self._tap.add(NAMES[type(message)], message.step, reached, payload)

    def receive(self, seconds: float, wanted: int = 1) -> list[Message]:
        """The valid ones of the next `wanted` messages, or of those before a silence of `seconds`.

        A process that shares its core wakes with cold caches, so decoding a batch in one go costs
        far less than decoding each message as it comes.
        """
        # Setting a time-out costs more than a receive, so any that is near enough stays.
        if not 250 * seconds <= self._timeout <= 1000 * seconds:
            self._timeout = max(1, int(600 * seconds))
            self._inbox.set(zmq.RCVTIMEO, self._timeout)
        recv: Any = self._inbox.recv
        plain = not self._secret
        frames: list[Any] = []
        try:
            for _ in range(wanted):
                frames.append(recv(0, plain))
        except zmq.Again:
            pass
        while self._refusals_logged < self._refusals:
            self._refusals_logged += 1
            self._discard("unknown key")
        messages = []
        for frame in frames:
            try:
                messages.append(decode(frame) if plain else self._verify(frame))
            except BadMessage as error:
                self._discard(str(error))
        return messages

    def close(self, linger: float = 0.0) -> None:
        """Close everything, after at most `linger` seconds for queued messages to leave."""
        for link in (*self._links.values(), *self._unused):
            link.close(int(linger * 1000))
        self._inbox.close()
        self._context.term()

    def _verify(self, frame: zmq.Frame) -> Message:
        message = decode(frame.bytes)
        if self._keys.get(message.sender) != frame.get("User-Id"):
            raise BadMessage("sent under another's id")
        return message

    def _count_refusal(self) -> None:
        self._refusals += 1  # on the ZAP thread, which must not touch the log

    def _link(self, name: str) -> _Link:
        if name not in self._addresses or (self._secret and name not in self._keys):
            raise BadMessage("no route to receiver")
        address = self._addresses[name]
        # Listed at once: a socket that a signal kept off the list would hang `close`.
        link = self._links[name] = self._unused.pop() if self._unused else self._new_link()
        link.set(zmq.IPV6, "://[" in address)
        if self._secret:
            link.set(zmq.CURVE_SERVERKEY, self._keys[name].encode())
            link.set(zmq.CURVE_PUBLICKEY, self._keys[self._name].encode())
            link.set(zmq.CURVE_SECRETKEY, self._secret.encode())
        try:
            link.connect(address)
        except zmq.ZMQError:
            self._unlink(name)
            raise BadMessage("unusable address") from None
        return link

    def _new_link(self) -> _Link:
        link = _Link(self._context, zmq.PUSH)
        link.set(zmq.LINGER, 0)
        link.set(zmq.SNDHWM, _QUEUE)
        return link

    def _unlink(self, name: str) -> None:
        if name in self._links:
            self._links[name].close()
            del self._links[name]
