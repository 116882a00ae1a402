"""How long a device waits before it asks a neighbour to repeat a message."""


class RetryTimer:
    """Starts long, so that a slow swarm is not flooded with requests, and follows the evidence.

    A message that came only when asked for shortens the wait; one that came twice lengthens it.
    """

    SHORTEST = 0.002
    QUICK_TRIES = 12
    """After this many in one step the neighbour is probably gone, and requests back off."""

    def __init__(self, deadline: float) -> None:
        self._longest = deadline / 20
        self._seconds = deadline / 40
        self.tries = 0

    def first_wait(self) -> float:
        self.tries = 0
        return self._seconds

    def next_wait(self) -> float:
        self.tries += 1
        back_off = 1.5 ** min(max(0, self.tries - self.QUICK_TRIES), 30)
        return min(self._seconds * back_off, self._longest)

    def arrived(self) -> None:
        if self.tries:
            self._seconds = max(self.SHORTEST, self._seconds * 0.8)

    def arrived_twice(self) -> None:
        self._seconds = min(self._longest, self._seconds * 1.5)
