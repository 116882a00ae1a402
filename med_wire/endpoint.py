"""One party's sockets: an inbox that it binds, and a link to each inbox that it writes to."""

from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeAlias

import zmq

from med_wire.capture import Tap
from med_wire.codec import ROOM_TO_ENROL, BadMessage, Codec
from med_wire.journal import Discards
from med_wire.keys import admit_only, public_key
from med_wire.messages import Message, Send, addressee
from med_wire.swarm import Swarm

_QUEUE = 256
"""Messages held for each link. Only a dead link ever fills it."""
_LONGEST_BACKLOG = 4096
_NO_WAIT = int(zmq.DONTWAIT)
_Link: TypeAlias = zmq.backend.Socket
"""Skips pyzmq's Python wrapper: sending is the hottest line of a run, and moving devices open
links all the time."""


class Endpoint:
    """Sends without ever blocking, and receives only valid messages from who they claim to be.

    With `secret`, every link uses CURVE and there is no way back to plain text.
    """

    def __init__(
        self,
        name: str,
        swarm: Swarm,
        bind: str,
        secret: str | None,
        tap: Tap,
        discard: Discards,
        codec: Codec | None = None,
    ) -> None:
        self._codec = codec or Codec.released()
        self._keys = dict(swarm.keys)
        self._admitted = set(swarm.keys.values())
        self._public = public_key(secret) if secret else ""
        self._secret = secret
        self._tap = tap
        self._discard = discard
        self._addresses: dict[str, str] = {}
        self._links: dict[str, _Link] = {}
        self._retired: dict[str, None] = {}
        self._unused: list[_Link] = []
        """Sockets that lead nowhere. Connecting one anew is cheaper than making another."""
        self._timeout_ms = -1
        self._refusals = self._refusals_logged = 0
        parties = len(swarm.ids) + (ROOM_TO_ENROL if swarm.live else 0)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, min(2 * parties + 64, 65535))
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.set(zmq.LINGER, 0)
        self._inbox.set(zmq.IPV6, "://[" in bind)
        self._inbox.set(zmq.MAXMSGSIZE, self._codec.limit or swarm.max_message_bytes)
        self._inbox.set(zmq.RCVHWM, _QUEUE)
        self._inbox.set(zmq.BACKLOG, max(128, len(swarm.ids)))
        self._admitter = None
        if secret:
            self._admitter = admit_only(self._context, self._admitted, self._count_refusal)
            self._inbox.set(zmq.CURVE_SERVER, 1)
            self._inbox.set(zmq.CURVE_SECRETKEY, secret.encode())
        try:
            self._inbox.bind(bind)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(f"cannot listen on {bind}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self._inbox.get_string(zmq.LAST_ENDPOINT)
        self._recv: Any = self._inbox.recv
        self._decode: Any = self._verify if secret else self._codec.decode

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

    def drop(self, names: Iterable[str], linger: float = 0.0) -> None:
        """Close these links. What is queued on them has `linger` seconds to leave."""
        for name in names:
            self._retired.pop(name, None)
            self._addresses.pop(name, None)
            self._unlink(name, linger)

    def forget(self, keep: Container[str], linger: float = 0.0) -> None:
        """Close every link outside `keep`."""
        self.drop([name for name in self._addresses if name not in keep], linger)

    def redial(self) -> None:
        """Close every link but keep its address, so that it opens anew when next written to."""
        for name in list(self._links):
            self._unlink(name)

    def set_keys(self, keys: Mapping[str, str | None]) -> None:
        """Admit these parties; or, where the key is None, refuse them on open links too."""
        for name, key in keys.items():
            if self._keys.get(name) != key:
                self._admitted.discard(self._keys.pop(name, ""))
                if key:
                    self._keys[name] = key
                    self._admitted.add(key)

    def send(self, sends: list[Send]) -> None:
        """Queue each message. One that finds its link full or unusable is lost."""
        links, codec = self._links, self._codec
        for receivers, message in sends:
            if not receivers:
                continue
            payload = codec.encode(message)
            reached = receivers
            for name in receivers:
                try:
                    (links.get(name) or self._link(name)).send(payload, _NO_WAIT)
                except (zmq.Again, BadMessage) as error:
                    # ZeroMQ never redials a peer that once refused our key, so we start afresh.
                    self._unlink(name)
                    self._discard("link full" if isinstance(error, zmq.Again) else str(error))
                    reached = [other for other in reached if other != name]
            if reached:
                self._tap.add(codec.names[type(message)], message.step, reached, payload)

    def receive(self, seconds: float, wanted: int = 1) -> list[Message]:
        """The valid ones of the next `wanted` messages, or of those before a silence of `seconds`.

        A process that shares its core wakes with cold caches, so decoding a batch in one go costs
        far less than decoding each message as it comes.
        """
        # Setting a time-out costs more than a receive, so any that is near enough stays.
        wanted_ms = 1000 * seconds
        if not wanted_ms / 4 <= self._timeout_ms <= wanted_ms:
            self._timeout_ms = max(1, int(0.6 * wanted_ms))
            self._inbox.set(zmq.RCVTIMEO, self._timeout_ms)
        return self._take(wanted, 0)

    def backlog(self) -> list[Message]:
        """The valid ones of the messages that have already come."""
        return self._take(_LONGEST_BACKLOG, _NO_WAIT)

    def _take(self, wanted: int, flags: int) -> list[Message]:
        recv, decode, plain = self._recv, self._decode, not self._secret
        frames: list[Any] = []
        try:
            for _ in range(wanted):
                frames.append(recv(flags, plain))
        except zmq.Again:
            pass
        while self._refusals_logged < self._refusals:
            self._refusals_logged += 1
            self._discard("unknown key")
        messages = []
        for frame in frames:
            try:
                messages.append(decode(frame))
            except BadMessage as error:
                self._discard(str(error))
        return messages

    def close(self, linger: float = 0.0) -> None:
        """Close everything, after at most `linger` seconds for queued messages to leave."""
        for link in (*self._links.values(), *self._unused):
            link.close(int(linger * 1000))
        self._inbox.close()
        self._context.term()
        if self._admitter:
            self._admitter.join()

    def _verify(self, frame: zmq.Frame) -> Message:
        message = self._codec.decode(frame.bytes)
        if self._keys.get(message.sender) != frame.get("User-Id"):
            raise BadMessage("sent under another's id")
        return message

    def _count_refusal(self) -> None:
        self._refusals += 1  # on the ZAP thread, which must not touch the log

    def _link(self, name: str) -> _Link:
        if name not in self._addresses or (self._secret and addressee(name) not in self._keys):
            raise BadMessage("no route to receiver")
        address = self._addresses[name]
        # Listed at once: a socket that a signal kept off the list would hang `close`.
        link = self._links[name] = self._unused.pop() if self._unused else self._new_link()
        link.set(zmq.IPV6, "://[" in address)
        if self._secret:
            link.set(zmq.CURVE_SERVERKEY, self._keys[addressee(name)].encode())
            link.set(zmq.CURVE_PUBLICKEY, self._public.encode())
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

    def _unlink(self, name: str, linger: float = 0.0) -> None:
        if name in self._links:
            self._links[name].close(int(linger * 1000))
            del self._links[name]
