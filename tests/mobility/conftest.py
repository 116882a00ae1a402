from collections.abc import Callable
from pathlib import Path

import pytest

from med_input import InputError
from mobility import Network, build_network


@pytest.fixture
def write(tmp_path: Path) -> Callable[..., Path]:
    """Saves content under a name that gives no format away."""

    def write(content: str | bytes, name: str = "input") -> Path:
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write: Callable[..., Path]) -> Callable[..., Network]:
    """The network of a file's content, given as a trace unless `given` says otherwise."""

    def load(content: str | bytes, given: str = "trace", **options) -> Network:
        return build_network(**{"agents": None, "seed": 1, given: write(content), **options})

    return load


@pytest.fixture
def refusal(load: Callable[..., Network]) -> Callable[..., str]:
    """The one-line message with which a file's content is refused."""

    def refusal(content: str | bytes, given: str = "trace", **options) -> str:
        with pytest.raises(InputError) as caught:
            load(content, given, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return refusal
