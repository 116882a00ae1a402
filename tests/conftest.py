import signal

import pytest


@pytest.fixture(scope="session", autouse=True)
def children_hear_signals():
    """Under `nohup` or `&`, the programs that tests start would ignore signals as pytest does.
    A handler that does nothing is not inherited."""
    for number in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda number, frame: None)
