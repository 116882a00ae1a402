"""Addresses as people type them, and the one at which other hosts can reach this one."""

import ipaddress
import socket
import time
from contextlib import suppress

from med_wire.endpoint import is_local, resolve, split_tcp
from med_wire.station import Abandoned

ORCHESTRATOR_PORT = "7420"
ANY_PORT = "*"
_EVERY_INTERFACE = ("*", "0.0.0.0", "::")
_RETRY_SECONDS = 0.5


def tcp(host: str, port: str) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def parse(text: str, default_port: str) -> str:
    """`HOST`, `HOST:PORT` or `[IPV6]:PORT` as ZeroMQ spells it. Raises ValueError if it is none."""
    bare = text.removeprefix("tcp://")
    if bare.endswith("]") or ":" not in bare:
        bare += f":{default_port}"
    try:
        host, port = split_tcp(f"tcp://{bare}")
        if bare.startswith("["):
            ipaddress.IPv6Address(host)
        elif not host.encode("idna") or any(c in ":/@" or c.isspace() for c in host):
            raise ValueError(host)
    except ValueError:
        raise ValueError(f"{text!r} is not HOST, HOST:PORT or [IPV6]:PORT") from None
    return tcp(host, ANY_PORT if port == ANY_PORT or int(port) == 0 else port)


def to_bind(text: str, default_port: str = ANY_PORT) -> str:
    return resolve(parse(text, default_port))


def to_advertise(text: str) -> str:
    """A name stays a name, so that a device whose number changes advertises the new one."""
    address = parse(text, ANY_PORT)
    if is_wildcard(resolve(address)):
        raise ValueError(f"{text!r} names no host that others could connect to")
    return address


def of_orchestrator(text: str) -> str:
    """Its name is not looked up, since it may not exist yet."""
    address = parse(text, ORCHESTRATOR_PORT)
    if is_wildcard(address) or split_tcp(address)[1] == ANY_PORT:
        raise ValueError(f"{text!r} is nothing that a device could connect to")
    return address


def is_wildcard(address: str) -> bool:
    return split_tcp(address)[0] in _EVERY_INTERFACE


def of_device(
    orchestrator: str, bind: str | None, advertise: str | None, patience: float
) -> tuple[str, str | None]:
    """Where a device listens and what it advertises, filling in whichever was left out."""
    if bind and (advertise or not is_wildcard(bind)):
        return bind, advertise
    host = _host_facing(orchestrator, patience)
    if advertise:
        return tcp(host, split_tcp(advertise)[1]), advertise
    if name := _own_name(host):
        return bind or tcp("::" if ":" in host else "0.0.0.0", ANY_PORT), name
    return bind or tcp(host, ANY_PORT), tcp(host, ANY_PORT)


def _own_name(host: str) -> str | None:
    """This machine's address by name, if that stands for `host`, as it does in a container. A name
    follows a machine that is reconnected under another number."""
    number, name = tcp(host, ANY_PORT), tcp(socket.gethostname(), ANY_PORT)
    with suppress(OSError, ValueError):
        if not is_local(number) and resolve(name) == number:
            return name
    return None


def _host_facing(orchestrator: str, patience: float) -> str:
    """This machine's address on its route to the orchestrator, whose name may not exist yet."""
    give_up = time.monotonic() + patience
    while True:
        try:
            host, port = split_tcp(resolve(orchestrator))
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect((host, int(port)))  # picks a route, and sends nothing
                return str(probe.getsockname()[0])
        except OSError as error:
            if time.monotonic() > give_up:
                raise Abandoned(
                    f"no route to the orchestrator at {orchestrator} for {patience:g} s "
                    f"({error.strerror})"
                ) from None
            time.sleep(_RETRY_SECONDS)
