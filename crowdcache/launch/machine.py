"""Where the parties of a local run are started: this machine."""

import selectors
from collections.abc import Iterator
from contextlib import contextmanager

from crowdcache.launch.children import Children, Event
from crowdcache.launch.limits import check_descriptors
from crowdcache.runfolder import RunFolder

POLL_SECONDS = 0.1


class Failure(Exception):
    """The run cannot go on."""


class Machine:
    """Making one raises InputError if this machine cannot hold that many devices."""

    def __init__(self, bind: str, devices: int) -> None:
        check_descriptors(devices)
        self._bind = bind
        self._children: Children | None = None
        self._selector = selectors.PollSelector()

    def open(self, folder: RunFolder) -> None:
        """Get ready to start this run's parties."""
        self._children = Children(folder.path, self._bind)
        self._selector.register(self._children, selectors.EVENT_READ)

    def start(self, name: str, orchestrator: str) -> bool:
        """Start a party, whose secret is in the run folder. False if there is no place for it."""
        self._send("start", name=name, orchestrator=orchestrator)
        return True

    def kill(self, name: str) -> None:
        self._send("kill", name=name)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No party runs during this block."""
        self._send("pause")
        yield
        self._send("resume")

    def events(self) -> Iterator[Event]:
        """What has happened, after a short wait if nothing has. `gone` is the fork server's end."""
        for key, _ in self._selector.select(POLL_SECONDS):
            yield from self._read(key.fileobj)

    def close(self) -> None:
        """Return once no party is left."""
        children, self._children = self._children, None
        if children:
            self._selector.unregister(children)
            children.close()

    def _read(self, source: object) -> list[Event]:
        assert isinstance(source, Children)
        events = source.read()
        return [{"event": "gone"}] if events is None else events

    def _send(self, request: str, **fields: str) -> None:
        assert self._children
        self._children.send(request, **fields)
