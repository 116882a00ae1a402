from contextlib import ExitStack, closing
from uuid import uuid4

import pytest
import zmq

from med_wire.addresses import is_local
from med_wire.capture import Tap
from med_wire.codec import encode
from med_wire.endpoint import Endpoint
from med_wire.journal import Discards
from med_wire.keys import new_keypair
from med_wire.messages import Degree, Estimates
from med_wire.swarm import Swarm
from tests.commands import wait_for

SWARM = Swarm(("a", "b", "c"))


@pytest.fixture
def logged():
    return []


@pytest.fixture
def endpoint(tmp_path, logged):
    discard = Discards(lambda event, **fields: logged.append(fields))
    endpoint = Endpoint("a", SWARM, "tcp://127.0.0.1:*", None, Tap(tmp_path, "a", 0), discard)
    yield endpoint
    endpoint.close()


@pytest.fixture
def connect(endpoint):
    with zmq.Context() as context:
        links = []

        def connect():
            links.append(context.socket(zmq.PUSH))
            links[-1].linger = 0
            links[-1].connect(endpoint.address)
            return links[-1]

        yield connect
        context.destroy()


def test_a_flood_of_rubbish_is_dropped_and_logged_sparingly(endpoint, connect, logged):
    link = connect()
    for _ in range(500):
        link.send(b"\xc1")
    link.send(encode(Degree("b", 0, 1)))
    assert wait_for(lambda: endpoint.receive(0.05, 100), "a message") == [Degree("b", 0, 1)]
    assert logged == [{"why": "not msgpack", "count": 2**n} for n in range(9)]


def test_an_oversized_message_costs_its_sender_the_link(endpoint, connect):
    link = connect()
    monitor = link.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    link.send(encode(Estimates("b", 0, bytes(8 * SWARM.max_message_bytes))))
    assert monitor.poll(30_000)
    link.disable_monitor()
    connect().send(encode(Degree("c", 0, 1)))
    assert wait_for(lambda: endpoint.receive(0.05, 2), "a message") == [Degree("c", 0, 1)]


def test_sending_to_a_dead_address_never_blocks(endpoint, logged, tmp_path):
    endpoint.route({"b": "ipc://crowdcache-nobody-listens"})
    endpoint.send([(["b"], Degree("a", step, 1)) for step in range(1000)])
    assert logged and {entry["why"] for entry in logged} == {"link full"}


def test_only_the_most_recent_spare_links_are_kept(endpoint, logged):
    endpoint.route(dict.fromkeys("abc", endpoint.address))
    endpoint.retire(["a"], spare=1)
    endpoint.route({"a": endpoint.address})  # back in range, and so no longer a spare
    endpoint.retire(["c", "b"], spare=1)
    endpoint.send([(["a", "b"], Degree("a", 0, 1))])
    assert logged == []
    endpoint.send([(["c"], Degree("a", 0, 1))])
    assert logged == [{"why": "no route to receiver", "count": 1}]


@pytest.mark.parametrize("secure", [False, True])
def test_a_reused_socket_carries_only_its_new_receivers_messages(secure, tmp_path, logged):
    pairs = {name: new_keypair() if secure else (None, None) for name in "abcd"}
    swarm = Swarm(tuple(pairs), keys={n: public for n, (public, _) in pairs.items() if secure})
    discard = Discards(lambda event, **fields: logged.append(fields))
    with ExitStack() as stack:
        ends = {}
        for name, (_, key) in pairs.items():
            end = Endpoint(name, swarm, "tcp://127.0.0.1:*", key, Tap(tmp_path, name, 0), discard)
            ends[name] = stack.enter_context(closing(end))
        for step, name in enumerate("bcd" * 10):
            ends["a"].route({name: ends[name].address})
            ends["a"].send([([name], Degree("a", step, 1))])
            assert ends[name].receive(30) == [Degree("a", step, 1)]
            ends["a"].route({"a": f"ipc://{uuid4()}"})  # nobody listens, so this one stays queued
            ends["a"].send([(["a"], Degree("a", step, 0))])
            ends["a"].retire([name, "a"] if step % 2 else ["a", name], spare=1)
    assert logged == []


def test_a_key_is_refused_until_it_is_enrolled_and_after_it_is_withdrawn(tmp_path, logged):
    (public, secret), (new_public, new_secret) = new_keypair(), new_keypair()
    swarm, tap = Swarm(("a",), keys={"a": public}, live=True), Tap(tmp_path, "", 0)
    discard = Discards(lambda event, why, count: logged.append(why))
    with (
        closing(Endpoint("a", swarm, "tcp://127.0.0.1:*", secret, tap, discard)) as member,
        closing(Endpoint("x", swarm, "tcp://127.0.0.1:*", new_secret, tap, discard)) as newcomer,
    ):
        newcomer.route({"a": member.address})

        def knock():
            newcomer.send([(["a"], Degree("x", 0, 1))])
            return member.receive(0.02, 100)

        wait_for(lambda: knock() or "unknown key" in logged, "a refusal")
        assert "unknown key" in logged
        member.set_keys({"x": new_public})
        wait_for(knock, "a message, on a link that was once refused")
        member.set_keys({"x": None})
        wait_for(lambda: knock() or "sent under another's id" in logged, "the open link to fail")
        assert "sent under another's id" in logged and not knock()


def test_which_addresses_are_local():
    assert all(
        map(is_local, ["ipc:///x", "tcp://127.0.0.9:1", "tcp://[::1]:*", "tcp://localhost:1"])
    )
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://example.invalid:1"]))
