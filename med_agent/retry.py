"""How long a device waits before it asks a neighbour to repeat a message."""


class RetryTimer:
    """Starts long, so that a slow swarm is not flooded with requests, and follows the evidence.

    If what a step asked for came once, it had been lost, and the next step asks sooner. If it came
    twice, it had only been slow, and the next step waits longer.
    """

    SHORTEST = 0.004
    QUICK_TRIES = 16
    """After this many in one step the neighbour is probably gone, and requests back off."""

    def __init__(self, deadline: float) -> None:
        self._seconds = self._longest = deadline / 8
        self.tries = self._recovered_before = 0
        self.recovered = 0
        """Messages that came in this step after a request."""
        self.needless = 0
        """Messages that came in this step for the second time."""
        self.lossy = False
        """Whether this step or the last has needed a request."""

    def first_wait(self) -> float:
        if 2 * self.needless > self.recovered:
            self._seconds = min(self._longest, self._seconds * 1.5)
        elif self.recovered:
            self._seconds = max(self.SHORTEST, self._seconds * 0.5)
        self.lossy = self.tries > 0
        self.tries = self.recovered = self.needless = 0
        return self._seconds

    def next_wait(self, outstanding: int) -> float:
        """Shorter than the first wait, which also had to cover the neighbours' late starts.

        Loss seldom takes every answer, but an overloaded swarm delays them all, and more requests
        would bury it. So after a request that brought nothing, each message missing adds a wait.
        """
        silent = self.tries > 0 and self.recovered == self._recovered_before
        self._recovered_before = self.recovered
        self.tries += 1
        self.lossy = True
        back_off = 1.5 ** min(max(0, self.tries - self.QUICK_TRIES), 30)
        wait = min(self._seconds / 3 * back_off, self._longest / 10)
        return wait * outstanding if silent else wait
