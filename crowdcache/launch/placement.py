"""Which host each device runs on."""

from collections import Counter
from collections.abc import Collection, Sequence

from crowdcache.launch.hosts import Host


class Placement:
    """A device stays with its first host for as long as that is there."""

    def __init__(self, hosts: Sequence[Host]) -> None:
        self.homes: dict[str, Host] = {}
        """Where each device last ran."""
        self.running: set[str] = set()
        self._hosts = list(hosts)
        self._pinned = {name: host for host in hosts for name in host.devices}

    def place(self, name: str, avoid: Collection[Host]) -> Host | None:
        """The host of a device that is about to start; None if it can have none. A new device goes
        where there are fewest for the slots, and to a host in `avoid` only for want of another."""
        host = self._pinned.get(name) or self.homes.get(name)
        if host not in self._hosts:
            open_to_all = [host for host in self._hosts if host.slots]
            if name in self._pinned or not open_to_all:
                return None
            load = Counter(self.homes[device] for device in self.running - self._pinned.keys())
            host = min(open_to_all, key=lambda h: (h in avoid, (load[h] + 0.5) / h.slots))
        self.homes[name] = host
        self.running.add(name)
        return host

    def lose(self, host: Host) -> list[str]:
        """Forget a host, and return the devices that were running on it."""
        self._hosts.remove(host)
        names = [name for name, home in self.homes.items() if home == host and name in self.running]
        self.running.difference_update(names)
        return names
