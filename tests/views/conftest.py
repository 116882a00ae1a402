import pytest

from crowdcache.cli import main
from tests.report.conftest import faulty, market, slots  # noqa: F401


@pytest.fixture
def say(capsys):
    """Runs a command in this process, and gives what it printed."""

    def command(*arguments, expect=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert ending.value.code == expect, printed.err
        return printed.err if expect else printed.out

    return command
