"""What users' code prints goes to the log of the party that runs it."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from med_wire.journal import Log

_LONGEST = 4096


class Printer(io.TextIOBase):
    """Makes each line a `print` event. Set `log` to print for another party."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._unfinished = ""

    @property
    def log(self) -> Log:
        return self._log

    @log.setter
    def log(self, log: Log) -> None:
        self.finish_line()
        self._log = log

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            self._log("print", text=line[:_LONGEST])
        if len(self._unfinished) > _LONGEST:
            self.finish_line()
        return len(text)

    def finish_line(self) -> None:
        if self._unfinished:
            self.write("\n")


@contextmanager
def prints_to(log: Log) -> Iterator[Printer]:
    """Within the block, standard output goes to `log`."""
    printer = Printer(log)
    try:
        with redirect_stdout(printer):
            yield printer
    finally:
        printer.finish_line()
