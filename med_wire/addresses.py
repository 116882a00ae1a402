"""ZeroMQ addresses: `ipc://PATH` and `tcp://HOST:PORT`."""

import ipaddress
import socket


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
