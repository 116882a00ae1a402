"""The floor: forked processes that send a swarm's messages on its graph, and do nothing else.

As ours do, they send round two without waiting for round one, and use batch scheduling.
It imports only pyzmq, and reads its plan as JSON. After the first step, and then after each turn of
several, every process writes a byte to standard output and waits at a gate for the next turn.
"""

import itertools
import json
import os
import resource
import sys
import tempfile
from typing import Any

import zmq


def device(rank: int, plan: dict[str, Any], folder: str) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    inbox = context.socket(zmq.PULL)
    inbox.bind(f"ipc://{folder}/{rank}")
    links = []
    for neighbour in plan["neighbours"][rank]:
        links.append(context.socket(zmq.PUSH))
        links[-1].connect(f"ipc://{folder}/{neighbour}")
    # A message's first byte tells its round and whether its step is odd, as one may come early.
    messages = [bytes([tag]) * plan["sizes"][tag % 2] for tag in range(4)]
    heard = [0] * 4

    def send(tag: int) -> None:
        for link in links:
            link.send(messages[tag])

    def collect(tag: int) -> None:
        while heard[tag] < len(links):
            heard[inbox.recv()[0]] += 1
        heard[tag] = 0

    gates = itertools.cycle(plan["gates"])  # two, so that a quick process takes no slow one's byte
    for step in itertools.count():
        first, second = 2 * (step % 2), 2 * (step % 2) + 1
        send(first)
        send(second)
        collect(first)
        collect(second)
        if step % plan["turn"] == 0:
            os.write(1, b".")
            if not os.read(next(gates), 1):
                return


def main() -> None:
    plan = json.load(sys.stdin)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 4096), hard))
    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with tempfile.TemporaryDirectory() as folder:
        for rank in range(len(plan["neighbours"])):
            if os.fork() == 0:
                try:
                    device(rank, plan, folder)
                finally:
                    os._exit(0)
        for _ in plan["neighbours"]:
            os.wait()


if __name__ == "__main__":
    main()
