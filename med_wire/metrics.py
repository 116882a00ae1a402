"""Serves one party's `/metrics` for Prometheus, and its `/healthz`. They hold no private value."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from http.server import ThreadingHTTPServer
from typing import Any, NamedTuple, Self

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from med_wire.addresses import ANY_PORT, split_tcp
from med_wire.party import Party, PartyReadings
from med_wire.version import __version__

_GAUGES = {
    "step": "The step that the party has reached.",
    "members": "How many devices it counts.",
    "neighbours": "How many devices it talks to.",
    "settled": "Whether this device has settled; for the orchestrator, how many have.",
    "subscribers": "How many devices have lately asked for the terms.",
}


class _Watched(NamedTuple):
    party: Party
    read: Callable[[], PartyReadings]


class MetricsServer:
    """Listens at once, and is unhealthy until a party calls `watch`. Raises OSError if it cannot.

    Args:
        address: `tcp://HOST:PORT`.
        shows_offer: Whether a device's offer is among its metrics.
    """

    def __init__(self, address: str, shows_offer: bool = False) -> None:
        self._shows_offer = shows_offer
        self._watched: _Watched | None = None
        collectors = CollectorRegistry()  # the default one belongs to the program that we run in
        collectors.register(self)
        host, port = split_tcp(address)

        class Server(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        class Handler(_MetricsAndHealth):
            registry, problem = collectors, self.problem

        try:
            self._server = Server((host, 0 if port == ANY_PORT else int(port)), Handler)
        except OSError as error:
            raise OSError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        self.port: int = self._server.server_address[1]
        self._thread = threading.Thread(
            target=self._server.serve_forever, args=(0.2,), name="crowdcache metrics", daemon=True
        )
        self._thread.start()

    def watch(self, party: Party, read: Callable[[], PartyReadings]) -> None:
        self._watched = _Watched(party, read)

    def problem(self) -> str | None:
        """Why the party is not healthy."""
        if self._watched is None:
            return "it has not started"
        party, read = self._watched
        if time.monotonic() - party.time.read_at > 2 * party.swarm.deadline:
            return "it is stuck"
        return read().problem

    def collect(self) -> Iterator[Metric]:
        yield InfoMetricFamily("crowdcache", "The release.", {"version": __version__})
        yield GaugeMetricFamily("crowdcache_healthy", "As /healthz says.", self.problem() is None)
        if self._watched is None:
            return
        party, read = self._watched
        readings, counts = read(), list(party.tap.counts.values())
        for name, value in readings.gauges.items():
            yield GaugeMetricFamily(f"crowdcache_{name}", _GAUGES[name], value)
        for place, name in enumerate(("messages", "bytes")):
            sent = sum(count[place] for count in counts)
            yield CounterMetricFamily(f"crowdcache_sent_{name}", "Since it started.", sent)
        if self._shows_offer and readings.offer:
            offer = GaugeMetricFamily("crowdcache_offer", "The device's action.", labels=["index"])
            for index, number in enumerate(readings.offer):
                offer.add_metric([str(index)], number)
            yield offer

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _MetricsAndHealth(MetricsHandler):
    problem: Any
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            super().do_GET()
        elif path == "/healthz":
            problem = self.problem()
            self.send_response(503 if problem else 200)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{problem or 'ok'}\n".encode())
        else:
            self.send_error(404, "try /metrics or /healthz")
